// A client on bare sockets. It costs less than any server here, so it can saturate them all.
import { once } from 'node:events'
import { connect } from 'node:net'

const SILENCE_MILLIS = 30_000

/** How many requests are sent at once, each on a connection of its own. */
export const WAVE = 16

export function encode ({ port }, { method = 'GET', path, headers, body = '' }) {
  const all = { host: `127.0.0.1:${port}`, ...headers, ...body && { 'content-length': Buffer.byteLength(body) } }
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`)
  return Buffer.from(`${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`)
}

function isComplete (response) {
  const headLength = response.indexOf('\r\n\r\n') + 4
  if (headLength < 4) return false
  const head = response.slice(0, headLength)
  const length = /\r\ncontent-length: *(\d+)/i.exec(head)
  if (length) return response.length >= headLength + Number(length[1])
  return !/\r\ntransfer-encoding: *chunked/i.test(head) || response.endsWith('\r\n0\r\n\r\n')
}

/**
 * Repeats a request, one at a time on each connection, for a `count` or for `seconds`.
 * An unexpected status fails the run.
 */
export async function load (
  { port },
  bytes,
  { connections = 16, count = Infinity, seconds = Infinity, expected = (status) => status === 200 }
) {
  const sockets = Array.from({ length: Math.min(connections, count) }, () =>
    connect({ host: '127.0.0.1', port, noDelay: true })
  )
  const latencies = []
  let sent = 0
  let began

  const drive = (socket) => new Promise((resolve, reject) => {
    let response, sentAt
    function next () {
      sentAt = performance.now()
      if (sent++ >= count || sentAt - began >= seconds * 1000) return resolve()
      response = ''
      socket.write(bytes)
    }
    socket.setTimeout(SILENCE_MILLIS, () => reject(new Error('no answer')))
    socket.on('error', reject).on('end', () => reject(new Error('the server closed a connection')))
    socket.on('data', (chunk) => {
      response += chunk.toString('latin1')
      if (!isComplete(response)) return
      if (!expected(Number(response.slice(9, 12)))) {
        return reject(new Error(`unexpected answer: ${response.slice(0, 1000)}`))
      }
      latencies.push(performance.now() - sentAt)
      next()
    })
    next()
  })

  try {
    await Promise.all(sockets.map((socket) => once(socket, 'connect')))
    began = performance.now()
    await Promise.all(sockets.map(drive))
    return { latencies, perSecond: latencies.length / (performance.now() - began) * 1000 }
  } finally {
    for (const socket of sockets) socket.destroy()
  }
}

/**
 * Sends requests in waves: one on each connection, and the next wave when all are answered. The connections take turns
 * at `requests`. `send(count)` gives the number sent, and fails on any status but 200.
 */
export async function openWaves ({ port }, requests) {
  const sockets = Array.from({ length: WAVE }, () => connect({ host: '127.0.0.1', port, noDelay: true }))
  await Promise.all(sockets.map((socket) => once(socket, 'connect')))
  let awaited = 0
  let wave

  for (const socket of sockets) {
    let response = ''
    socket.on('error', (error) => wave?.reject(error))
    socket.on('end', () => wave?.reject(new Error('the server closed a connection')))
    socket.on('data', (chunk) => {
      response += chunk.toString('latin1')
      if (!isComplete(response)) return
      if (response.slice(9, 12) !== '200') wave.reject(new Error(`unexpected answer: ${response.slice(0, 1000)}`))
      response = ''
      if (--awaited === 0) wave.resolve()
    })
  }

  const sendWave = () => new Promise((resolve, reject) => {
    wave = { resolve, reject }
    awaited = WAVE
    sockets.forEach((socket, index) => socket.write(requests[index % requests.length]))
  })

  return {
    async send (count) {
      const silence = setTimeout(() => wave.reject(new Error('no answer')), SILENCE_MILLIS)
      let sent = 0
      try {
        for (; sent < count; sent += WAVE) {
          await sendWave()
          silence.refresh()
        }
      } finally {
        clearTimeout(silence)
      }
      return sent
    },
    close: () => sockets.forEach((socket) => socket.destroy())
  }
}

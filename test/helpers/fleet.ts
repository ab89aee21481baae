import { request } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { SECRET } from './app.js'
import { serve } from './programs.js'

function cookieOf (header) {
  const [, name, value] = /^(.*?)=([^;]*)/.exec(header)
  return { name, value: decodeURIComponent(value), ...value === '' && { maxAge: 0 } }
}

export const member = (t, engine, { port }) =>
  processOf(t, 'fleet-member.mjs', { ENGINE: engine, STORE_PORT: String(port) })

/** A real process. Its `inject` goes over HTTP, so that `client` can drive it. */
export async function processOf (t, script, env) {
  const running = await serve(t, join(import.meta.dirname, script), { ...env, SECRET })
  return Object.assign(running, {
    async inject ({ url, method, headers: given, payload }) {
      const isJson = typeof payload === 'object'
      const headers = { ...given, ...isJson && { 'content-type': 'application/json' } }
      const response = await new Promise((resolve, reject) =>
        request(running.origin + url, { method, headers }, resolve)
          .on('error', reject)
          .end(isJson ? JSON.stringify(payload) : payload)
      )
      const body = await text(response)
      return {
        statusCode: response.statusCode,
        headers: response.headers,
        body,
        json: () => JSON.parse(body),
        cookies: response.headers['set-cookie']?.map(cookieOf) ?? []
      }
    }
  })
}

import type { FastifyInstance } from 'fastify'
import commonjs from '../support/commonjs.cjs'

/**
 * A body that cannot be read is no body: a failed login, and no obstacle to a logout.
 * A parser's error might quote the password.
 */
export async function useOwnParsers (child: FastifyInstance): Promise<void> {
  child.removeAllContentTypeParsers()
  await child.register(commonjs.formbody)
  child.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, _body, done) => done(null, undefined))
  child.addContentTypeParser('application/json', { parseAs: 'string' }, (_request, body, done) =>
    done(null, parseJson(String(body)))
  )
}

function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

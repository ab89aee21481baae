import { createHmac, randomBytes } from 'node:crypto'
import type { Signer } from '@fastify/cookie'
import { ConfigurationError } from '../errors/configuration.js'
import commonjs from '../support/commonjs.cjs'

const MIN_LENGTH = 32

/** The application's secrets. The first makes new values, and all are accepted, so that they can be rotated. */
export class Secrets {
  readonly #secrets: readonly string[]
  readonly #signer: Signer

  constructor (given: string | readonly string[] = randomBytes(32).toString('base64url')) {
    const secrets = [given].flat()
    if (secrets.length === 0 || secrets.some((secret) => typeof secret !== 'string' || secret.length < MIN_LENGTH)) {
      throw new ConfigurationError(
        'FST_SEC_INVALID_SECRET',
        `A secret is missing or shorter than ${MIN_LENGTH} characters.`,
        'make one with "openssl rand -base64 32", and keep it out of the source.'
      )
    }
    this.#secrets = secrets
    this.#signer = new commonjs.cookie.Signer(secrets)
  }

  sign (value: string): string {
    return this.#signer.sign(value)
  }

  unsign (signed: string): string | undefined {
    const { valid, value } = this.#signer.unsign(signed)
    return valid ? value : undefined
  }

  /** A keyed digest under each secret, the current one first. `purpose` keeps the uses apart. */
  digests (purpose: string, text: string): [string, ...string[]] {
    return this.#secrets.map((secret) =>
      createHmac('sha256', secret).update(`${purpose}\0${text}`).digest('base64url')
    ) as [string, ...string[]]
  }
}

// An authenticator app's secret at rest: AES-256-GCM, under a key that is derived from the plugin's secret.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'
import type { Secrets } from '../sessions/secrets.js'
import type { AccountKey } from './store/store.js'

const CIPHER = 'aes-256-gcm'
const IV_BYTES = 12
const TAG_BYTES = 16

export interface Unsealed {
  readonly secret: string
  /** Whether it was sealed under the first of the plugin's secrets. */
  readonly isCurrent: boolean
}

const keysOf = (secrets: Secrets): Buffer[] =>
  secrets.digests('totp key', '').map((digest) => Buffer.from(digest, 'base64url'))

/** Whoever can write to the table cannot copy their own secret to another's account. */
const ownerOf = ({ source, username }: AccountKey): Buffer => Buffer.from(JSON.stringify([source, username]))

export function seal (secrets: Secrets, account: AccountKey, secret: string): string {
  const iv = randomBytes(IV_BYTES)
  const cipher = createCipheriv(CIPHER, keysOf(secrets)[0] as Buffer, iv).setAAD(ownerOf(account))
  return Buffer.concat([iv, cipher.update(secret), cipher.final(), cipher.getAuthTag()]).toString('base64url')
}

/** Gives nothing if none of the plugin's secrets opens it. */
export function unseal (secrets: Secrets, account: AccountKey, sealed: string): Unsealed | undefined {
  for (const [index, key] of keysOf(secrets).entries()) {
    try {
      const bytes = Buffer.from(sealed, 'base64url')
      const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES })
      decipher.setAAD(ownerOf(account)).setAuthTag(bytes.subarray(-TAG_BYTES))
      const secret = Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()])
      return { secret: secret.toString(), isCurrent: index === 0 }
    } catch {
      // It was sealed under another key.
    }
  }
  return undefined
}

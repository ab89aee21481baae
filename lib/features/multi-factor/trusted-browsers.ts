// A browser in which a user may skip the second factor. It holds a random token, and the account store its digest.
import { hash, randomBytes } from 'node:crypto'
import type { UserAuthentication } from '../../../types/authentication.js'
import type { Account } from '../../accounts/accounts.js'
import { FACTOR_RECORD, type FactorRecord, factorRecordOf } from '../../accounts/factor-record.js'
import { provenanceOf } from '../../authentication/authentication.js'
import type { Exchange } from '../../chain/exchange.js'
import { readCookie } from '../../http/cookies.js'

const COOKIE = 'trusted-device'
const MAX_USERS_OF_A_BROWSER = 5
const MAX_BROWSERS_OF_A_USER = 20

const digestOf = (token: string): string => hash('sha256', token, 'base64url')

const tokensOf = ({ request }: Exchange): string[] =>
  (readCookie(request, COOKIE) ?? '').split('.', MAX_USERS_OF_A_BROWSER).filter((token) => /^[\w-]{43}$/.test(token))

export async function isTrusted (
  exchange: Exchange,
  user: UserAuthentication,
  account: Account,
  trustMs: number
): Promise<boolean> {
  const digests = tokensOf(exchange).map(digestOf)
  const browser = factorRecordOf(account).trusted?.find(({ digest }) => digests.includes(digest))
  if (!browser || Date.now() - browser.createdAt > trustMs) return false
  const { logins, stamps } = exchange.runtime
  const { users, storedPassword } = provenanceOf(user) ?? {}
  // A revocation may have come just before the browser was noted.
  if ((await logins.revokedAt(user.name, users) ?? 0) > browser.createdAt) return false
  return await stamps.holds(browser.passwordStamp, storedPassword)
}

/** `createdAt` is from before the second factor was checked. */
export async function trustBrowser (
  exchange: Exchange,
  user: UserAuthentication,
  account: Account,
  { createdAt, trustMs }: { createdAt: number, trustMs: number }
): Promise<void> {
  const { accounts, stamps, cookies } = exchange.runtime
  const token = randomBytes(32).toString('base64url')
  const passwordStamp = stamps.of(provenanceOf(user)?.storedPassword)
  const browser = { digest: digestOf(token), passwordStamp, createdAt }
  await accounts.facts.change(account, FACTOR_RECORD, (record: FactorRecord = {}) => ({
    next: { ...record, trusted: [browser, ...record.trusted ?? []].slice(0, MAX_BROWSERS_OF_A_USER) },
    result: undefined
  }))
  const earlier = factorRecordOf(account).trusted?.map(({ digest }) => digest)
  const ofOthers = tokensOf(exchange).filter((each) => !earlier?.includes(digestOf(each)))
  const tokens = [token, ...ofOthers].slice(0, MAX_USERS_OF_A_BROWSER)
  cookies.write(exchange.reply, COOKIE, tokens.join('.'), { maxAge: Math.ceil(trustMs / 1000) })
}

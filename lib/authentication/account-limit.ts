// Lets the login throttle count by the account that a source found, which only that source's provider learns.
import type { AuthenticationProvider, Credentials } from '../../types/authentication.js'

/** Whether a password may be checked against this account. If not, the login must fail like a wrong password. */
export type AccountLimit = (source: object, account: string, accountId?: string) => Promise<boolean>

const limits = new WeakMap<Credentials, AccountLimit>()

/** The limit travels beside the credentials, where an application's provider does not meet it. */
export function setAccountLimit (credentials: Credentials, limit: AccountLimit): void {
  limits.set(credentials, limit)
}

const refusals = new WeakSet<object>()

export async function mayCheckPassword (
  credentials: Credentials,
  ...account: Parameters<AccountLimit>
): Promise<boolean> {
  try {
    return (await limits.get(credentials)?.(...account)) ?? true
  } catch (error) {
    if (error instanceof Error) refusals.add(error)
    throw error
  }
}

/** Whether the limit threw it, and so no password was checked. */
export const isFromLimit = (error: object): boolean => refusals.has(error)

/** By the method, so that a provider that the application has wrapped or patched does not count. */
const askingFirst = new WeakSet<object>()

/** Marks a provider that does nothing with a password until `mayCheckPassword` has answered. */
export function askingLimitFirst (provider: AuthenticationProvider): AuthenticationProvider {
  askingFirst.add(provider.authenticate)
  return provider
}

export const asksLimitFirst = (provider: AuthenticationProvider): boolean => askingFirst.has(provider.authenticate)

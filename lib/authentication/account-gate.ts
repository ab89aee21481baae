// Lets the login throttle count by the account that a source found, which only that source's provider learns.
import type { Credentials } from '../../types/authentication.js'

/** Whether a password may be checked against this account. If not, the login must fail like a wrong password. */
export type AccountGate = (source: object, account: string, accountId?: string) => Promise<boolean>

const gates = new WeakMap<Credentials, AccountGate>()

/** The gate travels beside the credentials, where an application's provider does not meet it. */
export function withAccountGate (credentials: Credentials, gate: AccountGate | undefined): Credentials {
  if (gate) gates.set(credentials, gate)
  return credentials
}

export const mayCheckPassword = async (credentials: Credentials, ...account: Parameters<AccountGate>): Promise<boolean> =>
  await gates.get(credentials)?.(...account) ?? true

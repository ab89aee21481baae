import type { SourceOption } from './accounts.js'
import type { UserDetails } from './authentication.js'
import type { Awaitable, Role } from './common.js'

/**
 * A `pg` pool, a `mysql2` pool, a `better-sqlite3` database, a Kysely instance, `fastify.pg` or `fastify.mysql`.
 * None of their types is needed.
 */
export type DataSource =
  { connect: unknown } | { getConnection: unknown } | { prepare: unknown } | { selectFrom: unknown }

/** What is left out stays as it is. */
export interface UserChanges {
  readonly username: string
  /** As the person typed it. */
  readonly password?: string
  /** Together with `roles`, they replace all of the user's. */
  readonly authorities?: readonly string[]
  readonly roles?: readonly Role[]
  readonly disabled?: boolean
  readonly accountLocked?: boolean
  readonly accountExpired?: boolean
  readonly credentialsExpired?: boolean
}

export interface NewUser extends UserChanges {
  readonly password: string
}

/** `fastify.security.users` */
export interface UserManager {
  createUser (user: NewUser, options?: SourceOption): Promise<void>
  updateUser (changes: UserChanges, options?: SourceOption): Promise<void>
  deleteUser (username: string, options?: SourceOption): Promise<void>
  userExists (username: string, options?: SourceOption): Promise<boolean>
  changePassword (username: string, current: string, next: string, options?: SourceOption): Promise<void>
}

/** Gives true or nothing to accept a new password, and false or the reason to refuse it. */
export type PasswordPolicy = (password: string, username: string) => Awaitable<boolean | string | undefined | void>

/** Spring's three methods, or anything like a Map. It holds password hashes. */
export type UserCache = {
  getUserFromCache (username: string): Awaitable<UserDetails | null | undefined>
  putUserInCache (user: UserDetails): unknown
  removeUserFromCache (username: string): unknown
} | {
  get (username: string): Awaitable<UserDetails | null | undefined>
  set (username: string, user: UserDetails): unknown
  delete (username: string): unknown
}

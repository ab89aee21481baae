/** Which source of users is meant, by its `name()`. */
export interface SourceOption {
  readonly source?: string | undefined
}

/** `fastify.security.accounts` */
export interface AccountManager {
  /**
   * For the help desk. Removes the user's authenticator app, recovery codes, passkeys and trusted browsers, clears the
   * count of wrong codes, and ends their logins. It gives false if it knows no such user.
   */
  resetFactors (username: string, options?: SourceOption): Promise<boolean>
  /** Removes all facts of a user who was deleted elsewhere, so that a new namesake inherits nothing. */
  forget (username: string, options?: SourceOption): Promise<void>
  /** Encrypts all authenticator apps' secrets under the first `secret`. The others can go once none is unreadable. */
  resealSecrets (): Promise<{ readonly resealed: number, readonly unreadable: number }>
}

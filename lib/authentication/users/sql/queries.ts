export interface UserQueries {
  readonly users: string
  readonly authorities: string
  readonly groups?: string | undefined
  /** Takes the new hash, the username and the old hash. */
  readonly upgrade?: string | undefined
  readonly rolePrefix: string
}

export const DEFAULT_QUERIES: UserQueries = {
  users: 'select username,password,enabled from users where username = ?',
  authorities: 'select username,authority from authorities where username = ?',
  rolePrefix: ''
}

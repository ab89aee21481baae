import type { UserDetails, UserDetailsService } from '../../../../types/authentication.js'

/** Names ignore case, as in Spring. Hashes are not upgraded: the configuration would bring the old ones back. */
export class InMemoryUsers implements UserDetailsService {
  readonly #users = new Map<string, UserDetails>()

  add (user: UserDetails): void {
    this.#users.set(user.username.toLowerCase(), Object.freeze({ ...user, authorities: Object.freeze([...user.authorities]) }))
  }

  loadUserByUsername (username: string): UserDetails | undefined {
    return this.#users.get(username.toLowerCase())
  }
}

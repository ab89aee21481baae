import { LRUCache } from 'lru-cache'
import type { LoginRecord } from '../store.js'

const MAX_SHARED = 1000
const MAX_SHARED_LENGTH = 500

/**
 * Lets logins share what most of them have alike: the browser's name and the list of authorities. Both are immutable.
 */
export function compactor (): (login: LoginRecord) => LoginRecord {
  const known = new LRUCache<string, NonNullable<unknown>>({ maxSize: MAX_SHARED, sizeCalculation: () => 1 })

  function shared<T> (value: T): T {
    const key = JSON.stringify(value) as string | undefined
    if (key === undefined || value === null || key.length > MAX_SHARED_LENGTH) return value
    if (!known.has(key)) known.set(key, value as NonNullable<T>)
    return known.get(key) as T
  }

  function compactPrincipal (principal: unknown, name: string): unknown {
    const isUser =
      typeof principal === 'object' &&
      principal !== null &&
      'authorities' in principal &&
      'username' in principal &&
      principal.username === name
    return isUser
      ? Object.freeze({ ...principal, username: name, authorities: shared(principal.authorities) })
      : principal
  }

  return (login) => {
    const { name, principal, authorities, anonymous, rememberMe, details, ...proofs } = login.authentication
    const authentication = {
      name,
      principal: compactPrincipal(principal, name),
      authorities: shared(authorities),
      anonymous,
      rememberMe,
      details: shared(details),
      ...proofs
    }
    return { ...login, authentication: Object.freeze(authentication), userAgent: shared(login.userAgent) }
  }
}

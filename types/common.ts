export type Awaitable<T> = T | PromiseLike<T>

export type ErrorCode = `FST_SEC_${string}`

/**
 * Narrows roles, authorities and the principal by declaration merging:
 *
 *     declare module 'fastify-security' {
 *       interface SecurityTypes { role: 'USER' | 'ADMIN', authority: 'report:read', principal: Account }
 *     }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SecurityTypes {}

/** A role's name, without `ROLE_`. */
export type Role = SecurityTypes extends { role: infer R extends string } ? R : string

export type Authority = SecurityTypes extends { authority: infer A extends string } ? A | `ROLE_${Role}` : string

export type Principal = SecurityTypes extends { principal: infer P } ? P : unknown

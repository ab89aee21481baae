import type { UserAuthentication } from '../../../types/authentication.js'
import type { Awaitable } from '../../../types/common.js'

export type RequiredFor = (authentication: UserAuthentication) => Awaitable<boolean>

export interface MultiFactorSettings {
  secondFactorUrl: string
  /** With `/confirm` and `/remove` below it. */
  totpUrl: string
  recoveryCodesUrl: string
  issuer?: string
  trustMs?: number
  readonly requiredFor: RequiredFor[]
}

export const confirmUrlOf = ({ totpUrl }: MultiFactorSettings): string => `${totpUrl}/confirm`
export const removeUrlOf = ({ totpUrl }: MultiFactorSettings): string => `${totpUrl}/remove`

/** The names of form fields. */
export const CODE = 'code'
export const TRUST_DEVICE = 'trustDevice'

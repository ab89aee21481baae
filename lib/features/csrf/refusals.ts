import type { ErrorCode } from '../../../types/common.js'
import { AccessDeniedError } from '../../errors/refusals.js'

const refusal = (code: ErrorCode, message: string) => (): Error => new AccessDeniedError(message, { code })

export const missing = refusal('FST_SEC_CSRF_MISSING', 'The CSRF token is missing, or the session has expired. Load the page again.')
export const missingInUpload = refusal('FST_SEC_CSRF_MISSING', 'The CSRF token is missing. In an upload, its field must come before the files.')
export const invalid = refusal('FST_SEC_CSRF_INVALID', 'The CSRF token is not valid. Load the page again.')
export const crossSite = refusal('FST_SEC_CSRF_CROSS_SITE', 'Requests from other sites are refused.')

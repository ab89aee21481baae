import { redact } from '../errors/redact.js'
import { RequestError, unavailable } from '../errors/refusals.js'

export const providerUnavailable = (cause: unknown, secrets: readonly unknown[] = []): RequestError =>
  unavailable('FST_SEC_PROVIDER_UNAVAILABLE', cause instanceof RequestError ? cause : redact(cause, secrets))

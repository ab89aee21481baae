import type { ErrorCode } from '../../types/common.js'

/** A mistake in the application's set-up. It names the cause and the remedy. */
export class ConfigurationError extends Error {
  override readonly name = 'ConfigurationError'
  readonly code: ErrorCode

  constructor (code: ErrorCode, problem: string, remedy: string, options?: ErrorOptions) {
    super(`${problem} Fix: ${remedy}`, options)
    this.code = code
  }
}

export const invalidOption = (problem: string, remedy: string): ConfigurationError =>
  new ConfigurationError('FST_SEC_INVALID_OPTION', problem, remedy)

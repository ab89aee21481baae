export interface Command {
  /** One line for the list of commands. */
  readonly summary: string
  readonly help: string
  run (parameters: string[]): Promise<void>
}

export const EXIT = { failure: 1, usage: 2, interrupted: 130 } as const

/** Ends the program with a message and no stack trace. */
export class CommandError extends Error {
  override readonly name = 'CommandError'
  readonly exitCode: number

  constructor (message: string, exitCode: number = EXIT.failure) {
    super(message)
    this.exitCode = exitCode
  }
}

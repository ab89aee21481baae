type LogMethod = (fields: object, message: string) => void

/** The part of pino that we use. Users' text goes into the fields, never into the message. */
export interface Logger {
  info: LogMethod
  warn: LogMethod
  error: LogMethod
}

type LogMethod = (fields: object, message: string) => void

/** The part of pino that we use. Users' text goes into the fields, never into the message. */
export interface Logger {
  info: LogMethod
  warn: LogMethod
  error: LogMethod
}

/** Fastify's stand-in for no logger has no level. */
export const isNoLogger = (log: Logger): boolean => log.warn.name === 'noop' && !('level' in log)

/** Pino, and Fastify's stand-in for no logger, both put a function of this name at a level that is switched off. */
export const writesInfo = ({ info }: Logger): boolean => info.name !== 'noop'

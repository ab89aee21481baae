import { hash, timingSafeEqual } from 'node:crypto'

/** Compares two secrets in a time that shows neither where they differ nor how long the other is. */
export const sameSecret = (a: string | Buffer, b: string | Buffer): boolean =>
  timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'))

import { hash, randomFillSync } from 'node:crypto'

const KEY_BYTES = 32
const MAX_BYTES_PER_CHARACTER = 3

/** The key, and room for a text behind it. A buffer's bytes are in no heap snapshot, as a string's would be. */
let input = randomFillSync(Buffer.alloc(KEY_BYTES))

/**
 * A digest under a random key of this process, to look a secret up by. It must not leave the process: unlike an HMAC,
 * which costs over twice as much, it is no signature, since whoever sees one can work out that of a longer text.
 */
export function keyedDigest (text: string): string {
  const room = KEY_BYTES + MAX_BYTES_PER_CHARACTER * text.length
  if (input.length < room) {
    const larger = Buffer.alloc(room)
    input.copy(larger, 0, 0, KEY_BYTES)
    input = larger
  }
  const end = KEY_BYTES + input.write(text, KEY_BYTES)
  const digest = hash('sha256', input.subarray(0, end), 'binary')
  input.fill(0, KEY_BYTES, end)
  return digest
}

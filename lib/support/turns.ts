/**
 * Runs the work for one key one piece at a time. Work for several keys waits for them all.
 * A failure also fails all that waits behind it, instead of each meeting it in turn.
 */
export class Turns {
  readonly #last = new Map<string, Promise<unknown>>()

  isTaken (key: string): boolean {
    return this.#last.has(key)
  }

  take<T> (keyOrKeys: string | readonly string[], work: () => Promise<T>): Promise<T> {
    const keys = [keyOrKeys].flat()
    const turn = Promise.all(keys.flatMap((key) => this.#last.get(key) ?? [])).then(work)
    const forget = (): void => {
      for (const key of keys) if (this.#last.get(key) === turn) this.#last.delete(key)
    }
    for (const key of keys) this.#last.set(key, turn)
    turn.then(forget, forget)
    return turn
  }
}

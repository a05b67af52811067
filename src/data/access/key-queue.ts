/** Runs the work for one key in the order of the calls. An idle key costs nothing. */
export class KeyQueue {
  private readonly tails = new Map<string, Promise<unknown>>()

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.tails.get(key)?.then(work) ?? work()
    const leave = (): void => {
      if (this.tails.get(key) === tail) this.tails.delete(key)
    }
    const tail: Promise<void> = result.then(leave, leave)
    this.tails.set(key, tail)
    return result
  }
}

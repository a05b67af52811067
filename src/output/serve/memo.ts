/**
 * What hits have made of stored values, for the next hits. A result goes with its value. Past
 * `maxWeight` all are dropped, and made again as needed.
 */
export class Memo<Value extends object, Result> {
  private results = new WeakMap<Value, Result>()
  private weight = 0

  constructor(private readonly maxWeight: number) {}

  get(value: Value): Result | undefined {
    return this.results.get(value)
  }

  set(value: Value, result: Result, weight: number): void {
    if (weight > this.maxWeight) return
    this.weight += weight
    if (this.weight > this.maxWeight) {
      this.results = new WeakMap()
      this.weight = weight
    }
    this.results.set(value, result)
  }
}

/** The value at `share` of the way through the sorted values, between its two neighbours. */
export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const below = sorted[Math.floor(place)] ?? Number.NaN
  const above = sorted[Math.ceil(place)] ?? Number.NaN
  return below + (above - below) * (place % 1)
}

export const medianOf = <T>(items: readonly T[], value: (item: T) => number): number =>
  quantile(items.map(value), 0.5)

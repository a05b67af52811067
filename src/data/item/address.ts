/** Where an item lives. */
export interface Address {
  readonly region: string
  readonly key: string
  /** Its key in the layers. */
  readonly id: string
}

/** Begins the key of every data item. Locks begin with `dl`, and claims on a turn with `dc`. */
export const ITEM_PREFIX = 'di'

/** The length keeps the end of a region from passing for the start of a key. */
export function regionPrefix(region: string): string {
  return `${ITEM_PREFIX}${region.length}:${region}`
}

export function addressOf(region: string, key: string): Address {
  return { region, key, id: regionPrefix(region) + key }
}

export function lockKey({ id }: Address): string {
  return `dl${id}`
}

export function claimKey({ id }: Address): string {
  return `dc${id}`
}

export function regionTag(region: string): string {
  return `g${region}`
}

/** On what a factory made, so that a write or a `remove` during its run keeps the result out. */
export function factoryTag({ id }: Address): string {
  return `f${id}`
}

import { types } from 'node:util'

/**
 * V8 deserializes into Node's own realm. In a sandbox such as Jest's, which has its own copy of each
 * built-in class, this gives every object in a deserialized value the sandbox's class.
 */
export function inThisRealm<T>(root: T): T {
  // Node's modules are of the realm that V8 deserializes into.
  if (types.isDate instanceof Function) return root
  const values = new Set<unknown>([root])
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue
    for (const member of membersOf(value)) values.add(member)
    if (!Buffer.isBuffer(value)) Object.setPrototypeOf(value, localPrototype(value))
  }
  return root
}

function membersOf(value: object): Iterable<unknown> {
  if (types.isMap(value)) return [...value.keys(), ...value.values()]
  if (types.isSet(value)) return value
  if (types.isNativeError(value)) return [value.cause]
  return ArrayBuffer.isView(value) ? [] : Object.values(value)
}

function localPrototype(value: object): object {
  const foreign = Object.getPrototypeOf(value)
  const local = Reflect.get(globalThis, foreign.constructor.name)?.prototype ?? foreign
  // Fake timers put a subclass in the place of `Date`.
  const isFakeDate = types.isDate(value) && !Object.hasOwn(local, 'getTime')
  return isFakeDate ? Object.getPrototypeOf(local) : local
}

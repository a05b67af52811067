/**
 * Sees which members of an object are read, and leaves it a plain object that can be spread, changed
 * and cloned. `structuredClone` throws on a proxy, so the members become accessors, and only the
 * prototype is a proxy, for the names that are absent.
 */
import { inspect } from 'node:util'

type Members = Record<string, unknown>

const WATCHED = Symbol.for('http-output-cache.watched')

const PLAIN: PropertyDescriptor = { configurable: true, enumerable: true, writable: true }

/**
 * Returns the object, or a copy of one that is frozen or that another request watches. `probes` are
 * the absent names that generic code asks any object for, to learn what kind it is.
 */
export function watchMembers(
  given: Members,
  probes: RegExp,
  onRead: (name: string) => void,
): Members {
  const object = Object.isExtensible(given) && !(WATCHED in given) ? given : { ...given }
  const values: Members = Object.create(null)
  const add = (name: string, value: unknown): void => {
    values[name] = value
    Object.defineProperty(object, name, {
      configurable: true,
      enumerable: true,
      get() {
        onRead(name)
        return values[name]
      },
      set(this: object, next: unknown) {
        if (this === object) values[name] = next
        else Reflect.defineProperty(this, name, { ...PLAIN, value: next })
      },
    })
  }
  const copy = (): Members =>
    Object.fromEntries(Object.keys(object).map((name) => [name, values[name]]))
  const isAbsent = (prototype: object, name: string | symbol): name is string =>
    typeof name === 'string' &&
    !(name in prototype || name in Object.prototype || probes.test(name))
  function hasOwn(this: object, name: PropertyKey): boolean {
    if (this === object && typeof name === 'string' && !probes.test(name)) onRead(name)
    return Object.hasOwn(this, name)
  }

  for (const name of Object.keys(object)) add(name, object[name])
  const watcher: ProxyHandler<object> = {
    get(prototype, name, receiver) {
      // A logger gets a plain copy, in whatever order it then reads that.
      if (receiver === object && (name === 'toJSON' || name === inspect.custom)) return copy
      if (name === 'hasOwnProperty' && name in prototype) return hasOwn
      if (isAbsent(prototype, name)) onRead(name)
      return Reflect.get(prototype, name, receiver)
    },
    has(prototype, name) {
      if (isAbsent(prototype, name)) onRead(name)
      return name === WATCHED || name in prototype
    },
    set(prototype, name, value, receiver) {
      const isOurs = receiver === object && typeof name === 'string' && Object.isExtensible(object)
      if (isOurs) add(name, value)
      return isOurs || Reflect.set(prototype, name, value, receiver)
    },
  }
  Object.setPrototypeOf(
    object,
    new Proxy(Object.getPrototypeOf(object) ?? Object.create(null), watcher),
  )
  return object
}

/**
 * Sees which members of an object are read, and leaves it a plain object that can be spread, changed
 * and cloned. `structuredClone` throws on a proxy, so the members become accessors, and only the
 * prototype is a proxy, for the names that are absent.
 */
import { inspect } from 'node:util'

type Members = Record<string, unknown>

/** What generic code asks any object, to learn whether it is a promise, an array, a map or a URL. */
const PROBE = /^(then|length|size|get|has|entries|keys|raw|inspect|href|pipe|toJSON|\$\$typeof)$/

const NO_MEMBERS = (): object => Object.create(null)

export function watchMembers(object: Members, onRead: (name: string) => void): void {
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
        else Reflect.set(NO_MEMBERS(), name, next, this)
      },
    })
  }
  const copy = (): Members =>
    Object.fromEntries(Object.keys(object).map((name) => [name, values[name]]))
  const isAbsent = (prototype: object, name: string | symbol): name is string =>
    typeof name === 'string' && !(name in prototype) && !PROBE.test(name)

  for (const name of Object.keys(object)) add(name, object[name])
  const watcher: ProxyHandler<object> = {
    get(prototype, name, receiver) {
      // A logger gets a plain copy, in whatever order it then reads that.
      if (receiver === object && (name === 'toJSON' || name === inspect.custom)) return copy
      if (isAbsent(prototype, name)) onRead(name)
      return Reflect.get(prototype, name, receiver)
    },
    has(prototype, name) {
      if (isAbsent(prototype, name)) onRead(name)
      return name in prototype
    },
    set(prototype, name, value, receiver) {
      const isOurs = receiver === object && typeof name === 'string' && Object.isExtensible(object)
      if (isOurs) add(name, value)
      return isOurs || Reflect.set(prototype, name, value, receiver)
    },
  }
  Object.setPrototypeOf(object, new Proxy(Object.getPrototypeOf(object) ?? NO_MEMBERS(), watcher))
}

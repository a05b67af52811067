import { types } from 'node:util'
import { deserialize, serialize } from 'node:v8'
import type { DataSerializer } from '../types.js'
import { inThisRealm } from './realm.js'

/** By name, because a test runner's sandbox has its own copy of each class. */
const OPAQUE =
  /^(Date|RegExp|Buffer|ArrayBuffer|DataView|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/
const ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI)?Error$/

interface Place {
  readonly value: unknown
  readonly name: string
  readonly parent?: Place
}

/** V8's serializer, refusing whatever would come back as something else. */
export const structuredSerializer: DataSerializer = {
  serialize(value) {
    checkSurvives(value)
    return serialize(value)
  },
  deserialize: (data) => inThisRealm(deserialize(data as Buffer)),
}

function checkSurvives(root: unknown): void {
  const seen = new Set<unknown>()
  const places: Place[] = [{ value: root, name: 'value' }]
  for (let place = places.pop(); place; place = places.pop()) {
    const { value } = place
    if (typeof value === 'function' || typeof value === 'symbol') refuse(place, `a ${typeof value}`)
    if (typeof value !== 'object' || value === null || seen.has(value)) continue
    seen.add(value)
    for (const [name, member] of membersOf(value, place)) {
      const type = typeof member
      if (type === 'object' || type === 'function' || type === 'symbol') {
        places.push({ value: member, name: String(name), parent: place })
      }
    }
  }
}

function membersOf(value: object, place: Place): Iterable<[string | number, unknown]> {
  const prototype = Object.getPrototypeOf(value)
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return Object.entries(value)
  const name = String(prototype.constructor?.name)
  // Fake timers make dates of a subclass, and give each the real `Date` as its constructor.
  if (types.isDate(value) && value.constructor?.name === 'Date') return []
  if (name === 'Array' && Array.isArray(value)) return value.entries()
  if (name === 'Set' && types.isSet(value)) return [...value].entries()
  if (name === 'Map' && types.isMap(value)) return [...value].entries()
  // V8 drops the properties that were added to an error, such as `code`.
  if (OPAQUE.test(name) || (ERRORS.test(name) && Object.keys(value).length === 0)) return []
  return refuse(place, `an instance of ${name || 'a class'}`)
}

function refuse(place: Place, what: string): never {
  const path: string[] = []
  for (let at: Place | undefined = place; at; at = at.parent) path.unshift(at.name)
  throw new TypeError(
    `${path.join('.')} is ${what}, which would not come back as it is. ` +
      'Store plain data, or set the option "serializer".',
  )
}

import {
  changeSources,
  DEFAULT_REGION,
  type Dependency,
  dependsOnCheck,
  type Sources,
} from '../dependencies/options.js'
import {
  type Check,
  type Checked,
  callback,
  conflict,
  date,
  duration,
  invalid,
  list,
  object,
  oneOf,
} from '../options/check.js'
import { PRIORITIES, type Priority, stores } from '../store/store.js'
import type { DataItemOptions, DataSerializer } from './types.js'
import { Packer } from './value/packer.js'
import { structuredSerializer } from './value/structured.js'

/** Lengths of time are milliseconds. With `length`, `isSliding` says whether a read restarts it. */
export interface Lifetime {
  readonly length?: number | undefined
  readonly expiresAt?: number | undefined
  readonly isSliding: boolean
}

/** The item options of one call, checked. What is `undefined` was not given. */
export interface Given {
  readonly lifetime?: Lifetime | undefined
  readonly priority?: Priority | undefined
  readonly tags?: readonly string[] | undefined
  readonly dependencies?: readonly Dependency[] | undefined
  readonly onRemoved?: DataItemOptions['onRemoved'] | undefined
  readonly onUpdate?: DataItemOptions['onUpdate'] | undefined
}

export interface Call {
  readonly region: string
  readonly given: Given
  readonly retries: number
}

export interface DataSettings {
  readonly region: string
  readonly defaults: Given
  readonly retries: number
  readonly coalesceTimeout: number
  readonly packer: Packer<unknown>
}

const region: Check<string> = (value, option) =>
  typeof value === 'string' ? value : invalid(option, value, 'a string')

export const wholeNumber: Check<number> = (value, option) =>
  Number.isSafeInteger(value) && (value as number) >= 0
    ? (value as number)
    : invalid(option, value, 'a whole number from 0')

const sliding: Check<boolean | number> = (value, option) =>
  typeof value === 'boolean' ? value : duration(value, option)

const compressAbove: Check<number> = (value, option) =>
  value === false ? Number.POSITIVE_INFINITY : wholeNumber(value, option)

const serializer: Check<DataSerializer> = (value, option) => {
  for (const name of ['serialize', 'deserialize'] as const) {
    callback()((value as Partial<DataSerializer> | null)?.[name], `${option}.${name}`)
  }
  return value as DataSerializer
}

const priority = oneOf(PRIORITIES)
const EXPIRY = { region, duration, expiresAt: date, sliding }
const ITEM = {
  ...EXPIRY,
  priority,
  tags: list,
  // Checked once the region is known.
  dependsOn: (value: unknown): unknown => value,
  onRemoved: callback<Given['onRemoved']>(),
  onUpdate: callback<Given['onUpdate']>(),
}
const UPDATE = { ...ITEM, retries: wholeNumber }
const COMMON = {
  region,
  duration,
  sliding,
  priority,
  retries: wholeNumber,
  serializer,
  compressAbove,
  coalesceTimeout: duration,
}
const STANDALONE = {
  ...COMMON,
  layers: stores,
  databases: changeSources,
  sources: changeSources,
  now: callback<() => number>(),
}

const CALLS = {
  region: object({ region }),
  expiry: object(EXPIRY),
  item: object(ITEM),
  update: object(UPDATE),
}

export const checkCommon: Check<Checked<typeof COMMON>> = object(COMMON)
export const checkStandalone: Check<Checked<typeof STANDALONE>> = object(STANDALONE)
export const checkLock: Check<{ region?: string; timeout?: number }> = object({
  region,
  timeout: duration,
})

export function settingsFrom(checked: Checked<typeof COMMON>): DataSettings {
  return {
    region: checked.region ?? DEFAULT_REGION,
    defaults: { lifetime: lifetimeOf(checked), priority: checked.priority },
    retries: checked.retries ?? 50,
    coalesceTimeout: checked.coalesceTimeout ?? 10_000,
    packer: new Packer(
      checked.serializer ?? structuredSerializer,
      checked.compressAbove ?? 16 * 1024,
    ),
  }
}

/** A method's last argument as an object. */
export function spelledOut(options: unknown = {}): object {
  return typeof options === 'string' ? { region: options } : (options as object)
}

export function regionFrom(options: unknown, settings: DataSettings): string {
  if (options === undefined) return settings.region
  return CALLS.region(spelledOut(options), '').region ?? settings.region
}

export function callFrom(
  kind: keyof typeof CALLS,
  options: unknown,
  settings: DataSettings,
  known: Sources,
): Call {
  const checked: Checked<typeof UPDATE> = CALLS[kind](spelledOut(options), '')
  const { region = settings.region, retries = settings.retries, dependsOn } = checked
  const given = {
    lifetime: lifetimeOf(checked, settings.defaults.lifetime),
    priority: checked.priority,
    tags: checked.tags,
    dependencies:
      dependsOn === undefined ? undefined : dependsOnCheck(known, region)(dependsOn, 'dependsOn'),
    onRemoved: checked.onRemoved,
    onUpdate: checked.onUpdate,
  }
  return { region, given, retries }
}

/** The options of a new item. */
export function withDefaults(given: Given, { defaults }: DataSettings): Given {
  return {
    ...given,
    lifetime: given.lifetime ?? defaults.lifetime,
    priority: given.priority ?? defaults.priority,
  }
}

function lifetimeOf(
  { duration, expiresAt, sliding }: Checked<typeof EXPIRY>,
  fallback?: Lifetime,
): Lifetime | undefined {
  if (expiresAt !== undefined) {
    if (duration !== undefined) conflict('expiresAt', 'cannot go with "duration"')
    if (sliding) conflict('sliding', 'cannot go with "expiresAt"')
    return { expiresAt, isSliding: false }
  }
  if (typeof sliding === 'number') {
    if (duration !== undefined) conflict('sliding', 'is true or false beside "duration"')
    return { length: sliding, isSliding: true }
  }
  if (duration === undefined && sliding === undefined) return undefined
  const length = duration ?? fallback?.length
  if (length === undefined) return sliding ? conflict('sliding', 'needs a "duration"') : undefined
  return { length, isSliding: sliding ?? fallback?.isSliding ?? false }
}

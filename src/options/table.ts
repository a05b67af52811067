// What a table of options is made of, and how checks and defaults are taken from one.
import { type Check, object } from './check.js'

/** The options of `createOutputCache` that hold the callbacks and sources which a file can name. */
export type Registry = 'customVary' | 'validators' | 'databases' | 'sources'

/** How an option is spelled in a configuration file. Its check decides whether it is valid. */
export type Form =
  | 'asGiven'
  | 'boolean'
  /** Text that holds a number becomes that number. */
  | 'numeric'
  /** Relative to the file. */
  | 'paths'
  /** No file can hold it. */
  | 'code'
  | { readonly words: readonly string[] }
  | { readonly namesIn: Registry }
  | { readonly fields: Table }
  /** An object whose keys the user chooses. */
  | { readonly each: Kind }

/** A piece of JSON Schema, draft 7. */
export type Schema = Readonly<Record<string, unknown>>

/** A kind of value, such as a duration. `Known` holds the named things that a value may refer to. */
export interface Kind<Value = unknown, Known = never> {
  /** Throws, or returns the value in its normal form. */
  readonly check: (value: unknown, option: string, known: Known) => Value
  readonly form: Form
  /** Left out where it follows from the form: `code`, `words`, `fields` and `each`. */
  readonly schema?: Schema
}

/** One option. */
export interface Row<Of = Kind, Default = unknown> {
  readonly kind: Of
  /** What editors show for it in a configuration file. */
  readonly description: string
  /** As a user would write it, so a duration is in seconds. */
  readonly default: Default
}

export type Table<Known = never> = Readonly<Record<string, Row<Kind<unknown, Known>>>>

/** A table with one row for each member of `Options`. */
export type TableFor<Options> = {
  readonly [Name in keyof Required<Options>]: Row<Kind, Options[Name] | undefined>
}

type ValueOf<Of extends Row> = ReturnType<Of['kind']['check']>

/** The options that were given, in their normal forms. */
export type Given<Rows extends Table> = { [Name in keyof Rows]?: ValueOf<Rows[Name]> }

/** All the options. One is `undefined` only where it has no default. */
export type Filled<Rows extends Table> = {
  readonly [Name in keyof Rows]: ValueOf<Rows[Name]> | Extract<Rows[Name]['default'], undefined>
}

/** The names of the options that no file can hold. */
export type OnlyInCode<Rows extends Table> = {
  [Name in keyof Rows]: Rows[Name]['kind']['form'] extends 'code' ? Name : never
}[keyof Rows]

export function row<Of extends Kind>(kind: Of, description: string): Row<Of, undefined>
export function row<Of extends Kind, const Default>(
  kind: Of,
  description: string,
  byDefault: Default,
): Row<Of, Default>
export function row(kind: Kind, description: string, byDefault?: unknown): Row {
  return { kind, description, default: byDefault }
}

/** The check of an object of these options. It fills in no default. */
export function checkOf<Known, Rows extends Table<Known>>(
  rows: Rows,
  known: Known,
): Check<Given<Rows>> {
  const checks = Object.entries(rows).map(([name, { kind }]): [string, Check<unknown>] => [
    name,
    (value, option) => kind.check(value, option, known),
  ])
  return object(Object.fromEntries(checks)) as Check<Given<Rows>>
}

/** Every option at its default, in its normal form. */
export function defaultsOf<Known, Rows extends Table<Known>>(
  rows: Rows,
  known: Known,
): Filled<Rows> {
  const defaults = Object.entries(rows).map(([name, each]) => [
    name,
    each.default === undefined ? undefined : each.kind.check(each.default, name, known),
  ])
  return Object.fromEntries(defaults)
}

// Makes the JSON Schema of configuration files from the table of options.
import { FILE } from '../src/config/load.ts'
import { boolean, count, duration, list } from '../src/options/kinds.ts'
import { CACHE } from '../src/policy/table.ts'

/** The kinds that many options share, which the schema spells out once. */
const DEFINITIONS = { boolean, count, duration, list, policy: CACHE.defaults.kind }

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]))

function referTo(kind) {
  const [name] =
    Object.entries(DEFINITIONS).find(
      ([, shared]) => shared === kind || (kind.schema && shared.schema === kind.schema),
    ) ?? []
  return name ? { $ref: `#/definitions/${name}` } : spellOut(kind)
}

function spellOut({ schema, form }) {
  if (schema) return schema
  if (form.words) return { enum: form.words }
  if (form.each) return { type: 'object', additionalProperties: referTo(form.each) }
  if (!form.fields) throw new Error(`A kind of the form ${JSON.stringify(form)} needs a schema`)
  const inFiles = Object.entries(form.fields).filter(([, { kind }]) => kind.form !== 'code')
  const properties = mapValues(Object.fromEntries(inFiles), property)
  return { type: 'object', additionalProperties: false, properties }
}

function property({ kind, description, default: value }) {
  // The default of an object is that of each of its members.
  const isPlain = value !== undefined && !kind.form.fields && !kind.form.each
  return { description, ...referTo(kind), ...(isPlain && { default: value }) }
}

export const schema = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'http-output-cache configuration',
  allowComments: true,
  allowTrailingCommas: true,
  ...spellOut({ form: { fields: FILE } }),
  definitions: mapValues(DEFINITIONS, spellOut),
}

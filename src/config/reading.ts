import { dirname, resolve } from 'node:path'
import { evaluate, type Node, type ObjectNode, type ValueNode } from '@humanwhocodes/momoa'
import { OutputCacheError } from '../errors.js'
import { conflict, list, unknownName } from '../options/check.js'
import type { Form, Registry, Row, Table } from '../options/table.js'
import type { JsonFile } from './json-file.js'

/** One pass over a file, which spells its options as code would and notes where each stands. */
export class Reading {
  private readonly nodes = new Map<string, Node>()
  /** The callbacks and change sources that the file names. */
  readonly names: [registry: Registry, name: string][] = []

  constructor(private readonly file: JsonFile) {}

  value(node: ValueNode, form: Form, option: string): unknown {
    if (form === 'code') {
      const message = `Option "${option}" can only be given in code.`
      throw new OutputCacheError('ERR_OUTPUT_CACHE_INVALID_OPTION', message, { option })
    }
    if (typeof form === 'object' && ('fields' in form || 'each' in form)) {
      if (node.type === 'Object') return this.object(node, form, option)
      if (node.type === 'Array')
        return node.elements.map((each) => this.value(each.value, form, option))
    }
    const value: unknown = evaluate(node)
    if (form === 'paths') {
      return list(value, option).map((path) => resolve(dirname(this.file.path), path))
    }
    if (typeof form === 'object' && 'namesIn' in form) this.note(form.namesIn, value, option)
    return Array.isArray(value) ? value.map((each) => respell(each, form)) : respell(value, form)
  }

  /** Where an option stands, or else the nearest one around it. */
  nodeOf(option: string): Node {
    const outer = option.slice(0, Math.max(option.lastIndexOf('.'), 0))
    return this.nodes.get(option) ?? (outer ? this.nodeOf(outer) : this.file.root)
  }

  private object(
    node: ObjectNode,
    form: Extract<Form, { fields: unknown } | { each: unknown }>,
    path: string,
  ): object {
    const keys = new Map<string, Node>()
    const entries = node.members.map(({ name: key, value }) => {
      const given = key.type === 'String' ? key.value : key.name
      const name = 'fields' in form ? (match(Object.keys(form.fields), given) ?? given) : given
      const option = path ? `${path}.${name}` : name
      this.nodes.set(option, key)
      const first = keys.get(name)
      if (first) conflict(option, `is given twice, first on line ${this.file.placeOf(first).line}`)
      keys.set(name, key)
      const inner = 'fields' in form ? formOf(form.fields, name, option) : form.each.form
      return [name, this.value(value, inner, option)]
    })
    return Object.fromEntries(entries)
  }

  private note(registry: Registry, value: unknown, option: string): void {
    const isSource = registry === 'databases' || registry === 'sources'
    const given = registry === 'customVary' ? [String(value)] : list(value, option)
    for (const each of given) {
      this.names.push([registry, (isSource ? each.replace(/[:;,].*/s, '') : each).trim()])
    }
  }
}

function formOf(fields: Table, name: string, option: string): Form {
  if (Object.hasOwn(fields, name)) return (fields[name] as Row).kind.form
  const known = Object.keys(fields).filter((each) => fields[each]?.kind.form !== 'code')
  return unknownName('ERR_OUTPUT_CACHE_UNKNOWN_OPTION', { kind: 'option', name, option }, known)
}

/** What is not recognised stays as it is, for the cache's checks to accept or name. */
function respell(value: unknown, form: Form): unknown {
  if (typeof value !== 'string') return value
  if (form === 'numeric' && /^\s*\d+(\.\d+)?\s*$/.test(value)) return Number(value)
  if (form === 'boolean' && match(['true', 'false'], value)) return Boolean(match(['true'], value))
  return typeof form === 'object' && 'words' in form ? (match(form.words, value) ?? value) : value
}

function match(words: readonly string[], given: string): string | undefined {
  return words.find((word) => word.toLowerCase() === given.trim().toLowerCase())
}

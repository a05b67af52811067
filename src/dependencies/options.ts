import { resolve } from 'node:path'
import {
  type Check,
  callback,
  invalid,
  type List,
  list,
  named,
  nameIn,
  text,
} from '../options/check.js'
import * as kinds from '../options/kinds.js'
import { checkOf, type Kind, row, type TableFor } from '../options/table.js'
import type { ChangeSource } from './source.js'

/** A data item. A plain string is a key in the region of whatever depends on it. */
export type ParentKey = string | { key: string; region?: string }

/** What an entry goes stale with. */
export interface DependsOn {
  /** Files and directories. They need not exist yet. Default: none. */
  files?: List
  /** Data items. They must exist when the entry is stored. Default: none. */
  keys?: string | readonly ParentKey[]
  /** `database:table`, or `database:table:row`, with a name in `databases`. Default: none. */
  sql?: List
  /** `source` or `source:name`, with a name in `sources`. Default: none. */
  custom?: List
}

/** As plain data. `scope` is a key's region, or the name of a database or source. */
export type Dependency = readonly [
  kind: 'file' | 'key' | 'sql' | 'custom',
  scope: string,
  name: string,
]

export interface Sources {
  readonly databases: ReadonlyMap<string, ChangeSource>
  readonly sources: ReadonlyMap<string, ChangeSource>
}

/** The region of items that name none. */
export const DEFAULT_REGION = ''

export const changeSources: Check<ReadonlyMap<string, ChangeSource>> = (value, option) => {
  const sources = named((each, path) => {
    callback()((each as Partial<ChangeSource> | undefined)?.open, `${path}.open`)
    return each as ChangeSource
  })(value, option)
  for (const name of sources.keys())
    if (/[:;,]/.test(name)) invalid(option, name, "a name without ':', ';' or ','")
  return sources
}

const files: Kind<Dependency[], unknown> = {
  ...kinds.list,
  form: 'paths',
  check: (value, option) => list(value, option).map((path) => ['file', '', resolve(path)]),
}

const PARENT = {
  key: row(kinds.text, "The data item's key."),
  region: row(kinds.text, "The data item's region."),
} satisfies TableFor<Exclude<ParentKey, string>>

const checkParent = checkOf(PARENT, undefined)

const keys: Kind<Dependency[], { readonly region: string }> = {
  form: { fields: PARENT },
  schema: {
    anyOf: [
      { type: 'string' },
      {
        type: 'array',
        items: {
          anyOf: [
            kinds.text.schema,
            {
              type: 'object',
              additionalProperties: false,
              required: ['key'],
              properties: { key: kinds.text.schema, region: kinds.text.schema },
            },
          ],
        },
      },
    ],
  },
  check: (value, option, { region }) =>
    (Array.isArray(value) ? value : list(value, option)).map((each) => {
      const given = typeof each === 'string' ? { key: each } : checkParent(each, option)
      return ['key', given.region ?? region, text(given.key, `${option}.key`)]
    }),
}

export const sqlTables: Kind<Dependency[], Sources> = {
  ...kinds.list,
  form: { namesIn: 'databases' },
  check: (value, option, { databases }) => sourceCheck('sql', 'database', databases)(value, option),
}

const customSources: Kind<Dependency[], Sources> = {
  ...kinds.list,
  form: { namesIn: 'sources' },
  check: (value, option, { sources }) => sourceCheck('custom', 'source', sources)(value, option),
}

const DEPENDS_ON = {
  files: row(files, 'Files and directories, relative to this file.'),
  keys: row(keys, 'Data items.'),
  sql: row(sqlTables, 'database:table or database:table:row, with a name in databases.'),
  custom: row(customSources, 'source or source:name, with a name in sources.'),
} satisfies TableFor<DependsOn>

export const dependsOn: Kind<Dependency[], Sources> = {
  form: { fields: DEPENDS_ON },
  check: (value, option, known) => dependsOnCheck(known)(value, option),
}

/** `region` is that of a key which names none. */
export function dependsOnCheck(
  { databases, sources }: Sources,
  region: string = DEFAULT_REGION,
): Check<Dependency[]> {
  const check = checkOf(DEPENDS_ON, { databases, sources, region })
  return (value, option) => Object.values(check(value, option)).flat()
}

function sourceCheck(
  kind: 'sql' | 'custom',
  noun: string,
  known: ReadonlyMap<string, ChangeSource>,
): Check<Dependency[]> {
  return (value, option) =>
    list(value, option).map((each) => {
      const [scope, ...rest] = each.split(':')
      const name = rest.join(':').trim()
      if (kind === 'sql' && name === '') invalid(option, each, "'database:table'")
      const source = nameIn(noun, known)(scope, option)
      try {
        known.get(source)?.namesOf?.(name)
      } catch (error) {
        invalid(option, each, `a name that the ${noun} knows (${(error as Error).message})`)
      }
      return [kind, source, name]
    })
}

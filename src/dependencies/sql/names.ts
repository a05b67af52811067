/** `table`, `schema.table` or either with `:row`, taken apart. */
export interface SqlName {
  readonly schema: string | undefined
  readonly table: string
  readonly row: string | undefined
}

const PART = '"(?:[^"]|"")+"|[^".:][^.:]*'
const NAME = new RegExp(`^(?:(${PART})\\.)?(${PART})(?::(.+))?$`, 's')

/** Letter case is kept. Quotes are needed only around a name with a dot or a colon in it. */
export function parseName(name: string): SqlName {
  const [, schema, table, row] = NAME.exec(name) ?? []
  if (table === undefined || name.includes('\0'))
    throw new Error("expected 'table' or 'schema.table', with ':row' for one row")
  return { schema: schema && unquote(schema), table: unquote(table), row }
}

/** One spelling for each table. */
export function tableName({ schema, table }: Pick<SqlName, 'schema' | 'table'>): string {
  const part = (text: string): string => (/^"|[.:]/.test(text) ? quote(text) : text)
  return schema === undefined ? part(table) : `${part(schema)}.${part(table)}`
}

/** An id from a URL, such as `007` or a UUID in capitals, finds a row that prints otherwise. */
export function spellingsOf(row: string): string[] {
  const printed = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(row)
    ? row.toLowerCase()
    : row.replace(/^\s*(?:\+|(-))?0*(\d+)\s*$/, '$1$2')
  return printed === row ? [row] : [row, printed]
}

export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`
}

/** A PostgreSQL string constant, which reads the same under any `standard_conforming_strings`. */
export function literal(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&')}'`
}

function unquote(part: string): string {
  return part.startsWith('"') ? part.slice(1, -1).replaceAll('""', '"') : part
}

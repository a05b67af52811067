import { Memo } from '../src/output/serve/memo.js'

/** Bytes of bodies that are kept as strings too. */
const MAX_BYTES = 32 * 1024 * 1024

const texts = new Memo<Buffer, string>(MAX_BYTES)

/** A stored body as text. Compression plugins take every body before they ask whether to encode it. */
export function textOf(body: Buffer): string {
  const known = texts.get(body)
  if (known !== undefined) return known
  const text = body.toString()
  texts.set(body, text, body.length)
  return text
}

// The CDN holds pages across deploys, so the spelling of its tags is a stored format.
import { createHash } from 'node:crypto'
import { OUTPUT_TAG } from '../../store/tags.js'

/** What every CDN takes as it is. Some ignore letter case, and each has its own separator. */
const PLAIN = /^t[a-z\d][a-z\d:_.-]{0,39}$/

/** A tag of the store as the CDN knows it: a user's plain tag by its name, any other by a digest. */
export function cdnTag(tag: string): string {
  if (PLAIN.test(tag)) return tag.slice(1)
  return `oc-${createHash('sha256').update(tag).digest('hex').slice(0, 16)}`
}

/** On every page that the CDN holds. */
export const EVERY_PAGE: string = cdnTag(OUTPUT_TAG)

/** Only the CDN has such a tag. In the store a file goes by its stamp. */
export function fileTag(path: string): string {
  return `w${path}`
}

/** Of a data item, of its region or of all items. */
export function isDataTag(tag: string): boolean {
  return /^[kgd]/.test(tag)
}

/** Of a database or a custom source, whose changes every process may hear for itself. */
export function isSourceTag(tag: string): boolean {
  return /^[qc]/.test(tag)
}

/** Of a data item's factory. The item's own tag is always invalidated with it. */
export function isFactoryTag(tag: string): boolean {
  return tag[0] === 'f'
}

/** A user's tag, a path's or that of `clear()`: what a call in one process invalidates. */
export function isCalledTag(tag: string): boolean {
  return !isDataTag(tag) && !isSourceTag(tag) && !isFactoryTag(tag)
}

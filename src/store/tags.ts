import { list } from '../options/check.js'

/**
 * Every invalidation is a tag. A letter in front says what kind, so that no tag of a user's can
 * pass for one of the cache's own.
 */

/** On every page and fragment: what `clear()` invalidates. */
export const OUTPUT_TAG = 'o'

/** On every data item. */
export const DATA_TAG = 'd'

/** Between them, these are on every item. */
export const ROOT_TAGS: readonly string[] = [OUTPUT_TAG, DATA_TAG]

export function userTag(tag: string): string {
  return `t${tag}`
}

/**
 * The tags that an argument names. A string may be one tag or a list of them, so it stands for
 * itself and for its pieces. A member of an array stands for itself.
 */
export function tagNames(given: unknown): string[] {
  const pieces = list(given, 'tags')
  return typeof given === 'string' ? list([given, ...pieces], 'tags') : pieces
}

/** The tags that users gave, among all of an item's. */
export function userTagsOf(tags: readonly string[]): string[] {
  return tags.filter((tag) => tag[0] === 't').map((tag) => tag.slice(1))
}

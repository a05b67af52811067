import { isPromise } from '../../maybe-promise.js'
import { list } from '../../options/check.js'
import { userTag } from '../../store/tags.js'
import { callBack } from '../faults.js'
import type { CacheContext } from '../request/context.js'

/** The tags that the policy gives this request's page, as the store knows them. */
export function routeTags(context: CacheContext): string[] {
  const { tags } = context.policy
  if (typeof tags !== 'function') return tags.map(userTag)
  const named = callBack('tags', () => {
    const given = tags(context.request)
    // A promise is refused below. Its rejection must not bring the process down.
    if (isPromise(given)) given.then(undefined, () => {})
    return list(given, 'tags')
  })
  return (named as string[]).map(userTag)
}

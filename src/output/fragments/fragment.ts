import { fieldText } from '../../http/fields.js'
import type { MaybePromise } from '../../maybe-promise.js'
import { Directives, least } from '../../policy/directives.js'
import { joinRules, NO_VARY, ruleText, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import type { Flight } from '../../store/single-flight.js'
import type { Item } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Fragment } from '../entry/entry.js'
import { report } from '../faults.js'
import type { Render } from '../forward/render.js'
import { findEcho, type Unkeyed, unkeyedValues } from '../key/echo.js'
import {
  askedFor,
  BaseKey,
  type Keyable,
  originPart,
  releasePart,
  surroundingsPart,
  variantKey,
  withVariant,
} from '../key/key.js'
import { isPlainUrl, splitUrl } from '../key/query.js'
import type { Reads } from '../key/reads.js'
import { hash, part } from '../key/text.js'
import { accountedHeaders, watchRender } from '../key/watching.js'
import { type Lookup, lookUp } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { readCredentialBypass } from '../request/credentials.js'
import type { Outcome } from '../services.js'
import { filterPlaceholders } from '../substitution/substitute.js'
import { depend, inherit, markOf, stampsOf } from '../write/dependencies.js'
import { holdsNonce, noncesOf } from '../write/nonce.js'
import { put } from '../write/put.js'
import type { FragmentPolicy } from './options.js'

export type FragmentRender = () => string | Promise<string>

interface Rendered {
  readonly text: string
  /** What the calls during its render add up to. */
  readonly own: Directives
  readonly storedAt: number
}

/** One use of a fragment. It is cached whoever asks: its options alone say what it varies by. */
export class FragmentUse {
  /** Those of the page and the fragments around this one. */
  private readonly outer: Directives[]
  private readonly request: Keyable

  constructor(
    private readonly context: CacheContext,
    private readonly page: Pick<Render, 'lookup' | 'mayStore'> | undefined,
    private readonly policy: FragmentPolicy,
    private readonly render: FragmentRender,
  ) {
    this.outer = context.services.scopes.around(context.state)
    this.request = {
      context,
      form: page?.lookup?.form,
      asked: askedFor(policy.rule, policy.varyFunction),
    }
  }

  async text(): Promise<string> {
    const { services, policy } = this.context
    for (const directives of this.outer) {
      directives.vary = joinRules(directives.vary, this.policy.statedRule)
      // No other process could call this function to find the page around it.
      directives.hasHiddenVary ||= this.policy.varyFunction !== undefined
    }
    const isOn =
      services.settings.enabled &&
      !services.closed &&
      !policy.dryRun &&
      this.canKey(this.policy.rule)
    let found = isOn ? await this.orNull(() => this.find()) : null
    const other = found && policy.coalesce ? services.renders.find(found.key) : undefined
    if (!found?.item && other && other.waiting < services.settings.limits.waiters) {
      await other.wait(policy.coalesceTimeout)
      found = await this.orNull(() => this.find())
    }
    if (found?.item) return this.reuse(found.item)
    if (!found || readCredentialBypass(this.context, found.record?.value.rule))
      return (await this.renderAlone(undefined)).text
    return this.renderAndStore(found, other ? undefined : services.renders.start(found.key))
  }

  private async renderAndStore(first: Lookup<Fragment>, flight?: Flight<Outcome>): Promise<string> {
    const { coalesce, coalesceTimeout } = this.context.policy
    let found = first
    let isInStore = false
    const hasArrived = async (): Promise<boolean> => {
      found = await this.find()
      isInStore = found.item !== undefined
      return isInStore
    }
    try {
      const mark = await this.orNull(() => markOf(found))
      if (mark && coalesce) await this.orNull(() => flight?.awaitTurn(hasArrived, coalesceTimeout))
      if (found.item) return this.reuse(found.item)
      const rendered = await this.renderAlone(mark ? found : undefined)
      if (mark && this.isStorable(rendered) && !this.echoes(rendered)) {
        if (flight) flight.isWriting = true
        isInStore = (await this.orNull(() => this.store(found, rendered, mark))) === true
      }
      return rendered.text
    } finally {
      // Where there is no fragment to find, the other processes render at once.
      flight?.end('stored', !isInStore)
    }
  }

  /** A fault of the cache is reported, and the fragment is then only rendered. */
  private async orNull<T>(work: () => MaybePromise<T>): Promise<T | null> {
    try {
      return await work()
    } catch (error) {
      report(this.context.services, error)
      return null
    }
  }

  /** The lookup has an item only where that is fresh and current. */
  private async find(): Promise<Lookup<Fragment>> {
    const { context, policy, request } = this
    const { dependencies, settings } = context.services
    const { name, control, rule, tags } = policy
    const path = policy.shared ? '' : part(context.path) + part(splitUrl(context.routedUrl)[0])
    const shape = JSON.stringify([name, control, rule, tags, policy.dependencies])
    const prefix = `f${releasePart(context)}${hash(shape)}${originPart(context, policy.varyByHost)}${path}${surroundingsPart(context)}`
    const baseKey = await withVariant(prefix, request, rule, policy.varyFunction)
    const base = new BaseKey(context, request.form, request.asked, rule, baseKey)
    const found = await lookUp<Fragment>(base, context.services.layers)
    const { item, record } = found
    const isUsable =
      item?.value.kind === 'fragment' &&
      item.staleAt === undefined &&
      settings.now() < item.storedAt + policy.duration &&
      this.canKey(record?.value.rule ?? NO_VARY) &&
      !readCredentialBypass(context, record?.value.rule) &&
      (await dependencies.areCurrent(item.value.stamps))
    return isUsable ? found : { ...found, item: undefined }
  }

  private reuse(item: Item<Fragment>): string {
    const { context } = this
    const { text, holes, rule } = item.value
    const expiresAt = least(item.expiresAt, item.storedAt + this.policy.duration)
    for (const directives of this.outer) {
      inherit(directives, item)
      directives.vary = joinRules(directives.vary, rule)
      directives.ceiling = least(directives.ceiling, expiresAt)
    }
    if (holes.length > 0) filterPlaceholders(context, holes)
    return text
  }

  /** `found` is given where the text may be stored. */
  private async renderAlone(found: Lookup<Fragment> | undefined): Promise<Rendered> {
    const { context, policy } = this
    const { services } = context
    const own = new Directives()
    const everyone = [...this.outer, own]
    for (const directives of everyone) for (const tag of policy.tags) directives.tags.add(tag)
    await depend(
      services,
      everyone,
      policy.dependencies,
      found !== undefined || this.page?.mayStore === true,
    )
    const reads = found && (await this.orNull(() => this.watch(found, own)))
    own.faulty ||= reads === null
    const rendering = services.scopes.within(context.state, own, this.render)
    const text = String(await rendering.finally(() => reads?.stop()))
    if (reads) {
      const rule = reads.joinedWith(own.vary)
      for (const directives of everyone) directives.vary = joinRules(directives.vary, rule)
    }

    const storedAt = services.settings.now()
    // The handler may have made a placeholder before the fragment, and passed it in.
    const passedIn = context.state.placeholders?.foundIn(text) ?? []
    for (const directives of everyone) {
      directives.ceiling = least(directives.ceiling, storedAt + policy.duration)
      for (const each of passedIn) directives.placeholders.set(each[0], each)
    }
    return { text, own, storedAt }
  }

  private async watch(found: Lookup<Fragment>, own: Directives): Promise<Reads | undefined> {
    const { context, policy } = this
    const isOwn = (): boolean =>
      context.services.scopes.fragmentsAround(context.state).includes(own)
    return watchRender(context, policy.rule, await accountedHeaders(found), undefined, isOwn)
  }

  /** Whether the text repeats a value of the request that neither its rule nor its inputs hold. */
  private echoes({ text, own }: Rendered): boolean {
    const rule = joinRules(this.policy.rule, own.vary)
    const language = fieldText(this.context.head.getHeader('content-language'))
    const unkeyed = unkeyedValues(this.request, rule, false, language)
    if (!unkeyed) return false
    const inputs = Buffer.from(this.policy.control)
    const isUnnamed = (one: Unkeyed): boolean => !findEcho(one, inputs)
    const params = unkeyed.params.filter((param) => isUnnamed({ params: [param], cookies: [] }))
    const cookies = unkeyed.cookies.filter((cookie) => isUnnamed({ params: [], cookies: [cookie] }))
    return findEcho({ params, cookies }, Buffer.from(text)) !== undefined
  }

  private isStorable({ text, own }: Rendered): boolean {
    const { services, state, head } = this.context
    const { maxBodyBytes, limits } = services.settings
    if (services.closed || !this.canKey(own.vary) || readCredentialBypass(this.context, own.vary))
      return false
    if (own.faulty || own.speaksForPage || own.hasHiddenVary) return false
    if (
      Buffer.byteLength(text) > maxBodyBytes ||
      own.tags.size + own.placeholders.size > limits.tags
    )
      return false
    // The handler may have loaded the fragment's data well before it asked for the fragment.
    if (services.layers.invalidatedSince(state.position, this.tags(own))) return false
    return !holdsNonce(text, noncesOf(head, state.placeholders))
  }

  private async store(found: Lookup<Fragment>, rendered: Rendered, mark: Mark): Promise<boolean> {
    const { text, own, storedAt } = rendered
    const stamps = await stampsOf(this.context, own)
    const rule = joinRules(own.vary, found.record?.value.rule ?? NO_VARY)
    const further = ruleText(rule) === ruleText(NO_VARY) ? undefined : rule
    const { length } = await variantKey(found, further)
    const expiresAt = own.ceiling as number
    const { keyLength } = this.context.services.settings.limits
    if (!stamps || length > keyLength || expiresAt <= storedAt) return false

    const holes = [...own.placeholders.values()]
    const value: Fragment = { kind: 'fragment', text, stamps, holes, rule }
    const item = {
      value,
      tags: this.tags(own),
      priority: this.policy.priority,
      storedAt,
      expiresAt,
    }
    return typeof (await put(found, item, further, mark)) === 'number'
  }

  private tags(own: Directives): string[] {
    const { context, policy } = this
    const ofPage = this.page?.lookup?.rule ?? context.policy.vary
    const host = policy.varyByHost ? context.pageHost : undefined
    // By the page's rule too: what invalidates the page must not leave it a fragment to reuse.
    const ofPath = (policy.shared ? [] : [policy.rule, ofPage]).flatMap((rule) =>
      context.services.invalidation.pathTags.ofPage(context.url, rule, host),
    )
    return [OUTPUT_TAG, ...new Set(ofPath), ...own.tags]
  }

  /** Parameters can be keyed only where the cache reads them as the handler does. */
  private canKey(rule: VaryRule): boolean {
    const { method, url } = this.context
    const { form } = this.request
    if (!rule.allParams && rule.params.length === 0) return true
    return isPlainUrl(url) && (method === 'GET' || method === 'HEAD' || form !== undefined)
  }
}

import { andThen, type MaybePromise } from '../../maybe-promise.js'
import { Directives, least } from '../../policy/directives.js'
import { joinRules, NO_VARY, ruleText, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import { Lease } from '../../store/lease.js'
import type { Item } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Fragment, Stored } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { report } from '../faults.js'
import { originPart, withVariant } from '../key/key.js'
import { isPlainUrl, splitUrl } from '../key/query.js'
import { hash, part } from '../key/text.js'
import { filterHoles } from '../node/substitution-filter.js'
import type { CacheContext } from '../request/context.js'
import { adoptHoles } from '../substitution/substitute.js'
import { depend, inherit, markOf, stampsOf } from '../write/dependencies.js'
import { holdsNonce, noncesOf } from '../write/nonce.js'
import type { FragmentPolicy } from './options.js'

export type FragmentRender = () => string | Promise<string>

/** One use of a fragment. It is cached whoever asks: its options alone say what it varies by. */
export class FragmentUse {
  /** Those of the page and the fragments around this one. */
  private readonly outer: Directives[]
  private baseKey = ''
  private key = ''
  private isInStore = false
  private stored: Promise<unknown> | undefined
  /** What the fragments inside it vary by. */
  private record: VaryRule | undefined

  constructor(
    private readonly context: CacheContext,
    private readonly policy: FragmentPolicy,
    private readonly render: FragmentRender,
  ) {
    this.outer = context.services.scopes.around(context.controls)
  }

  async text(): Promise<string> {
    const { services, policy } = this.context
    for (const directives of this.outer) {
      directives.vary = joinRules(directives.vary, this.policy.statedRule)
      // No other process could call this function to find the page around it.
      directives.hasHiddenVary ||= this.policy.varyFunction !== undefined
    }
    const isOn = services.settings.enabled && !services.closed && this.canKey(this.policy.rule)
    const first = isOn ? await this.orNull(() => this.find()) : null
    if (first) return this.reuse(first)
    if (first === null) return this.renderAndStore(null)

    const other = policy.coalesce ? services.flights.find(this.key) : undefined
    if (other && other.waiting < services.settings.limits.waiters) {
      await other.wait(policy.coalesceTimeout)
      const second = await this.orNull(() => this.find())
      if (second) return this.reuse(second)
    }
    const flight = other ? undefined : services.flights.start(this.key, () => false)
    const { base } = services.layers
    const lease =
      flight && policy.coalesce && Lease.isOfferedBy(base) ? new Lease(base, this.key) : undefined
    const fill = { finish: async () => [await this.stored, await lease?.release(!this.isInStore)] }
    services.fills.add(fill)
    try {
      const mark = await this.orNull(() => markOf(this.context))
      const arrived = lease && mark && (await this.orNull(() => this.awaitOthers(lease)))
      return arrived ? this.reuse(arrived) : await this.renderAndStore(mark)
    } finally {
      // With a waiver, since there may be no fragment to find: the others then render at once.
      andThen(lease?.release(!this.isInStore), () => services.fills.delete(fill))
      flight?.land('stored')
    }
  }

  /** The fragment, if another process stores it while this one waits for the lease. */
  private async awaitOthers(lease: Lease): Promise<Item<Fragment> | undefined> {
    const timeout = this.context.policy.coalesceTimeout
    let item: Item<Fragment> | undefined
    const hasArrived = async (): Promise<boolean> => {
      item = await this.find()
      return item !== undefined
    }
    this.isInStore = await lease.awaitTurn(hasArrived, timeout, performance.now() + timeout)
    return item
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

  private async find(): Promise<Item<Fragment> | undefined> {
    const { context, policy } = this
    const { layers, dependencies, settings } = context.services
    const path = policy.shared ? '' : part(context.path) + part(splitUrl(context.routedUrl)[0])
    const shape = JSON.stringify([
      policy.name,
      policy.control,
      policy.rule,
      policy.tags,
      policy.dependencies,
    ])
    const prefix = `f${hash(shape)}${originPart(context, policy.varyByHost)}${path}`
    this.baseKey = this.key = await withVariant(prefix, context, policy.rule, policy.varyFunction)
    let item = await layers.get(this.key, storedCodec)
    if (item?.value.kind === 'vary') {
      this.record = item.value.rule
      this.key = await this.keyBy(this.record)
      item = this.canKey(this.record) ? await layers.get(this.key, storedCodec) : undefined
    }
    if (item?.value.kind !== 'fragment' || item.staleAt !== undefined) return undefined
    const isFresh = settings.now() < item.storedAt + policy.duration
    return isFresh && (await dependencies.areCurrent(item.value.stamps))
      ? (item as Item<Fragment>)
      : undefined
  }

  private reuse(item: Item<Fragment>): string {
    const { context } = this
    const { text, holes, rule } = item.value
    for (const directives of this.outer) {
      inherit(directives, item)
      directives.vary = joinRules(directives.vary, rule)
      directives.ceiling = least(
        directives.ceiling,
        item.expiresAt,
        item.storedAt + this.policy.duration,
      )
    }
    if (holes.length > 0) filterHoles(context, adoptHoles(context, holes))
    return text
  }

  /** Without a mark it is only rendered. */
  private async renderAndStore(mark: Mark | null): Promise<string> {
    const { context, policy } = this
    const { services } = context
    const own = new Directives()
    const everyone = [...this.outer, own]
    for (const directives of everyone) for (const tag of policy.tags) directives.tags.add(tag)
    await depend(services, everyone, policy.dependencies, mark !== null || context.isFilling)
    const text = String(await services.scopes.within(context.controls, own, this.render))

    const storedAt = services.settings.now()
    // The handler may have made a placeholder before the fragment, and passed it in.
    const holes = context.controls.holes?.foundIn(text) ?? []
    for (const directives of everyone) {
      directives.ceiling = least(directives.ceiling, storedAt + policy.duration)
      for (const hole of holes) directives.holes.set(hole[0], hole)
    }
    if (mark && !services.closed && this.isStorable(text, own))
      this.stored = this.orNull(() => this.store(text, own, mark, storedAt))
    await this.stored
    return text
  }

  private isStorable(text: string, own: Directives): boolean {
    const { services, controls, res } = this.context
    const { maxBodyBytes, limits } = services.settings
    if (own.faulty || own.speaksForPage || own.hasHiddenVary || !this.canKey(own.vary)) return false
    if (Buffer.byteLength(text) > maxBodyBytes || own.tags.size + own.holes.size > limits.tags)
      return false
    // The handler may have loaded the fragment's data well before it asked for the fragment.
    if (services.layers.invalidatedSince(controls.position, this.tags(own))) return false
    return !holdsNonce(text, noncesOf(res, controls.holes))
  }

  private async store(text: string, own: Directives, mark: Mark, storedAt: number): Promise<void> {
    const { services } = this.context
    const stamps = await stampsOf(this.context, own)
    const rule = joinRules(own.vary, this.record ?? NO_VARY)
    const hasRecord = ruleText(rule) !== ruleText(NO_VARY)
    const key = hasRecord ? await this.keyBy(rule) : this.baseKey
    const expiresAt = own.ceiling as number
    if (!stamps || key.length > services.settings.limits.keyLength || expiresAt <= storedAt) return

    const value: Fragment = { kind: 'fragment', text, stamps, holes: [...own.holes.values()], rule }
    const { priority, duration } = this.policy
    const item: Item<Stored> = {
      value,
      tags: this.tags(own),
      priority,
      storedAt,
      expiresAt,
      version: 0,
      staleAt: undefined,
    }
    this.isInStore = typeof (await services.layers.set(key, item, storedCodec, mark)) === 'number'
    if (!hasRecord) return
    const record: Item<Stored> = {
      ...item,
      value: { kind: 'vary', rule },
      tags: [OUTPUT_TAG],
      expiresAt: storedAt + duration,
    }
    await services.layers.set(this.baseKey, record, storedCodec, mark)
  }

  private tags(own: Directives): string[] {
    const { context, policy } = this
    const host = policy.varyByHost ? context.pageHost : undefined
    // By the page's rule too: what invalidates the page must not leave it a fragment to reuse.
    const ofPath = (policy.shared ? [] : [policy.rule, context.rule]).flatMap((rule) =>
      context.services.invalidation.pathTags.ofPage(context.url, rule, host),
    )
    return [OUTPUT_TAG, ...new Set(ofPath), ...own.tags]
  }

  private async keyBy(rule: VaryRule): Promise<string> {
    return withVariant(this.baseKey + part(ruleText(rule)), this.context, rule, undefined)
  }

  /** Parameters can be keyed only where the cache reads them as the handler does. */
  private canKey(rule: VaryRule): boolean {
    const { method, url, form } = this.context
    if (!rule.allParams && rule.params.length === 0) return true
    return isPlainUrl(url) && (method === 'GET' || method === 'HEAD' || form !== undefined)
  }
}

import { performance } from 'node:perf_hooks'
import type { DependsOn } from '../../dependencies/options.js'
import { fault } from '../../errors.js'
import { parseHttpDate } from '../../http/date.js'
import { fieldText } from '../../http/fields.js'
import {
  boolean,
  type Duration,
  date,
  duration,
  headerNames,
  invalid,
  type List,
  list,
  nameIn,
  oneOf,
  text,
} from '../../options/check.js'
import {
  CACHEABILITIES,
  type Cacheability,
  type Directives,
  least,
  stricter,
} from '../../policy/directives.js'
import { params } from '../../policy/kinds.js'
import { joinRules } from '../../policy/vary-rule.js'
import { tagNames, userTag } from '../../store/tags.js'
import type { FilterHook } from '../exchange.js'
import type { Render } from '../forward/render.js'
import { type FragmentRender, FragmentUse } from '../fragments/fragment.js'
import type { FragmentOptions } from '../fragments/options.js'
import type { Reads } from '../key/reads.js'
import type { Decision } from '../lifecycle.js'
import type { CacheContext, RequestState } from '../request/context.js'
import { noteInner } from '../request/nesting.js'
import type { Placeholders } from '../substitution/placeholders.js'
import { filterPlaceholders, placeholdersOf } from '../substitution/substitute.js'
import { depend } from '../write/dependencies.js'
import type { ResponseCache } from './response-cache.js'

const TOKEN = "[!#$%&'*+.^_`|~\\w-]+"
const DIRECTIVE = `${TOKEN}(?:=(?:${TOKEN}|"[ !#-[\\]-~]*"))?`
const EXTENSION = new RegExp(`^${DIRECTIVE}(?: *, *${DIRECTIVE})*$`)
/** These have calls of their own, which know how to only tighten. */
const RESERVED = /^(public|private|no-cache|no-store|max-age|s-maxage)(=|$)/i

const KEPT_BY_FRAGMENTS = ['tag', 'varyByHeader', 'varyByParam']

/** After these a request says as much about its resource as one that was rendered. */
const LOOKED_UP: readonly unknown[] = ['nested', 'waiters', 'unavailable']

/** `res.outputCache`: the request's one handle on the cache, whichever `cached()` is in charge. */
export class ResponseControls implements ResponseCache, RequestState {
  directives: Directives | undefined
  reads: Reads | undefined
  placeholders: Placeholders | undefined
  filterHook: FilterHook | undefined
  /** This and the next are those of the innermost `cached()` so far. */
  context!: CacheContext
  decision: Decision | undefined
  /** An unsafe method's invalidation has been arranged. */
  hasInvalidationHook = false

  constructor(
    readonly position: number,
    readonly arrivedAt: number = performance.now(),
  ) {}

  private get render(): Render | undefined {
    return this.decision?.kind === 'render' ? this.decision : undefined
  }

  /** For the adapter: the handler has failed. */
  fail(error: unknown): void {
    this.render?.onErrorPassed(error)
  }

  /** For the adapter: an inner `cached()` takes the request over. */
  handOver(): void {
    const { decision } = this
    this.decision = undefined
    this.reads?.stop()
    this.reads = undefined
    if (decision?.kind !== 'render' && decision?.kind !== 'pass') return
    if (decision.kind === 'render' ? decision.lookup : LOOKED_UP.includes(decision.cause?.reason))
      noteInner(this.context)
    decision.standDown?.()
  }

  setCacheability(value: Cacheability, fields?: List): void {
    this.direct('setCacheability', (directives) => {
      const cacheability = oneOf(CACHEABILITIES)(value, 'value')
      const isForOneUser = cacheability === 'private' || cacheability === 'noCache'
      if (fields === undefined) {
        directives.cacheability = stricter(cacheability, directives.cacheability)
        // Even where a `server` outranks it: a page that was called private is never shared.
        directives.noServerCaching ||= isForOneUser
        return
      }
      if (!isForOneUser) invalid('value', value, "'private' or 'noCache' where there are fields")
      for (const name of headerNames(fields, 'fields')) directives.privateFields.add(name)
      const directive = cacheability === 'private' ? 'private' : 'no-cache'
      directives.extensions.add(`${directive}="${list(fields, 'fields').join(', ')}"`)
    })
  }

  setExpires(value: Date | number | string): void {
    this.direct('setExpires', (directives) => {
      const time = this.context.services.settings.now.fromWall(date(value, 'date'))
      directives.expires = least(directives.expires, time)
    })
  }

  setMaxAge(value: Duration): void {
    this.direct('setMaxAge', (directives) => {
      directives.maxAge = least(directives.maxAge, duration(value, 'duration'))
    })
  }

  setSharedMaxAge(value: Duration): void {
    this.direct('setSharedMaxAge', (directives) => {
      directives.sharedMaxAge = least(directives.sharedMaxAge, duration(value, 'duration'))
    })
  }

  setLastModified(value: Date | number | string): void {
    this.direct('setLastModified', () => {
      const time = date(value, 'date')
      const present = parseHttpDate(fieldText(this.context.head.getHeader('last-modified')))
      if (present === undefined || time > present)
        this.setHeader('Last-Modified', new Date(time).toUTCString())
    })
  }

  setETag(tag: string): void {
    this.direct('setETag', () => {
      const quoted = /^(W\/)?"/.test(text(tag, 'tag')) ? tag : `"${tag}"`
      if (!/^(W\/)?"[!#-~]*"$/.test(quoted))
        invalid('tag', tag, 'printable ASCII without spaces or quotes')
      this.setHeader('ETag', quoted)
    })
  }

  setSlidingExpiration(on: boolean): void {
    this.toggle('setSlidingExpiration', 'sliding', on)
  }

  setValidUntilExpires(on: boolean): void {
    this.toggle('setValidUntilExpires', 'validUntilExpires', on)
  }

  setOmitVaryStar(on: boolean): void {
    this.toggle('setOmitVaryStar', 'omitVaryStar', on)
  }

  setNoStore(): void {
    this.direct('setNoStore', (directives) => {
      directives.noStore = true
    })
  }

  setNoServerCaching(): void {
    this.direct('setNoServerCaching', (directives) => {
      directives.noServerCaching = true
    })
  }

  appendCacheExtension(value: string): void {
    this.direct('appendCacheExtension', (directives) => {
      const extension = text(value, 'text').trim()
      const members = EXTENSION.test(extension) ? extension.match(new RegExp(DIRECTIVE, 'g')) : null
      if (!members || members.some((member) => RESERVED.test(member))) {
        invalid('text', value, 'Cache-Control directives that have no call of their own')
      }
      for (const member of members) directives.extensions.add(member)
    })
  }

  varyByHeader(...names: List[]): void {
    this.direct('varyByHeader', (directives) => {
      const headers = names.flatMap((each) => headerNames(each, 'names'))
      directives.vary = joinRules(directives.vary, { headers })
    })
  }

  varyByParam(...names: List[]): void {
    this.direct('varyByParam', (directives) => {
      for (const given of names.map((each) => params(each, 'names'))) {
        directives.vary = joinRules(
          directives.vary,
          given === '*' ? { allParams: true } : { params: given },
        )
      }
    })
  }

  addValidationCallback(name: string, data?: unknown): void {
    this.direct('addValidationCallback', (directives) => {
      const known = nameIn('validator', this.context.services.settings.validators)(name, 'name')
      // Through JSON at once, so that the validator gets the same in every process and layer.
      directives.validations.push(
        data === undefined ? [known] : [known, JSON.parse(JSON.stringify(data))],
      )
    })
  }

  tag(...tags: List[]): void {
    this.direct('tag', (directives) => {
      for (const tag of tags.flatMap(tagNames)) directives.tags.add(userTag(tag))
    })
  }

  dependOn(dependencies: DependsOn): void {
    this.carefully('dependOn', (everyone) => {
      const { services } = this.context
      const added = services.settings.checkDependsOn(dependencies, 'dependOn')
      depend(services, everyone, added, this.render?.mayStore || everyone.length > 1)
    })
  }

  substitute(name: string, data?: unknown): string {
    const placeholder = this.carefully('substitute', (everyone) => {
      const { context } = this
      const known = nameIn('substitution', context.services.settings.substitutions)(name, 'name')
      if (this.filterHook?.isEncoded)
        throw new Error('compression inside the cache has begun; call it before the first write')
      const made = placeholdersOf(context).make(known, data)
      for (const directives of everyone) directives.placeholders.set(made[0], made)
      filterPlaceholders(context, [])
      return made[0]
    })
    return placeholder ?? ''
  }

  async fragment(name: string, options: FragmentOptions, render: FragmentRender): Promise<string> {
    const { context } = this
    const policy = this.carefully('fragment', () =>
      context.services.settings.checkFragment(name, options),
    )
    if (!policy) return String(await render())
    return new FragmentUse(context, this.render, policy, render).text()
  }

  private toggle(
    call: string,
    name: 'sliding' | 'validUntilExpires' | 'omitVaryStar',
    on: boolean,
  ): void {
    this.direct(call, (directives) => {
      directives[name] = boolean(on, 'on') && (directives[name] ?? true)
    })
  }

  private setHeader(name: string, value: string): void {
    const { services, head, policy } = this.context
    if (services.settings.enabled && !policy.dryRun && !head.headersSent)
      head.setHeader(name, value)
  }

  private direct(call: string, change: (directives: Directives) => void): void {
    this.carefully(call, (everyone) => {
      for (const directives of everyone) {
        directives.speaksForPage ||= !KEPT_BY_FRAGMENTS.includes(call)
        change(directives)
      }
    })
  }

  /** `everyone` is the directives of the page and of the fragments that the call comes from. */
  private carefully<T>(call: string, work: (everyone: Directives[]) => T): T | undefined {
    const { scopes, observer } = this.context.services
    const everyone = scopes.around(this)
    try {
      return work(everyone)
    } catch (error) {
      for (const directives of everyone) directives.faulty = true
      observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', `outputCache.${call}`, error))
      return undefined
    }
  }
}

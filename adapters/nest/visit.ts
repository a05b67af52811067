import { type CallHandler, StreamableFile } from '@nestjs/common'
import type { Request, Response } from 'express'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { catchError, concatWith, defer, EMPTY, type Observable, of, tap } from 'rxjs'
import { fieldText } from '../../src/http/fields.js'
import { isPassingFailure, statusOfError } from '../../src/http/status.js'
import { andThen, attempt, type MaybePromise } from '../../src/maybe-promise.js'
import { changedValue } from '../../src/output/entry/header-changes.js'
import type { Decision } from '../../src/output/lifecycle.js'
import { carryOut } from '../../src/output/node/send.js'
import type { Hit } from '../../src/output/serve/hit.js'
import * as express from '../express/lookup.js'
import * as fastify from '../fastify/lookup.js'
import type { CachedRoute } from './routes.js'

type Values = Observable<unknown>

const NO_VALUE: Values = of(undefined)

/**
 * One request on its way through a cached route's interceptors. The page is the response as NestJS
 * writes it, after they have serialized or wrapped the handler's value. On a hit they run as well,
 * and the stored page takes the place of their result.
 */
export class Visit {
  isAnswered = false
  private decided: MaybePromise<Decision> | undefined
  private decision: Decision | undefined
  /** The cache answers, and the interceptors have been given a value in place of the handler's. */
  private isDue = false
  /** Set once the handler has given its value. */
  private returned: { value: unknown; excuse(hasMadeBody: boolean): void } | undefined
  private failure: { error: unknown } | undefined

  constructor(
    private readonly route: CachedRoute,
    private readonly request: Request | FastifyRequest,
    private readonly response: Response | FastifyReply,
  ) {}

  /** In place of `around` where the app has no interceptors, so that a hit need not go inside. */
  alone(next: CallHandler): MaybePromise<Values> {
    return andThen(this.decide(), (decision) =>
      isAnswer(decision) ? this.answer(decision) : this.around(next),
    )
  }

  around(next: CallHandler): Values {
    return next.handle().pipe(
      tap((value) => {
        if (this.returned) this.returned.excuse(value !== this.returned.value)
        // An interceptor has answered without the handler, as a timeout's fallback does.
        else this.fail({ status: 504 })
      }),
      catchError((error) => {
        this.fail(error)
        // An interceptor may refuse a hit. One that breaks was given a value that it had reshaped.
        if (this.isDue && isPassingFailure(statusOfError(error))) return EMPTY
        throw error
      }),
      concatWith(defer(() => (this.isDue ? this.answer(this.decision as Decision) : EMPTY))),
    )
  }

  inside(next: CallHandler): MaybePromise<Values> {
    return andThen(this.decide(), (decision) => {
      this.isDue = isAnswer(decision)
      if (decision.kind === 'hit') return of(this.route.hasTemplate ? {} : handlerValueOf(decision))
      if (decision.kind !== 'render') return this.isDue ? NO_VALUE : next.handle()
      return next.handle().pipe(
        tap({
          next: (value) => {
            this.returned = { value, excuse: decision.deferred() }
          },
          error: (error) => this.fail(error),
        }),
      )
    })
  }

  /** Whatever an exception filter or an interceptor answers from now on is no page. */
  fail(error: unknown): void {
    this.failure ??= { error }
    if (this.decision?.kind === 'render') this.decision.onFailure(error)
  }

  /** Only the first call looks up, since an interceptor may try the handler again. */
  private decide(): MaybePromise<Decision> {
    const { route, request, response } = this
    this.decided ??= andThen(
      'hijack' in response
        ? fastify.enterWith(route.enter, request as FastifyRequest, response)
        : express.enterWith(route.enter, request as Request, response),
      (decision) => {
        this.decision = decision
        if (this.failure) this.fail(this.failure.error)
        return decision
      },
    )
    return this.decided
  }

  private answer(decision: Decision): Values {
    const { response } = this
    this.isAnswered = true
    if (!('hijack' in response)) {
      if (!response.headersSent) carryOut(decision, response, () => {})
      return NO_VALUE
    }
    if (!response.sent) fastify.answer(decision, response)
    // Fastify answers a handler that returns while `onSend` hooks are running a second time.
    return response.sent ? NO_VALUE : defer(async () => void (await response))
  }
}

function isAnswer({ kind }: Decision): boolean {
  return kind === 'hit' || kind === 'end'
}

/** The page as a handler would have returned it. Interceptors often take `undefined` for a 404. */
function handlerValueOf({ entry, context }: Hit): unknown {
  const type =
    changedValue(entry.headers, 'content-type') ?? fieldText(context.head.getHeader('content-type'))
  if (type?.startsWith('text/')) return entry.body.toString()
  const parse = (): unknown => JSON.parse(entry.body.toString())
  // A copy, or an interceptor that changes it would change the page for everybody.
  const file = (): unknown =>
    entry.body.length > 0 ? new StreamableFile(Buffer.from(entry.body)) : undefined
  return type?.includes('json') ? attempt(parse, file) : file()
}

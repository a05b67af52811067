import type { CallHandler } from '@nestjs/common'
import type { Request, Response } from 'express'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { catchError, concatWith, defer, EMPTY, from, type Observable, of, tap } from 'rxjs'
import { andThen, type MaybePromise } from '../../src/maybe-promise.js'
import { decline } from '../../src/output/forward/pass.js'
import type { Decision } from '../../src/output/lifecycle.js'
import { carryOut } from '../../src/output/node/send.js'
import * as express from '../express/lookup.js'
import * as fastify from '../fastify/lookup.js'
import { Loan } from './loan.js'
import type { CachedRoute } from './routes.js'

type Values = Observable<unknown>

const NO_VALUE: Values = of(undefined)

/**
 * One request on its way through a cached route's interceptors. The page is the response as NestJS
 * writes it, after they have serialized or wrapped the handler's value. On a hit they run as well,
 * and the stored page takes the place of their result. Where they do not accept that page as a value,
 * they run once more, with the handler.
 */
export class Visit {
  isAnswered = false
  private decided: MaybePromise<Decision> | undefined
  private decision: Decision | undefined
  /** The cache answers, and the interceptors have been given a value in place of the handler's. */
  private isDue = false
  private loan: Loan | undefined
  /** Set once the handler has given its value. */
  private returned:
    | { isSame(value: unknown): boolean; excuse(hasMadeBody: boolean): void }
    | undefined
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
        if (this.returned) this.returned.excuse(!this.returned.isSame(value))
        // An interceptor has answered without the handler, as a timeout's fallback does.
        else this.fail({ status: 504 })
      }),
      catchError((error) => {
        this.fail(error)
        if (this.loan) return this.withoutCache(this.loan, next)
        throw error
      }),
      concatWith(defer(() => this.finish(next))),
    )
  }

  inside(next: CallHandler): MaybePromise<Values> {
    return andThen(this.decide(), (decision) => {
      this.isDue = isAnswer(decision)
      if (decision.kind === 'hit') {
        this.loan = new Loan(decision, this.route.hasTemplate)
        // `of` would ask the value whether it is a scheduler.
        return from([this.loan.value])
      }
      if (decision.kind !== 'render') return this.isDue ? NO_VALUE : next.handle()
      return next.handle().pipe(
        tap({
          next: (value) => {
            this.returned = { isSame: remember(value), excuse: decision.deferred() }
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

  private finish(next: CallHandler): Values {
    if (this.loan?.settle() === false) return this.withoutCache(this.loan, next)
    return this.isDue ? this.answer(this.decision as Decision) : EMPTY
  }

  private withoutCache(loan: Loan, next: CallHandler): Values {
    const { response } = this
    loan.recall()
    const pass = decline(loan.hit)
    if ('hijack' in response) fastify.follow(pass, loan.hit.context.exchange, response)
    this.decided = pass
    this.decision = pass
    this.loan = undefined
    this.isDue = false
    return next.handle()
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

/** Returns whether a value is still the same, member by member, when that is called. */
function remember(value: unknown): (later: unknown) => boolean {
  const isData = typeof value === 'object' && value !== null && !ArrayBuffer.isView(value)
  const members = isData ? Object.entries(value) : []
  return (later) =>
    later === value &&
    members.every(([name, member]) => Object.is((value as Record<string, unknown>)[name], member))
}

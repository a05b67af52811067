import { performance } from 'node:perf_hooks'
import { fault, type Report } from '../../../errors.js'
import type { Subscriber, Subscription } from '../../store.js'
import type { OwnConnection, Route } from '../connection/routes/route.js'
import type { Names } from '../names.js'
import { KINDS, type Message, messageText, parseMessage } from './messages.js'

export interface BackplaneOwner {
  readonly route: Pick<Route, 'dial'>
  readonly names: Pick<Names, 'channel'>
  /** Tells this store's messages from the others'. */
  readonly sender: string
  readonly maxSilence: number
  report: Report
  canPublish(): boolean
  /** Publishes on the path that invalidations take. */
  beat(channel: string, text: string): Promise<unknown>
  /** Is given every message, this store's own too. */
  heard(message: Message): void
}

/** In milliseconds. */
const LONGEST_BEAT_INTERVAL = 1000
const RECONNECT_DELAY = 100
/** After this many failures in a row, reconnecting waits for the next heartbeat. */
const QUICK_RETRIES = 10
/** A connection has at least this long to prove itself, however short `maxSilence` is. */
const SHORTEST_TRIAL = 1000

/**
 * Hears other processes on a connection of its own. A heartbeat that comes back proves that all
 * that was published before it was sent has arrived, so trust runs from the moment of sending.
 */
export class Backplane implements Subscription {
  private readonly ticker: NodeJS.Timeout
  private retry: NodeJS.Timeout | undefined
  private connection: OwnConnection | undefined
  private isSubscribed = false
  private isClosed = false
  private isFailureReported = false
  private failures = 0
  private liveUntil = 0
  /** When the connection is replaced, unless a heartbeat has come back on it. */
  private trialEnds = 0
  private beats = { sent: 0, heard: 0 }
  private last: Pick<Message, 'registry' | 'number'> | undefined

  constructor(
    private readonly owner: BackplaneOwner,
    private readonly subscriber: Subscriber,
  ) {
    const interval = Math.min(owner.maxSilence / 4, LONGEST_BEAT_INTERVAL)
    this.ticker = setInterval(() => this.tick(), interval).unref()
    this.tick()
  }

  isLive(): boolean {
    return performance.now() < this.liveUntil
  }

  /** Connects if need be, and sends a heartbeat. */
  tick(): void {
    if (this.isClosed || !this.owner.canPublish()) return
    if (this.connection && performance.now() > this.trialEnds) {
      this.fail(this.connection, 'no heartbeat came back')
    } else if (!this.connection) this.connect()
    // After a failure it is the link that is tested: a cluster that has gone still reads as ready.
    if (this.isSubscribed || this.failures > 0) {
      const text = messageText(this.owner.sender, 'beat', [++this.beats.sent, performance.now()])
      // A heartbeat that fails is one that does not come back.
      this.owner.beat(this.ownChannel, text).catch(() => {})
    }
  }

  /** Gives a connection that could not be tested during an outage the time to prove itself. */
  resume(): void {
    this.extendTrial()
    this.tick()
  }

  disconnect(): void {
    const { connection } = this
    this.connection = undefined
    this.isSubscribed = false
    this.liveUntil = 0
    this.last = undefined
    connection?.close()
  }

  close(): void {
    this.isClosed = true
    clearInterval(this.ticker)
    clearTimeout(this.retry)
    this.disconnect()
  }

  private get ownChannel(): string {
    return `${this.owner.names.channel}:${this.owner.sender}`
  }

  private connect(): void {
    const { route, names } = this.owner
    const fail = (cause: unknown): void => connection && this.fail(connection, cause)
    const connection: OwnConnection | undefined = route.dial(fail)
    if (!connection) return
    this.connection = connection
    this.extendTrial()
    const hear = (text: string): void => {
      if (this.connection === connection) this.hear(text)
    }
    connection.opened
      .then(() => connection.subscribe([names.channel, this.ownChannel], hear))
      .then(() => {
        if (this.connection !== connection) return
        this.isSubscribed = true
        this.resume()
      })
      .catch(fail)
  }

  private extendTrial(): void {
    this.trialEnds = performance.now() + Math.max(this.owner.maxSilence, SHORTEST_TRIAL)
  }

  private fail(connection: OwnConnection, cause: unknown): void {
    if (this.connection !== connection) return
    this.disconnect()
    this.failures++
    clearTimeout(this.retry)
    this.retry = setTimeout(() => {
      // Where all of Redis has gone, the link has said so by now.
      if (this.owner.canPublish() && !this.isFailureReported) {
        this.isFailureReported = true
        this.owner.report(fault('ERR_OUTPUT_CACHE_STORE', 'The subscription to Redis', cause))
      }
      if (this.failures <= QUICK_RETRIES) this.tick()
    }, RECONNECT_DELAY).unref()
  }

  private hear(text: string): void {
    try {
      const message = parseMessage(text)
      if (message) this.owner.heard(message)
      if (!message || !this.isInSequence(message)) this.subscriber.reset()
      if (message?.kind === KINDS.beat) this.hearBeat(message)
      else if (message && message.sender !== this.owner.sender) this.pass(message)
    } catch (error) {
      this.liveUntil = 0
      this.owner.report(fault('ERR_OUTPUT_CACHE_STORE', 'Applying a message from Redis', error))
    }
  }

  private isInSequence(message: Message): boolean {
    const { last } = this
    this.last = { registry: message.registry, number: message.number }
    if (!last) return true
    const before = message.registry === last.registry ? last.number : 0
    return message.number === before + (message.kind === KINDS.beat ? 0 : 1)
  }

  private hearBeat({ sender, body }: Message): void {
    if (sender !== this.owner.sender) return
    const [number, sentAt] = body as [number, number]
    const liveUntil = sentAt + this.owner.maxSilence
    if (liveUntil <= performance.now()) return
    if (!this.isLive() || number > this.beats.heard + 1) this.subscriber.reset()
    this.beats.heard = number
    this.liveUntil = liveUntil
    this.failures = 0
    this.isFailureReported = false
    this.extendTrial()
  }

  private pass({ kind, body }: Message): void {
    const isTags = Array.isArray(body) && body.every((tag) => typeof tag === 'string')
    if (kind === KINDS.changed && typeof body === 'string') this.subscriber.changed(body)
    else if (kind === KINDS.hard && isTags) this.subscriber.invalidated(body, false)
    else if (kind === KINDS.soft && isTags) this.subscriber.invalidated(body, true)
    // A later release may say things that this one cannot follow.
    else this.subscriber.reset()
  }
}

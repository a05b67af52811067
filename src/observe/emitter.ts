import { type Channel, channel } from 'node:diagnostics_channel'
import { fault, type OutputCacheError, type Report } from '../errors.js'
import { attempt } from '../maybe-promise.js'
import { callback, oneOf } from '../options/check.js'

/** Hears an event. Nothing waits for its result. */
export type Listener<Event> = (event: Event) => unknown

/** Typed events whose listeners cannot break the code that emits them. */
export class Emitter<Events extends { error: OutputCacheError }> {
  private readonly listeners = new Map<keyof Events, readonly Listener<never>[]>()
  private readonly channels = new Map<keyof Events, Channel>()
  private readonly watchers = new WeakSet<Listener<never>>()
  private readonly warned = new Set<string>()
  errors = 0

  /** With a `channelPrefix`, each event is also published on the diagnostics channel of its name. */
  constructor(
    private readonly names: readonly (keyof Events & string)[],
    channelPrefix?: string,
  ) {
    if (channelPrefix)
      for (const name of names) this.channels.set(name, channel(channelPrefix + name))
  }

  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): void {
    const known = oneOf(this.names)(name, 'event')
    const added = callback<Listener<never>>()(listener, 'listener')
    this.listeners.set(known, [...(this.listeners.get(known) ?? []), added])
  }

  /** Like `on`, for a listener that only counts: an error that it alone hears is still a warning. */
  watch<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): void {
    this.on(name, listener)
    this.watchers.add(listener)
  }

  off<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): void {
    const known = oneOf(this.names)(name, 'event')
    const rest = this.listeners.get(known)?.filter((each) => each !== listener) ?? []
    if (rest.length > 0) this.listeners.set(known, rest)
    else this.listeners.delete(known)
  }

  /** Ask before building an event, so that one nobody hears costs nothing. */
  wants(name: keyof Events): boolean {
    return this.listeners.has(name) || this.channels.get(name)?.hasSubscribers === true
  }

  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    this.channels.get(name)?.publish(event)
    for (const listener of this.listeners.get(name) ?? []) {
      attempt(
        () => listener(event as never),
        (cause) => {
          const error = fault('ERR_OUTPUT_CACHE_LISTENER', `A "${String(name)}" listener`, cause)
          if (name === 'error') this.warn(error)
          else this.report(error)
        },
      )
    }
  }

  readonly report: Report = (error) => {
    this.errors++
    const isHandled = this.listeners.get('error')?.some((each) => !this.watchers.has(each))
    this.emit('error', error as Events['error'])
    if (!isHandled) this.warn(error)
  }

  /** Once for each code: a fault that repeats on every request must not flood the log. */
  private warn(error: OutputCacheError): void {
    if (this.warned.has(error.code)) return
    this.warned.add(error.code)
    process.emitWarning(error.message, {
      type: 'OutputCacheWarning',
      code: error.code,
    })
  }
}

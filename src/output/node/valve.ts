import type { CacheContext } from '../request/context.js'
import { methodsOf, type Outlet } from './head.js'

export interface Filter extends Outlet {
  /** Node is about to write through methods that were saved earlier, so the head cannot wait. */
  giveWay(): void
}

/**
 * The place in a response's methods where its holes will be filled, if it gets any. It is there
 * before the handler runs, since `res.end(substitute('name'))` looks `end` up first.
 */
export class Valve {
  readonly outlet: Outlet
  filter: Filter | undefined
  /** The head has passed with an encoding, so no placeholder could be found in the body. */
  isEncoded = false

  constructor({ res }: CacheContext) {
    const methods = methodsOf(res)
    const { writeHead, write, end, flushHeaders, _implicitHeader } = methods
    this.outlet = { writeHead, write, end, flushHeaders }
    for (const name of ['writeHead', 'write', 'end', 'flushHeaders'] as const) {
      methods[name] = (...args) => {
        if (!res.headersSent) this.isEncoded = res.hasHeader('content-encoding')
        return (this.filter ?? this.outlet)[name].apply(res, args)
      }
    }
    if (!_implicitHeader) return
    methods._implicitHeader = () => {
      this.filter?.giveWay()
      _implicitHeader.call(res)
    }
  }
}

/** Call before a handler runs. A cache without substitutions leaves the response alone. */
export function openValve(context: CacheContext): void {
  if (context.services.settings.substitutions.size > 0)
    context.controls.valve ??= new Valve(context)
}

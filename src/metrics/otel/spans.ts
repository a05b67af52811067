import { context, createContextKey, type Span, trace } from '@opentelemetry/api'
import { fault, type Report } from '../../errors.js'
import { attempt } from '../../maybe-promise.js'
import type { Tracer } from '../../observe/observer.js'

const RESULT = 'output_cache.result'
const REASON = 'output_cache.reason'

/**
 * Where OpenTelemetry's HTTP instrumentation keeps the span of the whole request. The active span may
 * be that of one middleware, which ends before the response has a head.
 */
const RPC_METADATA = createContextKey('OpenTelemetry SDK Context Key RPC_METADATA')

/**
 * Takes the spans that are active when a request reaches the cache. Those that are active later may
 * be another request's: a handler can answer from the callback of a pool or a batch.
 */
export function spanTracer(report: Report): Tracer {
  const explained = new WeakSet<Span>()

  function mark(span: Span | undefined, result: string, reason: string | undefined): void {
    if (!span?.isRecording()) return
    span.setAttribute(RESULT, result)
    if (reason) explained.add(span)
    // An attribute cannot be removed, so a reason that no longer holds is emptied.
    if (explained.has(span)) span.setAttribute(REASON, reason ?? '')
  }

  const guard = <T>(work: () => T): T | undefined =>
    attempt<T | undefined>(
      work,
      (error) => void report(fault('ERR_OUTPUT_CACHE_LISTENER', 'Tracing', error)),
    ) as T | undefined

  return () =>
    guard(() => {
      const active = context.active()
      const span = trace.getSpan(active)
      const serverSpan = (active.getValue(RPC_METADATA) as { span?: Span } | undefined)?.span
      if (!span?.isRecording() && !serverSpan?.isRecording()) return undefined
      return (result, reason) =>
        guard(() => {
          mark(span, result, reason)
          if (serverSpan !== span) mark(serverSpan, result, reason)
        })
    })
}

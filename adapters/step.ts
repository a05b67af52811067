import type { ServerResponse } from 'node:http'
import type { Decision } from '../src/output/lifecycle.js'

/** Takes the core's decision, where handlers write to the response themselves. */
export function take(decision: Decision, res: ServerResponse, next: () => unknown): unknown {
  if (decision === 'pass' || (decision !== 'end' && decision.kind === 'render')) return next()
  if (decision === 'end') res.end()
  else decision.send()
  return undefined
}

import { executionAsyncResource } from 'node:async_hooks'

const held: { tick?: object } = {}

/**
 * Node's streams call `process.nextTick` several times for each request. When a collection in an idle
 * moment finds no tick object alive, V8 forgets their shape, and makes every later one the slow way,
 * for good. That costs a hit as much as all the cache's own work. One live object keeps the shape.
 */
export function keepTickShape(): void {
  process.nextTick(() => {
    held.tick ??= executionAsyncResource()
  })
}

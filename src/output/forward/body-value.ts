import type { BodyKind } from '../entry/entry.js'

/** A body that the framework holds as a value, and writes once all middleware has returned. */
export interface BodyValue {
  readonly kind: BodyKind
  /** All of it. */
  readonly bytes?: Buffer | undefined
  /** Feeds the bytes of a stream. With neither, they are taken as the framework writes them. */
  readonly spy?: (onChunk: (chunk: Buffer) => void, onEnd: (isComplete: boolean) => void) => void
  /** The stream is a file's, so none of the handler's code is still to run. */
  readonly isFile?: boolean
  /** The framework may write `bytes` in pieces, so `isInPlace` alone says whether it does. */
  readonly mayBeSplit?: boolean
  /** Whether outer middleware has left it in place. */
  isInPlace(): boolean
}

/** Whether the framework is writing the value that the handler left. `whole` is what it writes. */
export function isWritten(value: BodyValue, whole: Buffer | undefined, method: string): boolean {
  const { bytes, kind } = value
  if (value.mayBeSplit && !whole) return value.isInPlace()
  const isCompared = bytes !== undefined && method !== 'HEAD' && kind !== 'unset'
  return value.isInPlace() && (!isCompared || whole?.equals(bytes) === true)
}

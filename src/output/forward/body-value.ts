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
  /** The framework may write `bytes` in pieces, so that they cannot be compared. */
  readonly mayBeSplit?: boolean
}

/** Whether the framework is writing a value that is still in place. `whole` is what it writes. */
export function isWritten(value: BodyValue, whole: Buffer | undefined, method: string): boolean {
  const { bytes, kind } = value
  // Not a body as it stands. Outer middleware has made it one, or the framework reports it.
  if (kind === 'json' && !bytes) return false
  if (value.mayBeSplit && !whole) return true
  const isCompared = bytes !== undefined && method !== 'HEAD' && kind !== 'unset'
  return !isCompared || whole?.equals(bytes) === true
}

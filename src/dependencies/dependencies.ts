import { fault, type Report } from '../errors.js'
import { all, andThen, attempt, isPromise, type MaybePromise } from '../maybe-promise.js'
import type { Layers } from '../store/layers.js'
import { Files } from './files.js'
import type { Dependency, Sources } from './options.js'
import type { ChangeSource } from './source.js'

/** A dependency, with the state that it had when the entry was made. */
export type Stamped = readonly [...Dependency, stamp: string]

/** What some data items, and all that they were made from, add up to. */
export interface Lineage {
  /** The tags whose invalidation ends one of them. */
  readonly tags: readonly string[]
  readonly stamps: readonly Stamped[]
  /** When the first of them expires. */
  readonly expiresAt: number
}

/** The version of a data item, or `undefined` if it is gone or its own dependencies have changed. */
export type ParentVersion = (region: string, key: string) => MaybePromise<number | undefined>

/** Milliseconds that a request waits for a change source. */
const SOURCE_TIMEOUT = 1000

/** What a write or removal of a data item invalidates. */
export function keyTag(region: string, key: string): string {
  return `k${region.length}:${region}${key}`
}

/**
 * Two things keep an entry in step with what it depends on. Its tags carry the news of a change to
 * every process, and stop the store of a render under way. Its stamps, checked on each hit, catch
 * what no process was there to hear.
 */
export class Dependencies {
  private readonly files: Files
  /** The changes of this turn, to go out as one invalidation. */
  private readonly changes = new Set<string>()
  private readonly fileListeners = new Set<(path: string) => void>()

  constructor(
    readonly known: Sources,
    private readonly layers: Layers,
    private readonly parentVersion: ParentVersion,
    private readonly report: Report,
  ) {
    this.files = new Files({
      touched: (path) => {
        for (const listener of this.fileListeners) listener(path)
      },
      report: (error) => this.fail(error),
    })
    for (const [kind, sources] of [
      ['sql', known.databases],
      ['custom', known.sources],
    ] as const) {
      for (const [scope, source] of sources) {
        const changed = (name?: string): void => this.invalidate(sourceTag(kind, scope, name))
        source.open({ changed, report: (error) => this.fail(error) })
      }
    }
  }

  /** A file has none: each host has its own copy, and goes by the stamp. */
  tagsOf([kind, scope, name]: Dependency | Stamped): string[] {
    if (kind === 'file') return []
    if (kind === 'key') return [keyTag(scope, name)]
    const names = this.sourceOf(kind, scope)?.namesOf?.(name) ?? [name]
    return [sourceTag(kind, scope), ...names.map((each) => sourceTag(kind, scope, each))]
  }

  /**
   * The present state of each dependency, or `undefined` where a parent is missing, a source cannot
   * tell, or a file has changed after `startedAt`, the real time at which the entry's making began.
   */
  stamp(
    dependencies: readonly Dependency[],
    startedAt?: number,
  ): MaybePromise<Stamped[] | undefined> {
    const stamps = dependencies.map((each) =>
      this.ask(() => this.stampOf(each, startedAt), undefined),
    )
    return andThen(all(stamps), (texts) =>
      texts.includes(undefined)
        ? undefined
        : dependencies.map((each, index): Stamped => [...each, texts[index] as string]),
    )
  }

  /** Whether nothing has changed since the stamps were taken. A fault is reported, and counts as a change. */
  areCurrent(stamps: readonly Stamped[]): MaybePromise<boolean> {
    if (stamps.length === 0) return true
    const answers = stamps.map((each) => this.ask(() => this.isCurrent(each), false))
    return andThen(all(answers), (each) => each.every(Boolean))
  }

  /** Calls `listener` when a file may have changed, or is no longer watched. Returns its undoing. */
  onFile(listener: (path: string) => void): () => void {
    this.fileListeners.add(listener)
    return () => this.fileListeners.delete(listener)
  }

  /** Stops watching files. The next hit that needs a watcher starts it again. */
  releaseFiles(): void {
    this.files.release()
  }

  async close(): Promise<void> {
    this.fileListeners.clear()
    this.files.close()
    const sources = [...this.known.databases.values(), ...this.known.sources.values()]
    await Promise.all(
      sources.map((source) =>
        attempt(
          () => source.close?.(),
          (error) => this.fail(error),
        ),
      ),
    )
  }

  private invalidate(tag: string): void {
    if (this.changes.size === 0) queueMicrotask(() => this.flush())
    this.changes.add(tag)
  }

  private flush(): void {
    const tags = [...this.changes]
    this.changes.clear()
    attempt<unknown>(
      () => this.layers.invalidate(tags, false),
      (error) => this.fail(error),
    )
  }

  private stampOf(
    [kind, scope, name]: Dependency,
    startedAt: number | undefined,
  ): MaybePromise<string | undefined> {
    if (kind === 'file') return this.files.stamp(name, startedAt)
    if (kind === 'key')
      return andThen(this.parentVersion(scope, name), (version) => version?.toString())
    const source = this.sourceOf(kind, scope)
    return source?.stamp ? source.stamp(name) : ''
  }

  private isCurrent([kind, scope, name, stamp]: Stamped): MaybePromise<boolean> {
    if (kind === 'file') return this.files.isCurrent(name, stamp)
    if (kind === 'key')
      return andThen(this.parentVersion(scope, name), (version) => version?.toString() === stamp)
    // Without the source, this process would never hear of a change.
    const source = this.sourceOf(kind, scope)
    return source !== undefined && (source.isCurrent?.(name, stamp) ?? true)
  }

  private sourceOf(kind: 'sql' | 'custom', scope: string): ChangeSource | undefined {
    return (kind === 'sql' ? this.known.databases : this.known.sources).get(scope)
  }

  private ask<T>(question: () => MaybePromise<T>, fallback: T): MaybePromise<T> {
    return attempt(
      () => withinTimeout(question()),
      (error) => {
        this.fail(error)
        return fallback
      },
    )
  }

  private fail(error: unknown): void {
    const wrapped = fault('ERR_OUTPUT_CACHE_DEPENDENCY', 'A dependency', error)
    if (wrapped.code !== 'ERR_OUTPUT_CACHE_UNAVAILABLE') this.report(wrapped)
  }
}

/** Trimmed, as the name in a dependency is. */
function sourceTag(kind: 'sql' | 'custom', scope: string, name?: string): string {
  return `${kind === 'sql' ? 'q' : 'c'}${scope}${name === undefined ? '' : `:${name.trim()}`}`
}

function withinTimeout<T>(answer: MaybePromise<T>): MaybePromise<T> {
  if (!isPromise(answer)) return answer
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`no answer in ${SOURCE_TIMEOUT} ms`)),
      SOURCE_TIMEOUT,
    )
    Promise.resolve(answer)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer))
  })
}

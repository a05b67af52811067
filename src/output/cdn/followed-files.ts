import type { Dependencies } from '../../dependencies/dependencies.js'
import { POLL_INTERVAL } from '../../dependencies/files.js'
import type { Clock } from '../../store/clock.js'

/** Paths followed at once. A page that needs one more gives the CDN no lifetime. */
const MAX_PATHS = 4096

/** A path, and the stamp that it had when a page was rendered. */
export type FileStamp = readonly [path: string, stamp: string]

interface Followed {
  /** `undefined` until the path has been read. */
  stamp: string | undefined
  until: number
  isReading: boolean
  /** It may have changed since the present reading began. */
  isTouched: boolean
}

/**
 * Notices changes to the files that the CDN's pages depend on. The server's own pages need no such
 * thing, since each hit checks their stamps, but the CDN's hits never reach the server.
 */
export class FollowedFiles {
  /** When any watched file may last have changed, on the monotonic clock. */
  touchedAt: number = Number.NEGATIVE_INFINITY
  private readonly paths = new Map<string, Followed>()
  private readonly timer: NodeJS.Timeout

  constructor(
    private readonly dependencies: Dependencies,
    private readonly now: Clock,
    private readonly changed: (path: string) => void,
  ) {
    dependencies.onFile((path) => {
      this.touchedAt = performance.now()
      void this.read(path)
    })
    this.timer = setInterval(() => void this.poll(), POLL_INTERVAL).unref()
  }

  hasRoomFor(paths: readonly string[]): boolean {
    return this.paths.size + paths.filter((path) => !this.paths.has(path)).length <= MAX_PATHS
  }

  /** Follows the files until that time. Returns false where there is no room for them. */
  follow(files: readonly (FileStamp | readonly [path: string])[], until: number): boolean {
    if (!this.hasRoomFor(files.map(([path]) => path))) return false
    for (const [path, stamp] of files) {
      const known = this.paths.get(path)
      const followed = known ?? { stamp, until, isReading: false, isTouched: false }
      followed.until = Math.max(followed.until, until)
      this.paths.set(path, followed)
      if (known && (stamp === undefined || stamp === known.stamp)) continue
      // The page is newer than the last reading, or older. Either way the CDN may hold an old one.
      if (stamp !== undefined) this.note(path, followed, stamp)
      void this.read(path)
    }
    return true
  }

  close(): void {
    clearInterval(this.timer)
    this.paths.clear()
  }

  /** Asking keeps a path's watchers alive, and reads the disk only where it has none. */
  private async poll(): Promise<void> {
    for (const [path, { stamp = '', until }] of this.paths) {
      if (until < this.now()) this.paths.delete(path)
      else if (!(await this.dependencies.areCurrent([['file', '', path, stamp]])))
        await this.read(path)
    }
  }

  private async read(path: string): Promise<void> {
    const followed = this.paths.get(path)
    if (!followed) return
    followed.isTouched = true
    if (followed.isReading) return
    followed.isReading = true
    while (followed.isTouched && this.paths.has(path)) {
      followed.isTouched = false
      // Not from within a watcher's release, which this would undo.
      await Promise.resolve()
      const stamps = await this.dependencies.stamp([['file', '', path]])
      // A path that cannot be read counts as changed, once.
      this.note(path, followed, stamps?.[0]?.[3] ?? 'unreadable')
    }
    followed.isReading = false
  }

  private note(path: string, followed: Followed, stamp: string): void {
    const hasChanged = followed.stamp !== undefined && followed.stamp !== stamp
    followed.stamp = stamp
    if (hasChanged && this.paths.has(path)) this.changed(path)
  }
}

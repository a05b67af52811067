/** Where in the app's code a header or cookie is read. */

import { isAbsolute, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { setNewest } from './tally.js'

/** Enough to get past a framework and a few libraries. */
const MAX_FRAMES = 40
const MAX_PLACE_LENGTH = 300
/** Names of one route. */
const MAX_NAMES = 100
/** A logger's copy of all headers looks like a read until it is over, so a stack may be in vain. */
const MAX_TRIES = 4

/** `at name (file:1:2)` or `at file:1:2`. A file's name may hold parentheses. */
const FRAME = /^\s*at (?:.*? \((.+):(\d+):\d+\)|(?:async )?(.+):(\d+):\d+)$/
/** What follows the package's folder in the name of this file. */
const THIS_FILE = /(dist\/(esm|cjs)\/)?src\/inspector\/advice\/places\.[jt]s$/
const OWN_FOLDER = /^(dist\/(esm|cjs)\/)?(src|adapters)\//

/** The places of one route's reads. Once a read has joined the key, its name costs no more stacks. */
export class Places {
  private readonly found = new Map<string, string | undefined>()
  private readonly tries = new Map<string, number>()

  /** Call at the moment of a read. The result is for a read that counts, and gives its place. */
  locate(input: string): () => string | undefined {
    const { found, tries } = this
    if (found.has(input) || found.size >= MAX_NAMES) return () => found.get(input)
    const tried = tries.get(input) ?? 0
    const hasRoom = tries.has(input) || tries.size < MAX_NAMES
    const stack = tried < MAX_TRIES && hasRoom ? captureStack() : undefined
    if (stack !== undefined) tries.set(input, tried + 1)
    return () => {
      if (found.has(input)) return found.get(input)
      // Copies have used up the tries. Now that the name is known to count, it gets new ones.
      if (stack === undefined) setNewest(tries, input, 0, MAX_NAMES)
      else if (found.size < MAX_NAMES) found.set(input, placeIn(stack))
      return found.get(input)
    }
  }
}

/** As text, since that is where Node applies source maps. */
function captureStack(): string {
  const limit = Error.stackTraceLimit
  // `Reflect.set` does not throw under `--frozen-intrinsics`.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES)
  try {
    return String(new Error().stack)
  } finally {
    Reflect.set(Error, 'stackTraceLimit', limit)
  }
}

/** The app's first frame, or else a library's, as `file:line`. The top frame is this file's. */
export function placeIn(stack: string): string | undefined {
  const frames = stack.split('\n').flatMap((text) => {
    const [, named, namedLine, file = named, line = namedLine] = FRAME.exec(text) ?? []
    return file === undefined || /^(node:|eval at )/.test(file)
      ? []
      : [{ file: pathOf(file), line }]
  })
  const end = frames[0]?.file.search(THIS_FILE) ?? -1
  // In a bundle without a source map, the package's frames cannot be told from the app's.
  if (end < 0) return undefined
  const root = frames[0]?.file.slice(0, end) ?? ''
  const outside = frames.filter(
    ({ file }) => !(file.startsWith(root) && OWN_FOLDER.test(file.slice(end))),
  )
  const frame = outside.find(({ file }) => !file.includes('/node_modules/')) ?? outside[0]
  return frame && `${shortened(frame.file)}:${frame.line}`.slice(-MAX_PLACE_LENGTH)
}

function pathOf(file: string): string {
  return (file.startsWith('file:///') ? fileURLToPath(file) : file).replaceAll('\\', '/')
}

function shortened(file: string): string {
  const inside = isAbsolute(file) ? relative(process.cwd(), file) : file
  return inside.startsWith('..') ? file : inside
}

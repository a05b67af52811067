import type { Profiler, Runtime } from 'node:inspector'

const TOP = 40

/** Self time by owner and by function, as shares of the main thread's time that was not idle. */
export function summarise({ nodes, samples = [], timeDeltas = [] }: Profiler.Profile): string {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]))
  // Starting the profiler walks the heap, which is no part of a request.
  const ofProfiler = new Set(
    nodes
      .filter(({ callFrame }) => callFrame.url.startsWith('node:inspector'))
      .flatMap(({ id, children = [] }) => [id, ...children]),
  )
  const busy = samples.flatMap((id, index) => {
    const frame = frames.get(id)
    if (!frame || frame.functionName === '(idle)' || ofProfiler.has(id)) return []
    return { frame, time: timeDeltas[index] ?? 0 }
  })
  const total = busy.reduce((sum, { time }) => sum + time, 0)

  function sharesBy(nameOf: (frame: Runtime.CallFrame) => string): string {
    const times = new Map<string, number>()
    for (const { frame, time } of busy) {
      const name = nameOf(frame)
      times.set(name, (times.get(name) ?? 0) + time)
    }
    return [...times]
      .sort(([, a], [, b]) => b - a)
      .slice(0, TOP)
      .map(([name, time]) => `${((100 * time) / total).toFixed(1).padStart(6)}%  ${name}`)
      .join('\n')
  }
  return `By owner\n${sharesBy(ownerOf)}\n\nBy function\n${sharesBy(functionOf)}\n`
}

function ownerOf({ url, functionName }: Runtime.CallFrame): string {
  if (!url) return functionName.startsWith('(') ? functionName : 'native code'
  if (url.startsWith('node:')) return 'Node'
  const library = /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)?.[1]
  return library ?? (url.includes('/dist/esm/') ? 'http-output-cache' : 'the app')
}

function functionOf({ url, functionName, lineNumber }: Runtime.CallFrame): string {
  const file = url.replace(/.*\/node_modules\/|.*\/(?=dist\/)/, '')
  return `${functionName || '(anonymous)'}  ${file && `${file}:${lineNumber + 1}`}`
}

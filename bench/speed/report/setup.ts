import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { cpus, totalmem, type } from 'node:os'
import type { Plan } from '../measure.js'
import { CORES, locate } from '../processes.js'

const PACKAGES = [
  ...['express', 'koa', 'fastify', 'hono', '@nestjs/core', 'ioredis'],
  ...['apicache', 'apicache-plus', 'route-cache', 'koa-cash'],
  ...['fastify-lcache', '@nestjs/cache-manager'],
]

function packageVersion(name: string): string {
  const manifest = new URL(`../../../node_modules/${name}/package.json`, import.meta.url)
  return `${name} ${JSON.parse(readFileSync(manifest, 'utf8')).version}`
}

function programVersion(name: string, program: string, flag: string): string[] {
  const file = locate(program)
  return file ? [`${name} ${/\d+\.\d+\.\d+/.exec(spawnSync(file, [flag]).output.join(''))}`] : []
}

/** The hardware, settings and versions that a set of figures belongs to. */
export function describeSetup({ rounds, seconds }: Plan): string {
  const versions = [
    `Node ${process.versions.node}`,
    ...PACKAGES.map(packageVersion),
    ...programVersion('Redis', 'redis-server', '--version'),
    ...programVersion('Varnish', 'varnishd', '-V'),
  ]
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`
  return [
    `${cpus()[0]?.model}, ${cpus().length} cores, ${memory}, ${type()}.`,
    CORES ? 'The server has one core; the load and Redis share another.' : 'No process is pinned.',
    `Medians of ${rounds} windows of ${seconds} s.\n${versions.join(', ')}.`,
  ].join(' ')
}

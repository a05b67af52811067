import { createHash } from 'node:crypto'
import { keyDigest, type Names } from '../names.js'
import { GAPS } from './script-gaps.js'
import { RECORDS } from './script-records.js'

/** The operations that change items, and tell the subscribers. */
export type Change = 'write' | 'delete' | 'invalidate'

export type Operation =
  'read' | 'forget' | 'mark' | 'touch' | 'sweep' | 'keys' | 'lease' | 'release' | 'beat'

export const STATUS = { done: 0, wasGarbage: 1, isBehind: 2 } as const

/** The last part of the script: what the store asks of the registry. */
const OPERATIONS = `
local RECENT_TAGS = 10000
-- 'caughtUpTo' is the epoch up to which the caller has looked for changes that this server lacks.
local operation, caughtUpTo = ARGV[1], tonumber(ARGV[5])
local ops = { repair = repair }

-- Changes whenever this server runs an invalidation, the only operation that trims by rank.
-- No key holds it, so it can vouch for a mark that has outlived an empty registry.
local function witness()
  local trims = info('commandstats', 'cmdstat_zremrangebyrank:(calls=%d+,usec=%d+)')
  return trims and state.server ~= '' and state.server .. trims or ''
end

local function isOvertaken(tags, epoch, position, witnessed)
  if epoch ~= state.epoch or position < tonumber(call('ZSCORE', recent, '')) then
    return witnessed == '' or witnessed ~= witness()
  end
  if position >= state.invalidated then return false end
  for tag in eachTag(tags) do
    if tonumber(call('ZSCORE', recent, tag) or 0) > position then return true end
  end
  return false
end

local function lifetime(entry)
  return math.max(1, math.ceil(math.min(entry.expiresAt, entry.keepUntil) - now))
end

local function schedule(entry)
  local ends = clock + lifetime(entry)
  call('ZADD', expiries, ends, 'i' .. entry.digest)
  if values == '' then return end
  if ends == NEVER then call('PERSIST', values .. entry.digest)
  else call('PEXPIREAT', values .. entry.digest, ends) end
end

function ops.read(digest)
  local entry = state and find(digest)
  if not entry then
    local isLeftOver = values ~= '' and call('EXISTS', values .. digest) == 1
    if isLeftOver then call('UNLINK', values .. digest) end
    return {}
  end
  local head = struct.pack('>dddc16', entry.version, entry.expiresAt, entry.staleAt, entry.id)
  if values == '' then return { head } end
  local value = redis.pcall('GET', values .. digest)
  return { head, type(value) == 'string' and value or '' }
end

-- Removes an entry whose value is of no use. Answers 0 if the key has been written since.
function ops.forget(digest, id)
  local entry = state and readEntry(digest)
  if entry and entry.id ~= id then return { 0 } end
  if entry then drop(entry) end
  return { 1 }
end

-- 'ago' is in microseconds.
function ops.mark(ago)
  ignoreMemoryLimit()
  open()
  if not state.witness then
    state.witness = witness()
    if state.witness == '' then
      -- A command that has never run has no statistics.
      call('ZREMRANGEBYRANK', recent, 1, 0)
      state.witness = witness()
    end
  end
  local position = state.position
  if ago ~= '0' then
    local oldest = tonumber(call('ZSCORE', recent, ''))
    position = math.max(oldest, math.min(position, micros - ago))
  end
  return { struct.pack('>ddd', state.epoch, position, clock), state.witness }
end

function ops.write(channel, text, digest, key, id, tags, numbers, witnessed, ifVersion, value)
  local epoch, position, notAfter, version, expiresAt, keepUntil, staleAt =
    struct.unpack('>ddddddd', numbers)
  open()
  -- The first write, and one that a server out of memory refuses.
  call('ZADD', expiries, 0, '')
  local earlier = find(digest)
  -- ioredis sends a command again if the connection broke before the reply.
  if earlier and earlier.id == id then return { struct.pack('>d', earlier.version) } end
  if ifVersion ~= '' and tonumber(ifVersion) ~= (earlier and earlier.version) then
    return { '', 'conflict' }
  end
  if clock > notAfter or isOvertaken(tags, epoch, position, witnessed) then
    return { '', 'invalidated' }
  end

  if earlier then drop(earlier) end
  local entry = {
    digest = digest, position = tick(), version = version, expiresAt = expiresAt,
    keepUntil = keepUntil, staleAt = staleAt, id = id, tags = tags,
  }
  if version == 0 then
    entry.version = math.max(entry.position, earlier and earlier.version + 1 or 0)
  end
  for tag in eachTag(tags) do
    local users, hard, soft, softAt = readTag(tag)
    -- A new record vouches for no earlier entry.
    writeTag(tag, (users or 0) + 1, hard or entry.position, soft or 0, softAt or 0)
  end
  writeEntry(entry)
  call('HSET', index, 'k' .. digest, key)
  if values ~= '' then call('SET', values .. digest, value) end
  schedule(entry)
  tidy(4, 2)
  announce(channel, text .. key)
  if isData(entry) then state.changed = serial() end
  return { struct.pack('>d', entry.version) }
end

function ops.touch(digest, version, expiresAt)
  ignoreMemoryLimit()
  local entry = state and find(digest)
  if not entry or entry.version ~= tonumber(version) then return {} end
  entry.expiresAt = tonumber(expiresAt)
  writeEntry(entry)
  schedule(entry)
  isChanged = true
  return { entry.id, struct.pack('>d', lifetime(entry)) }
end

function ops.delete(channel, text, digest, ifVersion)
  ignoreMemoryLimit()
  open()
  local entry = find(digest)
  if entry and ifVersion ~= '' and entry.version ~= tonumber(ifVersion) then return { 0 } end
  if entry then drop(entry) end
  -- Also without an entry: the layers above may keep an item for longer than this one.
  announce(channel, text)
  if entry and isData(entry) then state.changed = serial() end
  return { entry and 1 or 0 }
end

function ops.invalidate(channel, text, tags, softSince)
  ignoreMemoryLimit()
  open()
  local position = tick()
  state.invalidated, state.witness = position, nil
  for tag in eachTag(tags) do
    call('ZADD', recent, position, tag)
    local users, hard, soft, softAt = readTag(tag)
    if users and softSince == '' then writeTag(tag, users, position, soft, softAt)
    elseif users then writeTag(tag, users, hard, position, tonumber(softSince)) end
  end
  local excess = math.max(0, call('ZCARD', recent) - 1 - RECENT_TAGS)
  local forgotten = call('ZRANGE', recent, excess, excess, 'WITHSCORES')[2]
  call('ZREMRANGEBYRANK', recent, 1, excess)
  call('ZADD', recent, forgotten, '')
  announce(channel, text)
  state.changed = serial()
  return {}
end

-- Answers where to go on, or nothing at the end.
function ops.sweep(cursor)
  ignoreMemoryLimit()
  if not state then return {} end
  return { sweep(tonumber(cursor), 100) }
end

function ops.keys(cursor)
  local page = call('HSCAN', index, cursor, 'MATCH', 'k*', 'COUNT', 1000)
  local result = { page[1] }
  for at = 2, #page[2], 2 do table.insert(result, page[2][at]) end
  return result
end

-- 'h' and the holder, or 'w' for a waiver.
local function readLease(field)
  return tonumber(call('ZSCORE', expiries, field) or 0) > clock and call('HGET', index, field)
end

local function writeLease(field, lease, duration)
  call('HSET', index, field, lease)
  call('ZADD', expiries, clock + duration, field)
end

function ops.lease(digest, holder, duration)
  ignoreMemoryLimit()
  open()
  tidy(2, 1)
  local lease = readLease('l' .. digest)
  if lease == 'w' then return { 'waived' } end
  if lease and lease ~= 'h' .. holder then return { 'held' } end
  writeLease('l' .. digest, 'h' .. holder, duration)
  return { 'acquired' }
end

function ops.release(digest, holder, waiver)
  ignoreMemoryLimit()
  if state and readLease('l' .. digest) == 'h' .. holder then
    open()
    writeLease('l' .. digest, 'w', waiver)
  end
  return {}
end

-- Never makes or prolongs the registry, so an idle cache leaves nothing behind. A probe is a beat
-- without a text.
function ops.beat(channel, text)
  ignoreMemoryLimit()
  if state then tidy(64, 16) end
  local born, sent = state and state.born or 0, state and state.sent or 0
  message = { channel, string.format('%.0f %.0f ', born, sent) .. text }
  return { struct.pack('>d', micros / 1000) }
end

-- Some servers let a script reach only the slot or shard of its declared keys. That would fail for
-- some values and not for others, so a probe tries enough names to meet every shard.
if operation == 'beat' and ARGV[7] == '' and values ~= '' then
  for name = 1, 64 do
    local found = redis.pcall('EXISTS', values .. name)
    if type(found) == 'table' then return redis.error_reply('OUTOFREACH ' .. found.err) end
  end
end

local status = ${STATUS.done}

local function run()
  load()
  local result
  if state and keepsData() and caughtUpTo ~= state.epoch and operation ~= 'repair' then
    status, result = ${STATUS.isBehind}, describeGaps(readGaps())
  else
    result = ops[operation](unpack(ARGV, 6))
  end
  if isChanged then save() end
  return result
end

local ok, result = pcall(run)
if not ok then
  local problem = type(result) == 'table' and result.err or tostring(result)
  if not (string.find(problem, 'WRONGTYPE') or string.find(problem, '^@?user_script:%d+: ')) then
    return redis.error_reply(problem)
  end
  call('UNLINK', index, expiries, recent)
  isChanged, status = false, ${STATUS.wasGarbage}
  result = run()
end
if message then call('PUBLISH', message[1], message[2]) end
local announced = message and operation ~= 'beat' and serial() or nil
return { result, orphans, status, state and state.changed or 0, announced }
`

/** Dragonfly refuses a script the keys that it was not given, unless its first line asks for them. */
const FLAGS = '--!df flags=allow-undeclared-keys'

export interface Script {
  readonly source: string
  readonly sha: string
}

/**
 * One script for every operation. A server that does not know it is one that the fleet has not
 * used yet, so the call that brings the source also checks whose registry it finds there. The last
 * line makes each cache on a server bring its own.
 */
export function scriptFor({ channel }: Names): Script {
  const source = `${FLAGS}${RECORDS}${GAPS}${OPERATIONS}-- ${keyDigest(channel)}`
  return { source, sha: createHash('sha1').update(source).digest('hex') }
}

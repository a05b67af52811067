import { OUTPUT_TAG } from '../../tags.js'
import { tagDigests } from '../names.js'

/**
 * The part of the script that keeps removed data items from returning with another server.
 *
 * Each takeover leaves a gap in the serials: after `from`, the last that the server has, and before
 * `to`, the new epoch. A change whose serial lies in a gap was lost. Repeating it ends the entries
 * that it concerned and that are older than `to`, so it can be repeated late or twice. `repeated`
 * holds such serials until `from` has moved past them.
 */
export const GAPS: string = `
local PAGES, MAX_REPEATED = '${tagDigests([OUTPUT_TAG])}', 20000

local function describeGaps(gaps)
  local description = { state.epoch }
  for _, gap in ipairs(gaps) do
    table.insert(description, gap.from)
    table.insert(description, gap.to)
  end
  return description
end

local function gapAround(gaps, lost)
  for _, gap in ipairs(gaps) do
    if gap.from < lost and lost < gap.to then return gap end
  end
end

-- Ends the subject's entries that are older than 'position'. Answers whether there may have been any.
local function endOlder(subject, position)
  local kind, digests = string.sub(subject, 1, 1), string.sub(subject, 2)
  if kind == 'i' then
    local entry = readEntry(digests)
    if not (entry and entry.position < position and stands(entry)) then return false end
    drop(entry)
    return true
  end
  local hasEnded = false
  for tag in eachTag(digests) do
    local users, hard, soft, softAt = readTag(tag)
    if users and hard < position then
      writeTag(tag, users, position, soft, softAt)
      state.invalidated, hasEnded = math.max(state.invalidated, position), true
    end
  end
  return hasEnded
end

-- Takes serials and subjects in turn. 'unnamed' is a serial up to which changes were lost that
-- nobody can name: any data item may have been their subject.
local function repair(channel, text, unnamed, ...)
  ignoreMemoryLimit()
  if not (state and keepsData()) then return {} end
  local gaps, changes, hasEnded = readGaps(), { ... }, false
  for at = 1, #changes, 2 do
    local lost = tonumber(changes[at])
    local gap = gapAround(gaps, lost)
    if gap then
      hasEnded = endOlder(changes[at + 1], gap.to) or hasEnded
      if lost - gap.from <= MAX_REPEATED then gap.repeated[lost] = true end
      while gap.repeated[gap.from + 1] do
        gap.from = gap.from + 1
        gap.repeated[gap.from] = nil
      end
    end
  end
  local gap = unnamed ~= '' and gapAround(gaps, tonumber(unnamed))
  if gap then
    hasEnded = endOlder('t' .. DATA, gap.to) or hasEnded
    gap.from, gap.repeated = gap.to, {}
  end
  call('HSET', index, 'g', cmsgpack.pack(gaps))
  if hasEnded then
    -- A process that knew of no loss may have copied those items, or have made pages from them.
    local position = tick()
    endOlder('t' .. PAGES, position)
    call('ZADD', recent, position, 't' .. PAGES)
    announce(channel, text)
    state.invalidated, state.changed, state.witness = position, serial(), nil
  end
  isChanged = true
  return describeGaps(gaps)
end
`

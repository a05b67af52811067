-- wrk's script. Arguments: the order of pages, their number, and a number that no other run has.
function init(args)
  local order, pages, run = args[1], tonumber(args[2]), args[3]
  local head, middle, tail = wrk.format():match("^(.-)PAGE(.-)VISITOR(.*)$")
  local sent, total, bounds = 0, 0, {}
  for page = 0, pages - 1 do
    total = total + 1 / (page + 1)
    bounds[page] = total
  end
  math.randomseed(tonumber(run))

  local next_page = ({
    ["in-turn"] = function() return sent % pages end,
    new = function() return run .. "-" .. sent end,
    zipf = function()
      local point, page = math.random() * total, 0
      while bounds[page] < point do page = page + 1 end
      return page
    end,
  })[order]

  request = function()
    sent = sent + 1
    return head .. next_page() .. middle .. math.random(1e8, 1e9 - 1) .. tail
  end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"responses":%d,"bytes":%d,"seconds":%f,"p99":%f,"errors":%d}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
    e.connect + e.read + e.write + e.status + e.timeout))
end

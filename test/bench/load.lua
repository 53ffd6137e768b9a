-- The requests of a load, for wrk. `{n}` in the path and the body stands for a number below COUNT:
-- a random one or, if FIRST is set, the next. Line n + 1 of the file TOKENS authorises that request.
-- `{m}` is the number after `{n}`. With THEN, each new Location in an answer gets a POST with that after it.
local env = os.getenv
local method, path, body = env("METHOD"), env("TARGET"), env("BODY")
local count, keys = tonumber(env("COUNT")), env("KEY_PREFIX")
local first = tonumber(env("FIRST"))
local suffix = env("THEN")
local tokens, sent, seen, due = {}, 0, {}, {}

function init()
  math.randomseed(tonumber(env("SEED")))
  for line in io.lines(env("TOKENS") or "/dev/null") do tokens[#tokens + 1] = line end
end

if suffix then
  function response(_, headers)
    local location = headers["location"]
    if location and not seen[location] then seen[location], due[#due + 1] = true, location .. suffix end
  end
end

function request()
  if #due > 0 then return wrk.format("POST", table.remove(due)) end
  -- wrk asks for one request before it starts, and does not send that.
  local n = first and first + sent - 1 or math.random(0, count - 1)
  sent = sent + 1
  local headers = {
    ["Content-Type"] = body and "application/json",
    ["Authorization"] = tokens[n + 1],
    ["Idempotency-Key"] = keys and keys .. sent,
  }
  return wrk.format(method, (path:gsub("{n}", n)), headers, body and (body:gsub("{n}", n):gsub("{m}", (n + 1) % count)))
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"successes":%d,"failures":%d,"seconds":%f,"medianMs":%f}\n',
    summary.requests - errors.status,
    errors.status + errors.connect + errors.read + errors.write + errors.timeout,
    summary.duration / 1e6,
    latency:percentile(50) / 1e3
  ))
end

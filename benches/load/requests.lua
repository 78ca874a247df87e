-- Sends the requests in a file in turn. They are parted by NUL bytes. The second argument is where to start.
local requests, at = {}, 0

function init(args)
  for text in assert(io.open(args[1])):read("*a"):gmatch("[^%z]+") do
    requests[#requests + 1] = text
  end
  at = tonumber(args[2])
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(summary)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  print("RESULT", summary.requests, summary.duration, errors.status, broken)
end

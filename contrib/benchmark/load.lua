-- For wrk: posts the lines of a file in turn. Arguments: file, pause in ms, count (0: no end).
local requests, sent, answered, limit = {}, 0, 0, 0

function init(args)
   for body in io.lines(args[1]) do
      requests[#requests + 1] = wrk.format("POST", nil, nil, body)
   end
   local pause = tonumber(args[2])
   limit = tonumber(args[3])
   -- wrk is slower when these are defined at all.
   if pause > 100 then -- or thousands of connections would all ask at one moment
      delay = function() return math.random(0, 2 * pause) end
   elseif pause > 0 then
      delay = function() return pause end
   end
   if limit > 0 then
      response = function()
         answered = answered + 1
         if answered == limit then
            wrk.thread:stop()
            print("finished")
            io.stdout:flush()
         end
      end
   end
end

function request()
   sent = sent + 1
   return requests[(sent - 1) % #requests + 1]
end

function done(summary, latency)
   local e = summary.errors
   print(string.format("result %d %d %d %d %d", summary.requests, summary.duration,
      latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status))
end

-- The world in which a TSP chunk runs. It sees the instrument and a harmless part of Lua, and has no way to files,
-- the operating system or Python: `get`, `set` and `call` are Python's, and stay out of its reach as upvalues.
local get, set, call, budget = ...

local paths = setmetatable({}, { __mode = "k" })

-- The instrument's own tables, such as buffers, reach Python as their paths.
local function by_path(value, ...)
  if select("#", ...) == 0 then return paths[value] or value end
  return paths[value] or value, by_path(...)
end

local function wrap(kind, ...)
  if kind == "values" then return ... end
  if kind == "error" then error(..., 0) end
  local path = ...
  if kind == "function" then
    return function(...)
      if select("#", ...) == 0 then return wrap(call(path)) end
      return wrap(call(path, by_path(...)))
    end
  end
  local node = setmetatable({}, {
    __index = function(_, key) return wrap(get(path .. "." .. tostring(key))) end,
    __newindex = function(_, key, value) wrap(set(path .. "." .. tostring(key), value)) end,
    __metatable = false,
  })
  paths[node] = "\0" .. path
  return node
end

-- Pattern matching is left out: it runs in C, where the instruction budget cannot stop it.
local strings = { format = string.format, len = string.len, sub = string.sub, upper = string.upper, lower = string.lower }
getmetatable("").__index = nil
local maths = {}
for name, value in pairs(math) do maths[name] = value end
maths.mod = math.fmod

local globals = setmetatable({
  assert = assert, error = error, ipairs = ipairs, next = next, pairs = pairs, tonumber = tonumber,
  tostring = tostring, type = type, unpack = unpack, math = maths, string = strings,
  table = { concat = table.concat, getn = table.getn, insert = table.insert, remove = table.remove },
}, { __index = function(_, name) return wrap(get(tostring(name))) end })

-- Returns 0, or the code and the text of an error.
return function(source, name)
  if string.byte(source, 1) == 27 then return -285, "precompiled code" end
  local chunk, problem = loadstring(source, "=line")
  if not chunk then return -285, problem end
  setfenv(chunk, globals)
  if name then
    globals[name] = setmetatable({ run = chunk }, { __call = function() return chunk() end })
    return 0, ""
  end
  debug.sethook(function() debug.sethook(); error("the script runs for too long", 0) end, "", budget)
  local ok, failure = pcall(chunk)
  debug.sethook()
  if ok then return 0, "" end
  return -286, type(failure) == "string" and failure or "error"
end

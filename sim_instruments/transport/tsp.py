"""Real Lua for the twins of TSP instruments, in a sandbox. A twin gives its commands as a tree of Python objects."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from lupa.lua51 import LuaError, LuaRuntime, lua_type

_INSTRUCTIONS = 5_000_000
_SECONDS = 5.0  # of the processor: one instruction may copy megabytes, or take a reading
_MEMORY = 32 << 20
_LONGEST_LIST = 200_000
_LONGEST_ERROR = 200
_NO_MEMORY = "not enough memory"
_STRINGS_AND_COMMENTS = re.compile(r"\"(?:\\.|[^\"\\])*+\"?|'(?:\\.|[^'\\])*+'?|(?:--)?\[\[(?s:.*?)(?:\]\]|\Z)|--.*")


class TspError(Exception):
    """A runtime error, which ends the chunk."""


@dataclass(frozen=True)
class Attribute:
    """A value that a script can read, and write if there is a `write`."""

    read: Callable[[], Any]
    write: Callable[[Any], None] | None = None


class Node:
    """A table of the instrument. Its members are constants, `Attribute`s, functions and other nodes."""

    def __init__(self, **members: Any) -> None:
        self.members = members

    def member(self, key: str) -> Any:
        return self.members.get(key)


class Interpreter:
    def __init__(self, root: Mapping[str, Any]) -> None:
        self._root = Node(**root)
        self._made = 0
        self._start()

    def _start(self) -> None:
        self._lua = LuaRuntime(
            encoding="latin-1",
            register_eval=False,
            register_builtins=False,
            unpack_returned_tuples=True,
            attribute_filter=_refuse,
            max_memory=_MEMORY,
        )
        source = files(__package__).joinpath("tsp.lua").read_text(encoding="ascii")
        ways_out = self._guarded(self._get), self._guarded(self._set), self._guarded(self._call)
        self._run = self._lua.execute(source, *ways_out, _INSTRUCTIONS, _SECONDS)

    def run(self, chunk: str, store_as: str | None = None) -> tuple[int, str] | None:
        """Run a chunk, or store it as a script. Returns the error to queue, if there is one."""
        operator = re.search("[#%]", _STRINGS_AND_COMMENTS.sub("", chunk))
        if operator:  # the instrument has Lua 5.0
            return -285, f"TSP Syntax error at line 1: unexpected symbol near `{operator[0]}'"
        try:
            code, text = self._run(chunk, store_as)
        except (LuaError, MemoryError):
            code = -286
            text = _NO_MEMORY
        if text == _NO_MEMORY:  # the scripts' variables go, or no command could ever be compiled again
            self._start()
        if not code:
            return None
        text = re.sub(r"[\x00-\x1f]", " ", text[:_LONGEST_ERROR])
        return code, f"TSP {'Syntax' if code == -285 else 'Runtime'} error at {text}"

    @staticmethod
    def _guarded(function: Callable[..., tuple[Any, ...]]) -> Callable[..., tuple[Any, ...]]:
        def guarded(*arguments: Any) -> tuple[Any, ...]:
            try:
                return function(*arguments)
            except (TspError, TypeError, ValueError, OverflowError) as error:  # the last three: a bad argument
                return "error", f"line:1: {error}"

        return guarded

    def _find(self, path: str) -> Any:
        found: Any = self._root
        for key in path.split("."):
            found = found.member(key) if isinstance(found, Node) else None
        return found

    def _get(self, path: str) -> tuple[Any, ...]:
        found = self._find(path)
        if isinstance(found, Node):
            return "node", path
        if callable(found):
            return "function", path
        if isinstance(found, Attribute):
            return "values", found.read()
        return "values", found

    def _set(self, path: str, value: Any) -> tuple[Any, ...]:
        found = self._find(path)
        if not isinstance(found, Attribute) or found.write is None:
            raise TspError(f"attempt to set read-only or unknown attribute {path}")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise TspError(f"{path} needs a number")
        found.write(value)
        return ("values",)

    def _call(self, path: str, *arguments: Any) -> tuple[Any, ...]:
        result = self._find(path)(*map(self._to_python, arguments))
        if isinstance(result, Node):
            self._made += 1
            name = f"made {self._made}"
            self._root.members[name] = result
            self._root.members.pop(f"made {self._made - 64}", None)  # Lua's collector cannot free them
            return "node", name
        if result is None:
            return ("values",)
        if isinstance(result, tuple):
            return "values", *result
        return "values", result

    def _to_python(self, value: Any) -> Any:
        if isinstance(value, str) and value.startswith("\0"):
            return self._find(value[1:])
        if lua_type(value) != "table":
            return value
        if len(value) > _LONGEST_LIST:
            raise TspError("the table is too long")
        # An instrument takes only lists of numbers, and a list of texts could be one huge text many times over.
        items = (value[i + 1] for i in range(len(value)))
        return [item if isinstance(item, int | float) else None for item in items]


def _refuse(_object: Any, name: Any, _setting: bool) -> None:
    raise AttributeError(name)

"""Replaying the calls of a recording.

As long as the traffic is as recorded, the real guards and drivers do the work, and this only keeps its place among the
calls. If the traffic differs although every call so far was the same, then a driver or a guard has changed. From there
on the calls are answered from the recording, so the sequences still see what they saw.
"""

import json
import logging
from collections.abc import Callable
from math import isclose
from pathlib import Path
from typing import Any

from .calls import CallListener, label_of_result
from .file import read_calls
from .player import Divergence, Player, side_by_side
from .stand_in import abilities_of, stand_in
from .values import Decoder, NoValueError, decode_error

_log = logging.getLogger(__name__)

Entry = dict[str, Any]
"""A line of the file, with its number as `line`."""


class CallReplay(CallListener):
    def __init__(self, path: Path, player: Player) -> None:
        super().__init__()
        self._path = path
        self._player = player
        self._decoder = Decoder()
        self._entries = read_calls(path)
        self._attributes: dict[str, Entry] = {}
        self._callbacks: dict[int, Callable[..., Any]] = {}
        self._next: Entry | None = None
        self._is_in_step = True
        """Whether every call so far was the recorded one."""
        self.is_answering = False
        """Whether the traffic has been given up."""
        self._advance()

    def finish(self, to_the_end: bool) -> str:
        """What is wrong with the end of the replay, if anything."""
        self._entries.close()
        if self.is_answering and to_the_end and self._next:
            return (
                f"{self._path}, line {self._next['line']}: the replay has ended, and the recording goes on with "
                f"{_describe(self._next)[:100]}; replay the campaign that was recorded"
            )
        return ""

    def _attribute(self, label: str, real: Any, name: str) -> Any:
        if not self.is_answering:
            with self._running(inside=True):
                value = getattr(real, name)
            return self._show(label, value)[1]
        if label not in self._attributes:
            raise self._differ(label)
        return self._outcome(label, self._attributes[label])

    def _call(self, label: str, asked: dict[str, Any], act: Callable[[], Any]) -> Any:
        came = {"do": "call", "name": label, "arguments": json.loads(json.dumps(asked))}
        self._follow(came)
        if self.is_answering:
            return self._answer(label)
        self._callback_failure = None
        try:
            outcome = act()
        except Divergence as difference:
            if not self._is_in_step:
                raise
            self._give_up_traffic(difference)
            return self._answer(label, failure=self._take_failure())
        except BaseException as error:
            if self.is_answering:
                return self._answer(label, failure=error)
            self._follow({"do": "return"})
            raise
        if self.is_answering:
            return self._answer(label)
        self._follow({"do": "return"})
        return self._show(label_of_result(label), outcome)[1]

    def _number(self, callback: Callable[..., Any]) -> int:
        number = super()._number(callback)
        self._callbacks[number] = callback
        return number

    def _calling_back(self, number: int, encoded: list[Any]) -> None:
        self._follow({"do": "back", "number": number})

    def _follow(self, came: Entry) -> None:
        """Move on by one entry, if that is what has just happened."""
        if self._is_in_step and self._next and _is_same_entry(self._next, came):
            self._advance()
        elif self.is_answering:
            raise self._differ(_describe(came))
        else:
            self._is_in_step = False

    def _answer(self, label: str, failure: BaseException | None = None) -> Any:
        """Do the rest of a call as it was recorded. `failure` is what a function that it called back has raised."""
        while self._next and self._next["do"] == "back" and not failure:
            entry = self._advance()
            try:
                self._callbacks[entry["number"]](*(self._revive("argument", each) for each in entry["values"]))
            except Divergence:
                raise
            except BaseException as error:
                failure = error
        if not self._next or self._next["do"] != "return":
            raise failure or self._differ(f"the end of {label}")
        entry = self._advance()
        if failure and ("raised" not in entry or entry["why"] == str(failure)):
            raise failure
        return self._outcome(label_of_result(label), entry)

    def _advance(self) -> Entry:
        """Returns the entry that was next. The attributes that were read after it are taken in."""
        passed = self._next or {"line": 0}
        if self.is_answering:
            self._player.skip_to(passed["line"])
        self._next = self._read()
        while self._next and self._next["do"] == "get":
            self._attributes[self._next["name"]] = self._next
            self._next = self._read()
        return passed

    def _read(self) -> Entry | None:
        """Each value is decoded as it is read, since a later one may point back to it."""
        entry = next(self._entries, None)
        if entry is None:
            return None
        try:
            entry["got"] = self._decode(entry.get("got"))
            if entry["do"] == "back":
                entry["values"] = [self._decode(each) for each in entry["arguments"]]
        except (NoValueError, ValueError, KeyError, TypeError) as error:
            if self.is_answering:
                raise self._player.fail(f"{self._path}, line {entry['line']}: it cannot be read ({error})") from error
            return None  # the traffic may still replay
        return entry

    def _decode(self, encoded: Any) -> Any:
        if isinstance(encoded, dict) and "parts" in encoded:
            return _Parts({key: self._decode(part) for key, part in encoded["parts"].items()})
        if isinstance(encoded, dict) and "can" in encoded:
            return _Abilities(encoded["can"])
        return self._decoder.decode(encoded)

    def _outcome(self, label: str, entry: Entry) -> Any:
        if "raised" in entry:
            raise decode_error(entry["raised"], entry["why"])
        return self._revive(label, entry["got"])

    def _revive(self, label: str, value: Any) -> Any:
        if isinstance(value, _Parts):
            return {key: self._revive(key, part) for key, part in value.items()}
        if not isinstance(value, _Abilities):
            return value
        known = self._stand_ins.get(label)
        if known is None or abilities_of(known) != value:
            self._stand_ins[label] = stand_in(label, value, None, self)
        return self._stand_ins[label]

    def _take_failure(self) -> BaseException | None:
        """The sequence's own error, if the traffic differs on the way down after it."""
        failure = self._callback_failure
        self._callback_failure = None
        return failure

    def _give_up_traffic(self, difference: Divergence) -> None:
        if not self.is_answering:
            self.is_answering = True
            self._player.give_up_traffic()
            _log.warning(
                "a driver or a guard has changed since the recording was made, so from here on they are left out, and "
                "the sequences get what they got then. %s",
                str(difference).replace("; replay the campaign that was recorded, or record it anew", ""),
            )

    def _differ(self, came: str) -> Divergence:
        self._is_in_step = False
        place = f"line {self._next['line']}" if self._next else "at its end"
        expected = _describe(self._next) if self._next else "nothing more"
        return self._player.fail(
            f"{self._path}, {place}: the replay differs in what is asked of the bench; {side_by_side(expected, came)}"
        )


class _Abilities(list[str]):
    """In the place of a thing that is no plain data."""


class _Parts(dict[str, Any]):
    """In the place of a dictionary that holds such things."""


def _is_same_entry(recorded: Entry, came: Entry) -> bool:
    if came["do"] == "call" and len(recorded.get("arguments", ())) != len(came["arguments"]):
        return False
    return all(_agree(recorded.get(key), value) for key, value in came.items())


def _agree(recorded: Any, now: Any) -> bool:
    """A table may have gained keys since, and the last digits of a number may differ."""
    if isinstance(recorded, dict) and isinstance(now, dict):
        return all(key in now and _agree(value, now[key]) for key, value in recorded.items())
    if isinstance(recorded, list) and isinstance(now, list):
        return len(recorded) == len(now) and all(map(_agree, recorded, now))
    if isinstance(recorded, int | float) and isinstance(now, int | float):
        return isclose(recorded, now, rel_tol=1e-9, abs_tol=1e-18)
    return bool(recorded == now)


def _describe(entry: Entry) -> str:
    if entry["do"] != "call":
        return "the end of the step" if entry["do"] == "return" else "a call back to the sequence"
    arguments = [
        json.dumps(value, ensure_ascii=False) if key.isdigit() else f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in entry["arguments"].items()
    ]
    return f"{entry['name']}({', '.join(arguments)})"

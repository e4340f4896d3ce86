"""Recording what a campaign and its sequences ask of the bench, and what they get: points, traces and readings.

With these a recording still replays after a driver or a guard has changed. They are the events of `who` = "calls":

- `call`: something was asked, by its `name` and `arguments`. Its `return` follows, with what it `got` or `raised`.
- `back`: meanwhile, the bench called a function that it had been given. That is how a sequence itself is called.
- `get`: an attribute was read, and had another value than the last time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from .file import CALLS
from .recorder import Recorder
from .stand_in import StandIn, abilities_of, is_stand_in, real_of, stand_in
from .values import ArgumentEncoder, Encoder, NoValueError, name_of


class CallListener:
    """What recording and replay have in common: it stands between the caller and the real thing."""

    def __init__(self) -> None:
        self._encoder = Encoder()
        self._stand_ins: dict[str, StandIn] = {}
        self._callback_numbers = count()
        self._callback_failure: BaseException | None = None
        self._is_inside = False
        """Whether the bench's own code is running. What that asks of itself is not recorded."""

    def overhear(self, label: str, function: Any) -> Any:
        """A stand-in for a function. Whatever it gives that is not plain data is a stand-in too."""
        return stand_in(label, ["__call__"], function, self)

    def attribute(self, label: str, real: Any, name: str) -> Any:
        if self._is_inside:
            return getattr(real, name)
        return self._attribute(f"{label}.{name}", real, name)

    def call(self, label: str, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if self._is_inside:
            return function(*arguments, **keywords)
        given = dict(enumerate(arguments)) | keywords
        asked = {str(key): _summary(value) for key, value in given.items()}
        real_arguments = [self._for_the_bench(value) for value in arguments]
        real_keywords = {name: self._for_the_bench(value) for name, value in keywords.items()}

        def act() -> Any:
            with self._running(inside=True):
                return function(*real_arguments, **real_keywords)

        return self._call(label, asked, act)

    def _attribute(self, label: str, real: Any, name: str) -> Any:
        raise NotImplementedError

    def _call(self, label: str, asked: dict[str, Any], act: Callable[[], Any]) -> Any:
        raise NotImplementedError

    def _calling_back(self, number: int, encoded: list[Any]) -> None:
        raise NotImplementedError

    def _number(self, callback: Callable[..., Any]) -> int:
        """The number by which the recording knows a function that is given to the bench."""
        return next(self._callback_numbers)

    def _for_the_bench(self, value: Any) -> Any:
        if not _is_callback(value):
            return real_of(value)
        number = self._number(value)

        def callback(*arguments: Any, **keywords: Any) -> Any:
            if not self._is_inside:  # the bench has only passed it on
                return value(*arguments, **keywords)
            shown = [self._show("argument", each) for each in arguments]
            self._calling_back(number, [encoded for encoded, _ in shown])
            try:
                with self._running(inside=False):
                    return real_of(value(*(seen for _, seen in shown), **keywords))
            except BaseException as error:
                self._callback_failure = error
                raise

        return callback

    def _show(self, label: str, value: Any) -> tuple[Any, Any]:
        """A value as it is recorded, and as the caller gets it."""
        value = real_of(value)
        try:
            return self._encoder.encode(value), value
        except (NoValueError, RecursionError):
            pass
        if type(value) is dict and all(isinstance(key, str) for key in value):
            parts, seen = {}, {}
            for key, item in value.items():
                parts[key], seen[key] = self._show(key, item)
            return {"parts": parts}, seen
        abilities = abilities_of(value)
        if label not in self._stand_ins or self._stand_ins[label]._real is not value:
            self._stand_ins[label] = stand_in(label, abilities, value, self)
        return {"can": abilities}, self._stand_ins[label]

    @contextmanager
    def _running(self, inside: bool) -> Iterator[None]:
        before = self._is_inside
        self._is_inside = inside
        try:
            yield
        finally:
            self._is_inside = before


class CallRecorder(CallListener):
    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self._recorder = recorder
        self._last_read: dict[str, Any] = {}

    def _attribute(self, label: str, real: Any, name: str) -> Any:
        try:
            with self._running(inside=True):
                value = getattr(real, name)
        except AttributeError as error:
            self._note_read(label, _raised(error))
            raise
        encoded, seen = self._show(label, value)
        self._note_read(label, {"got": encoded})
        return seen

    def _call(self, label: str, asked: dict[str, Any], act: Callable[[], Any]) -> Any:
        self._note("call", name=label, arguments=asked)
        try:
            outcome = act()
        except BaseException as error:
            self._note("return", **_raised(error))
            raise
        encoded, seen = self._show(label_of_result(label), outcome)
        self._note("return", got=encoded)
        return seen

    def _calling_back(self, number: int, encoded: list[Any]) -> None:
        self._note("back", number=number, arguments=encoded)

    def _note_read(self, label: str, outcome: dict[str, Any]) -> None:
        if self._last_read.get(label) != outcome:
            self._last_read[label] = outcome
            self._note("get", name=label, **outcome)

    def _note(self, do: str, **details: Any) -> None:
        self._recorder.note({"who": CALLS, "do": do, **details})


def label_of_result(label: str) -> str:
    """What `bias.grid` gives is a `grid`, and so is its iterator."""
    words = [word for word in label.split(".") if not word.startswith("__")]
    return words[-1]


def _raised(error: BaseException) -> dict[str, str]:
    return {"raised": name_of(type(error)), "why": str(error)}


def _is_callback(value: Any) -> bool:
    return callable(value) and not is_stand_in(value) and not isinstance(value, type)


def _summary(value: Any) -> Any:
    if is_stand_in(value):
        return repr(value)
    try:
        return ArgumentEncoder().encode(value)
    except RecursionError:
        return "…"

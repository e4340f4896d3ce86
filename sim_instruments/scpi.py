"""The SCPI parser of all twins. It is strict: a bad command queues an error, gets no reply, and ends its message.

Headers are written as in the manuals, `SENSe<c>:AVERage[:STATe]`: capitals are the short form, brackets are
optional, `<c>` is the channel, and `#` is a numeric suffix that the handler gets before its arguments.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Protocol

from .twin import Twin
from .wafer import Wafer

Handler = Callable[..., str | bytes | None]

_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -161: "Invalid block data",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -410: "Query INTERRUPTED",
}
_EXECUTION_ERROR = 16  # two bits of the reply to `*ESR?`
_COMMAND_ERROR = 32
_QUOTED = r"'[^']*'|\"[^\"]*\""
_PARTS = {separator: re.compile(rf"(?:{_QUOTED}|[^{separator}'\"])+") for separator in ";,"}
_MULTIPLIERS = {"": 1.0, "G": 1e9, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}


class ScpiError(Exception):
    def __init__(self, code: int, text: str = "") -> None:
        self.code = code
        self.text = text or _TEXTS[code]


class Parameter(Protocol):
    """A kind of argument: how it is read from a command, and how it is written in a reply."""

    def parse(self, text: str) -> Any: ...

    def show(self, value: Any, twin: "ScpiTwin") -> str: ...


@dataclass(frozen=True)
class Number:
    """A number from `low` to `high`. It may come with its unit, or as MIN or MAX."""

    low: float
    high: float
    unit: str = ""
    whole: bool = False
    clips: bool = False
    """Out-of-range values are taken to the nearest limit, without an error."""
    form: str = ""
    """How a query shows it, such as `.2f`, if that is not the twin's usual way."""

    def parse(self, text: str) -> float:
        if text.upper() in ("MIN", "MINIMUM"):
            return self.low
        if text.upper() in ("MAX", "MAXIMUM"):
            return self.high
        match = re.fullmatch(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)", text.upper())
        if not match:
            raise ScpiError(-104)
        value = float(match[1]) * self._multiplier(match[2])
        if not self.clips and not self.low <= value <= self.high:
            raise ScpiError(-222)
        value = min(max(value, self.low), self.high)
        return round(value) if self.whole else value

    def show(self, value: float, twin: "ScpiTwin") -> str:
        if self.form:
            return format(value, self.form)
        if self.whole:
            return twin.integer(round(value))
        return twin.real(value)

    def _multiplier(self, suffix: str) -> float:
        """Of a suffix such as `KHZ`. SCPI has only capitals, so M is milli, except in MHZ."""
        prefix = suffix.removesuffix(self.unit)
        if suffix and (prefix == suffix or prefix not in _MULTIPLIERS):
            raise ScpiError(-131)
        return 1e6 if suffix == "MHZ" else _MULTIPLIERS[prefix]


class Choice:
    """One of some words. Its value is the short form."""

    def __init__(self, *words: str) -> None:
        self._short = {form: _short(word) for word in words for form in (word.upper(), _short(word))}

    def parse(self, text: str) -> str:
        if text.upper() not in self._short:
            raise ScpiError(-224)
        return self._short[text.upper()]

    def show(self, value: str, twin: "ScpiTwin") -> str:
        return value


class Switch:
    """ON or OFF, which may also be written 1 or 0."""

    def parse(self, text: str) -> bool:
        return Choice("ON", "OFF", "1", "0").parse(text) in ("ON", "1")

    def show(self, value: bool, twin: "ScpiTwin") -> str:
        return str(int(value))


def unquote(text: str) -> str:
    if not re.fullmatch(_QUOTED, text):
        raise ScpiError(-104)
    return text[1:-1]


def with_long_exponent(number: str) -> str:
    """`+1.5E-003` for `+1.5E-03`, as some instruments write it."""
    mantissa, exponent = number.split("E")
    return f"{mantissa}E{int(exponent):+04d}"


def block(data: bytes) -> bytes:
    """Binary data behind the header that gives their length."""
    length = str(len(data))
    return f"#{len(length)}{length}".encode() + data


class ScpiTwin(Twin):
    """The base of a twin that speaks SCPI. Give it each command with `on`, and write `identity` and `reset`."""

    no_error: ClassVar[str] = '+0,"No error"'

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.channel = 1
        self.busy = False
        """An overlapped operation is under way. It ends with an event on the clock, which calls `finish`."""
        self._commands: list[tuple[re.Pattern[str], Handler]] = []
        self._found: dict[str, tuple[re.Match[str], Handler]] = {}
        self._fitting: set[tuple[str, int]] = set()
        """Each header with a number of arguments that it is known to take."""
        self._events = 0
        self._report_completion = False
        self.on("*IDN?", self.identity)
        self.on("*RST", self.reset)
        self.on("*CLS", self._clear_status)
        self.on("*ESR?", self._read_events)
        self.on("*OPC", self._arm_completion)
        self.on("*WAI", self._wait)
        self.on("*OPC?", self._confirm_completion)
        self.on("SYSTem:ERRor[:NEXT]?", self.next_error)

    def identity(self) -> str:
        """The reply to `*IDN?`. Each twin must write this."""
        raise NotImplementedError

    def reset(self) -> None:
        """What `*RST` does. Each twin must write this."""
        raise NotImplementedError

    def real(self, value: float) -> str:
        """A number as this instrument writes it in a reply."""
        return f"{value:+.11E}"

    def integer(self, value: int) -> str:
        """A whole number as this instrument writes it in a reply."""
        return f"{value:+d}"

    def next_error(self) -> str:
        """The reply to `SYST:ERR?`: the oldest error, which leaves the queue."""
        if not self.errors:
            return self.no_error
        code, text = self.errors.popleft()
        return f'{self.integer(code)},"{text}"'

    def on(self, header: str, handler: Handler) -> None:
        """Let `handler` carry out a command. It gets the header's suffixes, and then each argument as text."""
        self._commands.append((_pattern(header), handler))

    def setting(self, header: str, name: str, kind: Parameter, changed: Callable[[], None] = lambda: None) -> None:
        """A command and its query, for the attribute `name`."""

        def assign(text: str) -> None:
            setattr(self, name, kind.parse(text))
            changed()

        def query(limit: str | None = None) -> str:
            if limit is None:
                return kind.show(getattr(self, name), self)
            return kind.show(kind.parse(Choice("MIN", "MAX").parse(limit)), self)

        self.on(header, assign)
        self.on(f"{header}?", query)

    def knows(self, header: str) -> bool:
        """Whether its present mode and firmware have a command. The header is in capitals, and from the root."""
        return True

    def finish(self) -> None:
        """End the operation that is under way, so that `*OPC` can report it."""
        self.busy = False
        self._events |= self._report_completion
        self._report_completion = False

    def drops_unread_reply(self) -> bool:
        self.queue_error(-410, _TEXTS[-410])
        return True

    def receive(self, message: bytes) -> bytes:
        replies = []
        path = ""
        try:
            for unit in _split(message.decode("latin-1"), ";"):
                header, arguments = (*unit.split(maxsplit=1), "", "")[:2]
                if not header.startswith("*"):  # after a semicolon the path stays, unless a colon returns to the root
                    if not header.startswith(":"):
                        header = f"{path}:{header}"
                    path = header.rpartition(":")[0]
                reply = self._execute(header.upper(), _split(arguments, ","))
                if isinstance(reply, str):
                    reply = reply.encode()
                if reply is not None:
                    replies.append(reply)
        except ScpiError as error:
            self.queue_error(error.code, error.text)
            self._events |= _COMMAND_ERROR if -200 < error.code <= -100 else _EXECUTION_ERROR
        if not replies:
            return b""
        return b";".join(replies) + self.terminator

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        if not self.knows(header):
            raise ScpiError(-113)
        if header not in self._found:
            self._found[header] = self._look_up(header)
        match, handler = self._found[header]
        suffixes = {name: int(digits or 1) for name, digits in match.groupdict().items()}
        if suffixes.pop("channel", self.channel) != self.channel:
            raise ScpiError(-114)
        if (header, len(arguments)) not in self._fitting:
            try:
                inspect.signature(handler).bind(*suffixes.values(), *arguments)
            except TypeError as error:
                raise ScpiError(-109 if "missing" in str(error) else -108) from None
            self._fitting.add((header, len(arguments)))
        return handler(*suffixes.values(), *arguments)

    def _look_up(self, header: str) -> tuple[re.Match[str], Handler]:
        for pattern, handler in self._commands:
            match = pattern.fullmatch(header)
            if match:
                return match, handler
        raise ScpiError(-113)

    def _wait(self) -> None:
        """Let the clock run until the operation that is under way has ended."""
        while self.busy:
            self.clock.run_next()

    def _confirm_completion(self) -> str:
        self._wait()
        return self.integer(1)

    def _arm_completion(self) -> None:
        self._report_completion = True
        if not self.busy:
            self.finish()

    def _read_events(self) -> str:
        events = self._events
        self._events = 0
        return self.integer(events)

    def _clear_status(self) -> None:
        self.errors.clear()
        self._events = 0
        self._report_completion = False


@cache
def _short(word: str) -> str:
    return re.sub("[a-z]", "", word)


def _split(text: str, separator: str) -> list[str]:
    parts = _PARTS[separator].findall(text)
    if separator.join(parts) != text.rstrip(";"):
        raise ScpiError(-102)
    return [part.strip() for part in parts if part.strip()]


@cache
def _pattern(header: str) -> re.Pattern[str]:
    """The regular expression for all ways to spell a header that is written as in a manual."""

    def translate(token: re.Match[str]) -> str:
        if token[0][0].isalpha():
            return f"(?:{token[0].upper()}|{_short(token[0])})"
        marks = {"[": "(?:", "]": ")?", "<c>": r"(?P<channel>\d*)", "#": rf"(?P<suffix{token.start()}>\d*)"}
        return marks.get(token[0], re.escape(token[0]))

    rooted = header if header[0] in "*[:" else f":{header}"
    return re.compile(re.sub(r"<c>|[A-Za-z][A-Za-z0-9]*|.", translate, rooted))

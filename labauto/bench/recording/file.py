"""The file of a recording: a heading, then one line of JSON for each event."""

import re
from base64 import b64decode, b64encode
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from pyvisa.errors import VisaIOError

from labauto.errors import InputError
from labauto.formats.documents import parse_json
from labauto.formats.text import require_file

HEADING = "labauto recording"
FORMAT = 3
CALLS = "calls"
"""The `who` of the events that are no traffic; see `calls`."""
FAILURES: dict[str, type[Exception]] = {
    "timeout": TimeoutError,
    "unsupported": NotImplementedError,
    "input": InputError,
    "other": OSError,
}
_TEXT = re.compile(rb"[\t\n\r -~]*\0?[\r\n]*")


@dataclass(frozen=True)
class Heading:
    format: int
    checks: frozenset[str] | None
    """The name of each `Check` that the guards made, or None if the recording does not list them."""
    selftest: Any = None
    """The options of the self-test that was recorded, if it was one."""


@dataclass(frozen=True)
class Event:
    """One write, read or poll of an instrument; or an answer of the operator; or a reading of the clock."""

    line: int
    who: str
    do: str
    sent: Any
    got: Any
    failure: Exception | None


def as_json(value: Any) -> Any:
    """Bytes are kept as text where they are printable, so that a recording can be read by eye."""
    if not isinstance(value, bytes | bytearray):
        return value
    if _TEXT.fullmatch(value):
        return value.decode("ascii")
    return {"base64": b64encode(value).decode()}


def read_heading(path: Path) -> Heading:
    with closing(_read_lines(path)) as lines:
        _, text = next(lines, (0, ""))
    try:
        heading = parse_json(text, str(path))
        version = int(heading[HEADING])
        checks = frozenset(heading["checks"]) if "checks" in heading else None
    except (ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path} is no recording; give a file that --record has written") from None
    if not 1 <= version <= FORMAT:
        raise InputError(f"{path} is a recording of format {version}, and this labauto reads 1 to {FORMAT}; upgrade it")
    return Heading(version, checks, heading.get("selftest"))


def read_events(path: Path) -> Generator[Event, None, None]:
    """The traffic in its order. The file is read as it is asked for, so it need not fit in memory."""
    with closing(_read_entries(path)) as entries:
        for entry in entries:
            if _is_call(entry):
                continue
            try:
                event = _parse(entry)
            except (ValueError, KeyError, TypeError) as error:
                raise _damaged(path, entry["line"]) from error
            if event.do == "read" and event.sent == 1 and event.got:  # bytes that were read one by one share a line
                for byte in event.got:
                    yield replace(event, got=bytes([byte]))
            elif event.do != "clear" or event.failure:
                yield event


def read_calls(path: Path) -> Generator[dict[str, Any], None, None]:
    with closing(_read_entries(path)) as entries:
        yield from filter(_is_call, entries)


def _is_call(entry: dict[str, Any]) -> bool:
    return entry.get("who") == CALLS and entry.get("do") in ("call", "return", "back", "get")


def _read_entries(path: Path) -> Generator[dict[str, Any], None, None]:
    """Each line after the heading, with its number as `line`."""
    with closing(_read_lines(path)) as lines:
        for number, line in islice(lines, 1, None):
            try:
                entry = {**parse_json(line, str(path)), "line": number}
            except (ValueError, TypeError) as error:
                if not line.endswith("\n"):
                    return  # its writer was killed
                raise _damaged(path, number) from error
            yield entry


def _damaged(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: this is no recorded event; restore the file")


def _read_lines(path: Path) -> Generator[tuple[int, str], None, None]:
    require_file(path)
    with path.open("rb") as file:
        is_utf_16 = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    with path.open(encoding="utf-16" if is_utf_16 else "utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            if line.strip():
                yield number, line


def _parse(event: dict[str, Any]) -> Event:
    who = str(event["who"])
    do = str(event["do"])
    got = event.get("got")
    failure = None
    if event.get("failed") is not None:
        failure = _failure(event)
        if do == "now":  # the control port of served twins was lost, which no instrument has seen
            do = "lose the time"
    elif do == "read" and isinstance(got, str):
        got = got.encode("latin-1")
    elif do == "read":
        got = b64decode(event["got"]["base64"], validate=True)
    elif do in ("now", "poll"):
        got = float(event["got"])
    elif do == "open":
        got = None
    return Event(event["line"], who, do, event.get("sent"), got, failure)


def _failure(event: dict[str, Any]) -> Exception:
    if isinstance(event["failed"], int):
        return VisaIOError(event["failed"])
    return FAILURES[event["failed"]](event["why"])

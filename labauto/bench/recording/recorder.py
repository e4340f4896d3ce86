"""Writing down all that passes between labauto and a bench."""

import json
import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

from pyvisa import ResourceManager
from pyvisa.errors import VisaIOError
from pyvisa.resources import MessageBasedResource

from labauto import plugins
from labauto.bench.checks import Check
from labauto.bench.clock import Activity, Clock
from labauto.bench.file import BenchFile
from labauto.bench.link.sockets import open_resource
from labauto.bench.operator import Operator, Request
from labauto.errors import InputError
from labauto.interrupts import uninterrupted

from .file import FAILURES, FORMAT, HEADING, as_json

T = TypeVar("T")


class Tape(Protocol):
    """What every event passes through. A recorder does `act` and notes its outcome; a replay knows the outcome."""

    def happen(self, who: str, do: str, sent: Any, act: Callable[[], T]) -> T: ...


class Recorder:
    """Each event is in the file before the next begins, so a program that is killed loses only its last."""

    def __init__(self, path: Path, bench: BenchFile, selftest: Mapping[str, Any] | None = None) -> None:
        """`selftest` has the options of a self-test, which its replay needs."""
        self.bench = bench
        self._path = path
        self._spelt = b""
        """A reply that is being read byte by byte. It gets one line."""
        self._speaker = ""
        """Whose reply that is."""
        try:
            self._file = path.open("x", encoding="ascii", newline="\n", buffering=1)
        except FileExistsError:
            raise InputError(f"{path} exists, and is not overwritten; move it, or choose another name") from None
        except OSError as error:
            raise InputError(f"{path} cannot be written ({error.strerror}); choose another place") from error
        heading = {
            HEADING: FORMAT,
            "software": plugins.software(),
            "drivers": {name: role.driver_name for name, role in bench.roles.items()},  # for whoever reads the file
            "checks": [check.name for check in Check],
            "selftest": selftest,
        }
        self._note(heading)

    def happen(self, who: str, do: str, sent: Any, act: Callable[[], T]) -> T:
        event = {"who": who, "do": do, "sent": as_json(sent)}
        bytewise = do == "read" and sent == 1
        if not bytewise or who != self._speaker:
            self._note_spelt()
        try:
            outcome = act()
        except Exception as error:
            self.note(event | {"failed": _failure_code(error), "why": str(error)})
            raise
        if bytewise:
            self._speaker = who
            self._spelt += cast(bytes, outcome)
        elif do in ("open", "write", "clear", "flush"):
            self.note(event)
        else:
            self.note(event | {"got": as_json(outcome)})
        return outcome

    def note(self, event: Mapping[str, Any]) -> None:
        self._note_spelt()
        self._note(event)

    def close(self) -> None:
        self._note_spelt()
        with suppress(OSError):  # `_note` has told of it
            self._file.close()

    def _note_spelt(self) -> None:
        spelt = self._spelt
        self._spelt = b""
        if spelt:
            self._note({"who": self._speaker, "do": "read", "sent": 1, "got": as_json(spelt)})

    def _note(self, event: Mapping[str, Any]) -> None:
        if self._file.closed:
            return
        try:
            with uninterrupted():
                self._file.write(json.dumps({key: value for key, value in event.items() if value is not None}) + "\n")
        except OSError as error:  # a full disk must not keep the bias from coming down
            self.close()
            logging.getLogger("labauto").warning(
                "%s cannot be written (%s), so the recording ends here; the work goes on", self._path, error.strerror
            )


def _failure_code(error: Exception) -> int | str:
    if isinstance(error, VisaIOError):
        return int(error.error_code)
    return next((name for name, kind in FAILURES.items() if isinstance(error, kind)), "other")


def roles_at(bench: BenchFile, address: str) -> str:
    """An instrument goes by its roles, so that a recording still holds where the addresses are different."""
    names = [name for name, role in bench.roles.items() if role.address == address]
    return "+".join(sorted(names)) or address


def taped_visa(tape: Tape, bench: BenchFile, visa: ResourceManager | None = None) -> ResourceManager:
    """Stands in for a resource manager, as far as a link needs one."""
    return cast(ResourceManager, _TapedVisa(tape, bench, visa))


class _TapedVisa:
    def __init__(self, tape: Tape, bench: BenchFile, visa: Any) -> None:
        self._tape = tape
        self._bench = bench
        self._visa = visa

    def open_resource(self, address: str, **options: Any) -> MessageBasedResource:
        who = roles_at(self._bench, address)
        real = self._tape.happen(who, "open", None, lambda: open_resource(self._visa, address, **options))
        resource = _TapedResource(self._tape, who, real)
        for name in options.keys() & {"write_termination", "read_termination", "encoding"}:
            setattr(resource, name, options[name])
        return resource


class _TapedResource(MessageBasedResource):
    """pyvisa's other ways to write and read all end in these. In a replay there is no `real` resource."""

    def __init__(self, tape: Tape, who: str, real: Any) -> None:
        self._tape = tape
        self._resource_name = who
        self._real = real
        self._session = None
        self._attributes: dict[Any, Any] = {}

    def write_raw(self, message: bytes) -> int:
        self._happen("write", message, lambda: self._real.write_raw(message))
        return len(message)

    def _read_raw(self, size: int | None = None, *_: Any, **__: Any) -> bytearray:
        return bytearray(self._happen("read", None, lambda: self._real.read_raw(size)))

    def read_bytes(self, count: int, *arguments: Any, **options: Any) -> bytes:
        return bytes(self._happen("read", count, lambda: self._real.read_bytes(count, *arguments, **options)))

    def read_stb(self) -> int:
        return int(self._happen("poll", None, lambda: int(self._real.read_stb())))

    def clear(self) -> None:
        self._happen("clear", None, lambda: self._real.clear())

    def flush(self, mask: Any) -> None:
        self._happen("flush", int(mask), lambda: self._real.flush(mask))

    def get_visa_attribute(self, name: Any) -> Any:
        return self._attributes.get(name) if self._real is None else self._real.get_visa_attribute(name)

    def set_visa_attribute(self, name: Any, state: Any) -> Any:
        self._attributes[name] = state
        return None if self._real is None else self._real.set_visa_attribute(name, state)

    def close(self) -> None:
        if self._real is not None:
            self._real.close()

    def _happen(self, do: str, sent: Any, act: Callable[[], Any]) -> Any:
        return self._tape.happen(self._resource_name, do, sent, act)


class TapedOperator(Operator):
    def __init__(self, tape: Tape, operator: Operator) -> None:
        self._tape = tape
        self._operator = operator

    def ask(self, request: Request) -> bool:
        about = str(request.site) if request.site else request.temperature  # its wording is free to change
        return bool(self._tape.happen("operator", request.action, about, lambda: self._operator.ask(request)))


class RecordedClock(Clock):
    def __init__(self, recorder: Recorder, clock: Clock) -> None:
        self._recorder = recorder
        self._clock = clock

    def now(self) -> float:
        return self._recorder.happen("clock", "now", None, self._clock.now)

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)

    def counted_as(self, activity: Activity) -> AbstractContextManager[None]:
        return self._clock.counted_as(activity)

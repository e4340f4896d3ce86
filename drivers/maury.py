"""A Maury tuner, through the TCP server of MTune 3. That moves it; its S-parameters come from the same `.tun` file."""

import re
from cmath import phase
from math import degrees
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.tuner import Characterised
from labauto.circuits.twoport import Complex
from labauto.errors import InstrumentError
from labauto.formats.bench.tun import Position

from .tuner_file import TunerFile

_COUNT = "SYSTEM:ERROR:COUNT?"
_MTUNE = Dialect(
    "MTune server",
    identity_query="*OPC?",  # no public program asks what it is
    identity=r"^1$",
    status_query=_COUNT,
    status_reply=r"\d+",
    preamble=("SYSTEM:TERMINAL OFF",),
)
_HOMING = 60.0  # seconds
_LONGEST_MOVE = 30.0
_POLL = 0.25
_MOST_ERRORS = 100


def _one_argument(text: str) -> str:
    if not re.fullmatch(r"[ -:<-~]+", text):
        raise ValueError("MTune takes only plain ASCII here, with no semicolon")
    return text


_Argument = Annotated[str, AfterValidator(_one_argument)]


class Maury(TunerFile):
    roles = ("tuner", "load_tuner")
    parts: ClassVar[dict[str, type]] = {}
    _port = "PORT:SOURCE"
    identity = "Maury MTune 3"

    class Options(Connection, Characterised):
        characterisation: Path
        """The whole path of the tuner's `.tun` file."""
        controller: _Argument
        """The tuner's driver, as MTune lists it."""
        resource: _Argument
        """The tuner's resource, as MTune lists it."""
        server_file: _Argument | None = None
        """The characterisation as MTune's computer finds it, if that is another one."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(options)
        self._link = laboratory.link(options, _MTUNE)
        self._options = options
        self._homed = False

    def tune(self, frequency: float, reflection: complex) -> Complex:
        states = self._file.at(frequency)
        target = complex(states[self._file.nearest(frequency, reflection)][0, 0])
        if not self._homed:
            self._home()
        if frequency != self._tuned_at:
            self._send(f"{self._port}:FREQUENCY:CLEAR", f"{self._port}:FREQUENCY:ADD {frequency:.0f}")
        self._tuned_at = frequency
        magnitude = f"{self._port}:TUNE {abs(target):.6f}"
        angle = f"{degrees(phase(target)):.4f}"
        self._send_either(f"{magnitude} {angle}", f"{magnitude}, {angle}")  # public scripts have both
        position = self._await_position()
        if position not in states:
            raise InstrumentError(
                f"{self._link} has moved the tuner to {position}, where {self._file.path} has no state; "
                "give MTune the same file, and switch off its interpolation"
            )
        return self._facing_source(states[position])

    def _home(self) -> None:
        options = self._options
        try:
            file = options.server_file or _one_argument(str(options.characterisation))
        except ValueError as error:
            raise InstrumentError(f"{options.characterisation}: {error}; rename it, or give `server_file`") from None
        self._read_errors()  # those of another program
        port = self._port
        self._send(f"{port}:CLEAR", f"{port}:ENABLED TRUE", f"{port}:TUNER:ADD")
        self._send(f"{port}:TUNER1:DRIVER {options.controller}", f"{port}:TUNER1:RESOURCE {options.resource}")
        load = f"{port}:TUNER1:CHAR:FILE {file}"
        if file.lower().endswith(".tun"):
            self._send_either(load, f"{load[:-4]}.tunx")  # it may take only its own form, which is then looked for
        else:
            self._send(load)
        self._send(f"{port}:CONNECT", f"{port}:INITIALIZE")
        self._link.query_match("*OPC?", "1", _HOMING)
        self._homed = True
        self._tuned_at = None

    def _await_position(self) -> Position:
        self._link.query_match("*OPC?", "1", _LONGEST_MOVE)
        seen: list[Position] = []

        def is_still() -> bool:
            reply = self._link.query_match(f"{self._port}:TUNE:POS?", r"\D*\d+(?:\D+\d+){1,2}\D*")[0]
            seen.append(tuple(map(int, re.findall(r"\d+", reply))))
            return len(seen) > 1 and seen[-1] == seen[-2]

        self._link.wait_until(is_still, _POLL, "moving the tuner")
        self._require_no_error("the move")
        return seen[-1]

    def _send(self, *commands: str) -> None:
        for command in commands:
            self._link.send(command)
            self._require_no_error(f"`{command}`")

    def _send_either(self, command: str, other_spelling: str) -> None:
        self._link.send(command)
        if self._read_errors():
            self._link.send(other_spelling)
            self._require_no_error(f"`{command}`, and after `{other_spelling}`")

    def _require_no_error(self, after: str) -> None:
        errors = self._read_errors()
        if errors:
            self._homed = False
            raise InstrumentError(f"{self._link} reports {errors[0]} after {after}")

    def _read_errors(self) -> list[str]:
        count = int(self._link.query_match(_COUNT, r"\d+", _HOMING)[0])
        return [self._link.query("SYSTEM:ERROR?") for _ in range(min(count, _MOST_ERRORS))]


class MauryLoad(Maury):
    _port = "PORT:LOAD"


Maury.parts["load_tuner"] = MauryLoad

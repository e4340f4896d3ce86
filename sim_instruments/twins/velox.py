"""The twin of a station under Velox or ProberBench, with a wafer map loaded and a thermal chuck.

Of its error codes only 703, the end of the map, is that of a real station.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from labauto.device import Die

from ..hardware.chuck import ChuckHardware
from ..hardware.stage import ROUTE, StageHardware
from ..twin import Twin
from ..wafer import Wafer
from .refusals import RefusedError, takes

_IDENTITIES = {
    "Velox": "Cascade Microtech,Velox,SIMULATED,3.4",
    "ProberBench": "Suss MicroTec Test Systems GmbH,ProberBench PC,SIMULATED,0",
}
_MICROMETRES = {"Y": 1.0, "I": 25.4}
_THERMAL_STATES = {"standby": 0, "heating": 1, "cooling": 2, "steady": 4, "soaking": 64}
_THERMAL_STATES |= {"hold-move": 16, "power save": 32, "intermediate": 128}
_ALIGN_GAP = 50.0
_UNKNOWN = 509
_BAD_ARGUMENT = 514
_IMPOSSIBLE = 520
_END_OF_MAP = 703


class VeloxTwin(Twin):
    """At a socket's address it is the message server alone. At any other it takes plain commands as well."""

    models = tuple(_IDENTITIES)
    variants: ClassVar = {
        "the chuck on its way is": ("heating or cooling", "hold-move", "intermediate"),
        "the idle chuck is": ("standby", "power save"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.stage = stage = StageHardware(wafer)
        self.chuck = chuck = ChuckHardware(wafer)
        self._connection = next(iter(roles.values()))
        self.registered = self.at_align_height = False
        self._commands: dict[str, Callable[..., str | None]] = {
            "ReportSoftwareVersion": lambda: f'"3.4 ({self.model}, SIMULATED)"',
            "MoveChuckContact": lambda speed="100": self._go_to_height("C", speed),
            "MoveChuckAlign": lambda speed="100": self._go_to_height("A", speed),
            "MoveChuckSeparation": lambda speed="100": self._go_to_height("S", speed),
            "MoveChuck": self._move,
            "ReadChuckPosition": self._position,
            "ReadChuckHeights": self._heights,
            "ReadChuckStatus": self._status,
            "StepFirstDie": self._step_first,
            "StepNextDie": self._step_next,
            "StepNextSubDie": lambda subdie: self._step(stage.die, int(subdie)).split(maxsplit=2)[2],
            "ReadMapPosition2": self._map_position,
            "BinMapDie": self._bin,
            "SetHeaterTemp": self._aim_at,
            "HeatChuck": self._heat,
            "StopHeatChuck": lambda: chuck.control(False),
            "GetHeaterTemp": lambda unit="C": f"{_in(unit, chuck.temperature)} {self._thermal_state()}",
            "GetTargetTemp": lambda unit="C": _in(unit, chuck.target),
            "ReadTemperatureChuckStatus": lambda: f"{self._thermal_state()} 0 {chuck.soak_left:.0f} 0",
        }

    def receive(self, message: bytes) -> bytes:
        text = message.decode("latin-1").strip()
        if re.fullmatch(r"FCN=1:RegisterProberApp:\S+ \S+ 0", text):
            self.registered = True
            return b"Rsp=1:0:1\n"
        framed = re.fullmatch(r"Cmd=([1-9]\d{0,2}):(\w+):(.*)", text)
        if framed:
            if not self.registered:
                return b""
            code, values = self._execute(framed[2], *framed[3].split())
            reply = f"Rsp={framed[1]}:{code}"
            return (f"{reply}:{values}\n" if values else reply).encode()  # a real one, too, may leave out the newline
        if self._connection.is_socket or not text:
            return b""
        reply = _IDENTITIES[self.model] if text == "*IDN?" else "{}: {}".format(*self._execute(*text.split()))
        return reply.encode("latin-1") + (b"\r" if self._connection.is_serial else self.terminator)

    def _execute(self, name: str, *arguments: str) -> tuple[int, str]:
        if self.errors:
            return _IMPOSSIBLE, self.errors.popleft()[1]
        if name not in self._commands:
            return _UNKNOWN, "Unknown command"
        if not takes(self._commands[name], arguments):
            return _BAD_ARGUMENT, "Wrong number of parameters"
        try:
            return 0, self._commands[name](*arguments) or ""
        except RefusedError as refusal:
            return refusal.code, refusal.text
        except (ValueError, KeyError):
            return _BAD_ARGUMENT, "Invalid parameter"

    def _go_to_height(self, height: str, speed: str) -> None:
        _require(0.1 <= float(speed) <= 100, "Velocity is out of range")
        _require(self.stage.has_contact_height, "Contact height is not set")
        self.stage.set_contact(height == "C")
        self.at_align_height = height == "A"

    def _status(self) -> str:
        height = "A" if self.at_align_height else "S"
        if self.wafer.in_contact:
            height = "C"
        return f"7 7 0 0 L 1 {height} 0"

    def _move(self, x: str, y: str, reference: str = "H", unit: str = "Y", speed: str = "100") -> None:
        x0, y0 = self.stage.origin(reference)
        to = (x0 + float(x) * _MICROMETRES[unit], y0 + float(y) * _MICROMETRES[unit])
        _require(0.1 <= float(speed) <= 100, "Velocity is out of range")
        _require(self.stage.reaches(*to), "Position is beyond the fence")
        with self.stage.lifted():
            self.stage.go_to_position(*to)

    def _position(self, unit: str = "Y", reference: str = "H") -> str:
        stage = self.stage
        x, y = self.stage.origin(reference)
        z = stage.contact_height - _ALIGN_GAP if self.at_align_height else stage.height
        at = stage.position[0] - x, stage.position[1] - y, z - stage.contact_height * (reference == "H")
        return " ".join(f"{each / _MICROMETRES[unit]:.1f}" for each in at)

    def _heights(self, unit: str = "Y") -> str:
        stage = self.stage
        contact, *gaps = (
            f"{z / _MICROMETRES[unit]:.1f}" for z in (stage.contact_height, 0, _ALIGN_GAP, stage.separation, 0)
        )
        return " ".join([contact if stage.has_contact_height else "-1", *gaps])

    def _step_first(self, clear_bins: str = "1", _reroute: str = "1") -> str:
        """A station takes the second argument too. This map has only one route, so it changes nothing."""
        if int(clear_bins):
            self.stage.bins.clear()
        return self._step(ROUTE[0], 0)

    def _step_next(self, x: str = "", y: str = "", subdie: str = "") -> str:
        """Given a die alone, it keeps its subdie."""
        if x:
            return self._step((int(x), int(y)), int(subdie or self.stage.subsite))
        die = self.stage.next_die()
        if die is None:
            raise RefusedError(_END_OF_MAP, "End of wafer")
        return self._step(die, 0)

    def _step(self, die: Die, subdie: int) -> str:
        _require(self.stage.has_site(die, subdie), "Die is not in the wafer map")
        with self.stage.lifted():
            self.stage.go_to_site(die, subdie)
        return f"{die[0]} {die[1]} {subdie} {self.stage.subsites}"

    def _map_position(self) -> str:
        stage = self.stage
        subdies = f"{stage.subsite} {stage.subsites}" if stage.subsites > 1 else "-1 0"
        number = ROUTE.index(stage.die) + 1 if stage.die in ROUTE else 0
        return "{} {} {:.1f} {:.1f} {} {} {} 0 0".format(*stage.die, *stage.position, subdies, number, len(ROUTE))

    def _bin(self, number: str, x: str = "", y: str = "") -> str:
        die = (int(x), int(y)) if x else self.stage.die
        self.stage.bins[die] = int(number)
        return "{} {}".format(*die)

    def _aim_at(self, target: str, unit: str = "C") -> str:
        reply = _in(unit, float(target))
        _require(self.chuck.reaches(float(target)), "Temperature is out of range")
        self.chuck.aim_at(float(target))
        self.chuck.control(True)
        return reply

    def _heat(self, target: str, unit: str = "C") -> str:
        reply = self._aim_at(target, unit)
        while self._thermal_state() != _THERMAL_STATES["steady"]:
            self.clock.sleep(1.0)
        return reply

    def _thermal_state(self) -> int:
        _require(self.chuck.state != "error", "Thermal chuck error")
        state: str = self.chuck.state
        if state == "standby":
            state = self.variant["the idle chuck is"]
        elif state in ("heating", "cooling") and self.variant["the chuck on its way is"] in _THERMAL_STATES:
            state = self.variant["the chuck on its way is"]
        return _THERMAL_STATES[state]


def _require(possible: bool, refusal: str) -> None:
    if not possible:
        raise RefusedError(_IMPOSSIBLE, refusal)


def _in(unit: str, celsius: float) -> str:
    _require(unit == "C", "Only Celsius is simulated")
    return f"{celsius:.1f} C"

"""The twin of a Keithley 4200A-SCS under KXCI, in user mode. It cannot be asked what an output is set to.

On the LAN a message ends in NUL, and one without data is answered with `ACK`, even if it is refused.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from ..hardware.smu import LINE_CYCLE, SmuHardware
from ..twin import LeftOver, Twin
from ..wafer import Wafer
from .flex_smu import number
from .refusals import RefusedError

_UNKNOWN = (-992, "KXCI command error.")
_BAD_ARGUMENT = (-993, "KXCI argument error.")
_WRONG_PAGE = (-989, "Command not valid on this page.")
_INTERLOCK = (-981, "Interlock is open.")
_CYCLES = {1: 0.1, 2: 1.0, 3: 10.0}
_COMMAND_TIME = 2e-3
_LEAST_COMPLIANCE = 100e-9


@dataclass
class _Smu:
    card: str
    hardware: SmuHardware
    voltage: float = 0.0
    """The most that it may apply."""
    lowest_range: float = 100e-9
    is_mapped_as_smu: bool = True

    def gives(self, voltage: float, current: float) -> bool:
        most = 1.05 if self.card.startswith("HP") else 0.105
        if abs(voltage) > 21:
            most /= 10
        return abs(voltage) <= 210 and abs(current) <= most * (1 + 1e-9)


class Keithley4200Twin(Twin):
    models = ("KI4200A",)
    variants: ClassVar = {
        "firmware": ("V1.14", "V1.12"),
        "no error is": ("No error. (0)", ""),
        "data end in": ("", "\r\n"),
        "a bare DV leaves": ("0 V", "an open circuit"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.cards = {n: _Smu(f"SMU{n}", SmuHardware(wafer, None, 1e-12, self.random)) for n in (1, 2)}
        """It has two SMUs at least."""
        for role, options in roles.items():
            hardware = SmuHardware(wafer, role, 1e-12, self.random)
            hardware.remote_sense = options.remote_sense  # it is a matter of wiring alone
            card = f"{'HPSMU' if role == 'drain' else 'SMUPA'}{options.channel}"
            self.cards[options.channel] = _Smu(card, hardware)
        self.interlock_closed = True
        self._is_on_lan = next(iter(roles.values())).is_socket
        self._in_user_mode = False
        self._settings = {"IT": 1.0, "RS": 5.0, "DR": 0.0, "EM": 1.0}
        self._has_syntax_error = False
        self._commands: dict[str, Callable[..., str | None]] = {
            "*IDN?": lambda: f"KEITHLEY INSTRUMENTS,KI4200A,SIMULATED,{self.variant['firmware']}",
            "*OPT?": lambda: ",".join(self.cards[n].card for n in sorted(self.cards)),
            "SP": self._status_byte,
            "BC": lambda: None,
            "US": partial(setattr, self, "_in_user_mode", True),
            "DE": partial(setattr, self, "_in_user_mode", False),
            "IT": partial(self._set, "IT", range(1, 4)),
            "DR": partial(self._set, "DR", range(2)),
            "RS": self._set_digits,
            "EM": lambda mode, _for_good: self._set("EM", range(2), mode),
            "RG": lambda channel, current: setattr(self._smu(channel), "lowest_range", current),
            "DV": partial(self._force, "V"),
            "DI": partial(self._force, "I"),
            "TV": partial(self._measure, "V"),
            "TI": partial(self._measure, "I"),
            ":ERROR:LAST:GET": self._last_error,
            ":ERROR:LAST:CLEAR": self.errors.clear,
        }

    def left_overs(self) -> Mapping[str, LeftOver]:
        return {
            "live output": "\n".join(f"US;DV{channel},0,0.7,1E-4" for channel in self.cards),
            "high lowest range": "\n".join(f"RG {channel},0.1" for channel in self.cards),
            "long integration": "IT3",
            "few digits": "RS 3",
            "service requests": "DR1",
            "system mode": "DE",
            "old error": partial(self.queue_error, *_UNKNOWN),
        }

    def obstacles(self) -> Mapping[str, LeftOver]:
        def map_as_plain_sources() -> None:
            for smu in self.cards.values():
                smu.is_mapped_as_smu = False

        return {"4145 emulation": "EM 0,0", "mapped as a plain source": map_as_plain_sources}

    def open_interlock(self) -> None:
        self.interlock_closed = False
        for channel, smu in self.cards.items():
            if smu.voltage > 21:
                self._switch_off(channel)
                self.queue_error(*_INTERLOCK)

    def frame(self, data: bytes) -> tuple[list[bytes], bytes]:
        """A twin that is served on a socket is on the LAN, whatever address the bench file gives it."""
        self._is_on_lan = self._is_on_lan or b"\0" in data
        *messages, rest = data.split(b"\0" if self._is_on_lan else b"\n")
        return messages, rest

    def receive(self, message: bytes) -> bytes:
        reply = None
        try:
            for command in message.decode("latin-1").strip().split(";"):
                reply = self._execute(command.strip())
        except RefusedError as refusal:
            self.queue_error(refusal.code, refusal.text)
            self._has_syntax_error |= refusal.args == _UNKNOWN
        if reply is None:
            return b"ACK\0" if self._is_on_lan else b""
        if self._is_on_lan:
            return f"{reply}{self.variant['data end in']}\0".encode()
        return f"{reply}\r\n".encode()

    def _execute(self, command: str) -> str | None:
        self.clock.sleep(_COMMAND_TIME)
        name = command if command.startswith(("*", ":")) else command[:2]
        is_too_new = name.startswith(":ERROR") and self.variant["firmware"] < "V1.13"
        if name not in self._commands or is_too_new:
            raise RefusedError(*_UNKNOWN)
        if name in ("DV", "DI", "TV", "TI") and not self._in_user_mode:
            raise RefusedError(*_WRONG_PAGE)
        words = re.findall(r"[^\s,]+", command.removeprefix(name))
        _require(all(len(word) <= 12 for word in words))
        try:
            return self._commands[name](*map(float, words))
        except (TypeError, ValueError):
            raise RefusedError(*_BAD_ARGUMENT) from None

    def _smu(self, channel: float) -> _Smu:
        _require(channel in self.cards and self.cards[int(channel)].is_mapped_as_smu)
        return self.cards[int(channel)]

    def _set(self, name: str, allowed: range, value: float) -> None:
        _require(value in allowed)
        self._settings[name] = value

    def _set_digits(self, digits: float) -> None:
        """While it emulates a 4145, which is `EM 0`, it has fewer."""
        most = 7 if self._settings["EM"] else 5
        self._set("RS", range(3, most + 1), digits)

    def _status_byte(self) -> str:
        status = 66 if self._has_syntax_error else 0
        self._has_syntax_error = False
        return str(status)

    def _last_error(self) -> str:
        if not self.errors:
            return self.variant["no error is"]
        code, text = self.errors[-1]
        return f"{text} ({code})"

    def _switch_off(self, channel: float) -> None:
        smu = self._smu(channel)
        smu.voltage = 0.0
        if self.variant["a bare DV leaves"] == "0 V":
            smu.hardware.force_voltage(0.0, 1e-3)
        else:
            smu.hardware.disconnect()

    def _force(self, forces: str, channel: float, *settings: float) -> None:
        if not settings:
            self._switch_off(channel)
            return
        smu = self._smu(channel)
        _range, level, compliance = settings
        if forces == "V":
            voltage = abs(level)
            current = compliance
        else:
            voltage = abs(compliance)
            current = level
        _require(smu.gives(voltage, current))
        if voltage > 21 and not self.interlock_closed:
            raise RefusedError(*_INTERLOCK)
        smu.voltage = voltage
        if forces == "V":
            smu.hardware.force_voltage(level, max(abs(compliance), _LEAST_COMPLIANCE))
        else:
            smu.hardware.force_current(level, abs(compliance))

    def _measure(self, quantity: str, channel: float) -> str:
        smu = self._smu(channel)
        cycles = _CYCLES[int(self._settings["IT"])]
        self.clock.sleep(cycles * LINE_CYCLE)
        reading = smu.hardware.measure(cycles)
        if quantity == "V":
            value = reading.voltage
            letters = "ABCDGHIJ"
        else:
            step = 1e-6 * smu.lowest_range  # a high range hides a small current
            value = round(reading.current / step) * step
            letters = "ABCDEFGH"
        if not smu.gives(0, reading.current / 1.1):
            status = "V"
        elif reading.in_compliance:
            status = "C"
        elif any(other.hardware.state().in_compliance for other in self.cards.values()):
            status = "T"
        else:
            status = "N"
        return f"{status}{letters[int(channel) - 1]}{quantity}{number(value, int(self._settings['RS']))}"


def _require(holds: object) -> None:
    if not holds:
        raise RefusedError(*_BAD_ARGUMENT)

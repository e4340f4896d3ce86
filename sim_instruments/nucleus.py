"""The twin of a Summit 12000 under Nucleus, with a probe plan loaded. It will drag the probes if it is told to."""

import re
from collections.abc import Callable, Mapping
from math import dist
from typing import Any

from .twin import Twin
from .wafer import Wafer

_PLAN_RADIUS = 100  # in dies
_PITCH = 5e-3
_SPEED = 50e-3
_Z_MOVE = 0.3
_PLAN = ":move?:prob(?:eplan)?:abs(?:olute)?"


class _RefusedError(Exception):
    pass


class NucleusTwin(Twin):
    models = ("Summit 12000", "S300")

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.responds, self.remote = False, False
        self.die, self.subsite = (0, 0), 0
        self._commands: dict[str, Callable[..., str | None]] = {
            r"\*idn\?": lambda: f"Cascade Microtech, {self.model} Theta, SIMULATED, 3, 3",
            r"\$:set:mode summit": lambda: "",
            r"\$:set:resp (on|off)": self._set_response,
            r":syst(?:em)?:oper(?:ating)?:mode (remote|local)": self._set_mode,
            r":move?:cont(?:act)? 2": lambda: self._set_contact(True),
            r":move?:sep(?:arate)? 2": lambda: self._set_contact(False),
            r":move?:cont(?:act)?\? 2": lambda: str(wafer.in_contact).upper(),
            rf"{_PLAN}:loc(?:ation)? (-?\d+) (-?\d+) (\d+)": self._go_to,
            rf"{_PLAN}:die\?": lambda: "{} {}".format(*self.die),
            rf"{_PLAN}:subs(?:ite)?\?": lambda: str(self.subsite),
        }

    def receive(self, message: bytes) -> bytes:
        text = " ".join(message.decode("latin-1").lower().split())
        try:
            if self.errors:
                raise _RefusedError(self.errors.popleft()[1])
            reply = self._execute(text)
        except _RefusedError as refusal:
            reply = f"@{refusal}" if self.responds else ""
        if reply is None:
            reply = "COMPLETE" if self.responds else ""
        return reply.encode() + self.terminator if reply else b""

    def _execute(self, text: str) -> str | None:
        for pattern, handler in self._commands.items():
            if match := re.fullmatch(pattern, text):
                return handler(*match.groups())
        raise _RefusedError("Unknown command")

    def _set_response(self, state: str) -> str:
        self.responds = state == "on"
        return ""

    def _set_mode(self, mode: str) -> None:
        self.remote = mode == "remote"

    def _require_remote(self) -> None:
        if not self.remote:
            raise _RefusedError("Not in remote mode")

    def _set_contact(self, contact: bool) -> None:
        self._require_remote()
        self.clock.sleep(_Z_MOVE)
        self.wafer.set_contact(contact)

    def _go_to(self, x: str, y: str, subsite: str) -> None:
        self._require_remote()
        die = (int(x), int(y))
        site = self.wafer.layout.at_subsite(die, int(subsite))
        if max(map(abs, die)) > _PLAN_RADIUS or site is None:
            raise _RefusedError("Location is not in the probe plan")
        self.clock.sleep(0.4 + dist(die, self.die) * _PITCH / _SPEED)
        self.die, self.subsite = die, int(subsite)
        self.wafer.move_to(site)

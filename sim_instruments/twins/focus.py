"""The twin of a Focus iTuner: a probe in a lossy line, with a calibration at each gigahertz from 2 to 26."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from labauto.circuits.twoport import Complex, matrix

from ..powered_wafer import tuners_bench
from ..twin import Twin
from ..wafer import Wafer

_PROMPT = "CCMT->"
_LIMITS = (7380, 5420)
_CALIBRATED = range(2000, 26001, 1000)  # MHz
_STEP = 12.7e-6
_AIR = 299_792_458.0
_STRONGEST = 0.95  # its reflection with the probe fully in
_REACH = 600.0  # the steps over which that falls to 1/e
_HOMING = 15.0
_STEPS_A_SECOND = 2000.0


class FocusTwin(Twin):
    models = ("CCMT-2620",)
    terminator = b"\r"
    variants: ClassVar = {"the end of a move is told": ("with a prompt", "without a prompt", "not at all")}

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.hardware = tuners_bench(wafer, roles)
        self._side = "LOAD" if "load_tuner" in roles else "SOURCE"
        self.position = (0, 0)
        self.megahertz = 0
        self.busy = self._homed = False
        self.adapter = 1.0
        """For a test: what a fixture that was left in its memory makes of the reflection that it shows."""
        self._unasked = f"Focus Microwaves iTuner\r\n{_PROMPT}"
        """What it has said since its last reply."""
        self._echo = True

    def receive(self, message: bytes) -> bytes:
        text = message.decode("latin-1").strip()
        before = self._unasked + f"{text}\r\n" * self._echo
        self._unasked = ""
        reply = None
        if self.errors:
            self.errors.popleft()
        else:
            reply = self._answer(text.upper().split())
        result = "-1" if reply is None else "0x0000"
        return f"{before}{reply or ''}\r\nResult={result} ID#1\r\n{_PROMPT}".encode("latin-1")

    def s_parameters(self) -> Complex:
        """Port 2 faces the device. The carriage shares out the line's loss, and a deep probe adds its own."""
        x, y = self.position
        frequency = 1e6 * self.megahertz
        rho = _STRONGEST * np.exp((y - _LIMITS[1]) / _REACH)
        per_step = _STEP * (2j * np.pi * frequency / _AIR + 0.12 * np.sqrt(frequency / 1e9))
        outer = np.exp(-per_step * (_LIMITS[0] - x + 1000))
        inner = np.exp(-per_step * (x + 1000))
        through = 1j * np.sqrt(1 - rho**2) * (1 - 0.04 * rho**2) * outer * inner
        return matrix(rho * outer**2, through, through, rho * inner**2)

    def _answer(self, words: list[str]) -> str | None:
        """None is a refusal."""
        match words:
            case ["ECHO", "ON" | "OFF" as state]:
                self._echo = state == "ON"
                return ""
            case ["MODE", side] if side == self._side:
                return ""
            case ["CONFIG?"]:
                axes = "".join(f"\r\n#{i}\t{i}\t{limit}" for i, limit in enumerate(_LIMITS, 1))
                return f"{self.model} SN#: SIMULATED\r\nStep Size: 12.70 um/step\r\nCrossOver:0.0 MHz{axes}"
            case ["STATUS?"]:
                return f"STATUS: 0x000{3 * self.busy}"
            case ["INIT?"]:
                return f"INIT: 0x0{3 * (self.busy or not self._homed)}"
            case ["POS?"]:
                return "POS: A1={} A2={}".format(*self.position)
            case ["DIR"]:
                return "\r\n".join(f"#{i}: {100 + i} {f / 1e3:.3f}" for i, f in enumerate(_CALIBRATED, 1))
            case ["LOADFREQ", text] if text.isdecimal() and int(text[:9]) in _CALIBRATED:
                self.megahertz = int(text)
                return ""
            case ["GAMMA?"] if self.megahertz:
                s = self.s_parameters()
                loss = -10 * np.log10(abs(s[1, 0]) ** 2 / (1 - abs(s[1, 1]) ** 2))
                return f"{self.megahertz:.1f} MHz Gamma: {_polar(self.adapter * s[1, 1])} Loss: {loss:.2f} dB"
            case ["SPAR?"] if self.megahertz:
                return f"SPAR: {' '.join(map(_polar, self.s_parameters().flat))}"
        return None if self.busy else self._command(" ".join(words))

    def _command(self, text: str) -> str | None:
        if text == "INIT":
            self._homed = True
            return self._move((0, 0), _HOMING)
        if self._homed and re.fullmatch(r"POS(?: [12] \d{1,9})+", text):
            given = dict(re.findall(r" ([12]) (\d+)", text))
            x, y = (int(given.get(str(axis), now)) for axis, now in enumerate(self.position, 1))
            return self._move((x, y)) if x <= _LIMITS[0] and y <= _LIMITS[1] else None
        found = re.fullmatch(r"TUNETO (0(?:\.\d*)?) (-?\d{1,3}(?:\.\d*)?)", text)
        if not (found and self._homed and self.megahertz):
            return None
        period = _AIR / (2e6 * self.megahertz) / _STEP
        x = round((-float(found[2]) / 360 * period - 1000) % period)
        loss = 2 * _STEP * 0.12 * np.sqrt(self.megahertz / 1e3) * (x + 1000)
        y = _LIMITS[1] + _REACH * (np.log(max(float(found[1]), 1e-9) / _STRONGEST) + loss)
        return self._move((x, round(float(np.clip(y, 0, _LIMITS[1])))))

    def _move(self, target: tuple[int, int], least: float = 0.3) -> str:
        def arrive() -> None:
            self.position = target
            self.busy = False
            telling = self.variant["the end of a move is told"]
            if telling != "not at all":
                self._unasked += "JOB 1 completed\r\n" + _PROMPT * (telling == "with a prompt")
            self.hardware.move_tuner(self.s_parameters(), 1e6 * self.megahertz)

        self.busy = True
        self.clock.call_later(least + np.abs(np.subtract(target, self.position)).max() / _STEPS_A_SECOND, arrive)
        return ""


def _polar(value: complex) -> str:
    return f"{abs(value):.5f} {np.degrees(np.angle(value)):.3f}"

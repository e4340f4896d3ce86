"""The twin of MTune's server with one tuner, which is exactly what the bench's `.tun` file says."""

from cmath import rect
from collections.abc import Mapping
from functools import partial
from math import radians
from typing import Any, ClassVar

from labauto.errors import LimitError
from labauto.formats.bench.tun import Position, read_tun

from ..powered_wafer import tuners_bench
from ..scpi import Choice, Number, ScpiError, ScpiTwin
from ..wafer import Wafer

_HOMING = 25.0
_STEPS_A_SECOND = 3000.0
_SET_UP = ("ENABled", "TUNer:ADD", "TUNer1:DRIVer", "TUNer1:RESource", "TUNer1:CHARacterization:FILE", "CONNect")


class MauryTwin(ScpiTwin):
    models = ("MTune",)
    variants: ClassVar = {"TUNE parts its numbers by": ("a space", "a comma"), "it loads": (".tun", ".tunx")}

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        [(role, options)] = roles.items()
        self.hardware = tuners_bench(wafer, roles)
        self._file = read_tun(options.characterisation)
        port = "PORT:LOAD" if role == "load_tuner" else "PORT:SOURce"
        self.position: Position = (100, 5000, 5000)
        self.interpolates = False
        """For a test to set: it then stops between the positions of the file."""
        self.reset()
        self.on("SYSTem:TERMinal", lambda state: setattr(self, "_terminal", Choice("ON", "OFF").parse(state)))
        self.on("SYSTem:ERRor:COUNt?", lambda: str(len(self.errors)))
        self.on("SYSTem:ERRor:CLEar", self.errors.clear)
        self.on(f"{port}:CLEar", self.reset)
        for i, header in enumerate(_SET_UP):
            self.on(f"{port}:{header}", partial(self._set_up, i))
        self.on(f"{port}:INITialize", self._home)
        self.on(f"{port}:FREQuency:CLEar", lambda: self._frequencies.clear())
        self.on(f"{port}:FREQuency:ADD", lambda text: self._frequencies.append(Number(1e6, 1e12).parse(text)))
        self.on(f"{port}:TUNE", self._tune)
        self.on(f"{port}:TUNE:POSition?", lambda: ",".join(map(str, self.position)))

    def identity(self) -> str:
        return "Maury Microwave,MTune,SIMULATED,3"

    def reset(self) -> None:
        self._steps_done = 0
        self._homed = False
        self._frequencies: list[float] = []

    def integer(self, value: int) -> str:
        return str(value)

    def _set_up(self, step: int, *words: str) -> None:
        is_file = _SET_UP[step : step + 1] == ("TUNer1:CHARacterization:FILE",)
        if is_file and self.variant["it loads"] == ".tunx" and not "".join(words).endswith(".tunx"):
            raise ScpiError(-224, "Not a characterization file")
        if step > self._steps_done:
            raise ScpiError(-221, f"{_SET_UP[self._steps_done]} must come first")
        self._steps_done = max(self._steps_done, step + 1)

    def _home(self) -> None:
        self._set_up(len(_SET_UP))
        self.busy = self._homed = True
        self.clock.call_later(_HOMING, self.finish)

    def _tune(self, *parts: str) -> None:
        words = " ".join(parts).split()
        if len(words) != 2 or (len(parts) == 2) != (self.variant["TUNE parts its numbers by"] == "a comma"):
            raise ScpiError(-109)
        if not self._homed or not self._frequencies:
            raise ScpiError(-221, "No initialized tuner, or no frequency")
        self._wait()
        frequency = self._frequencies[0]
        wanted = rect(Number(0, 1).parse(words[0]), radians(Number(-360, 360).parse(words[1])))
        try:
            target = self._file.nearest(frequency, wanted)
        except LimitError:
            raise ScpiError(-222, "Frequency not characterized") from None

        def arrive() -> None:
            self.position = (target[0] + self.interpolates, *target[1:])
            self.hardware.move_tuner(self._file.at(frequency)[target][::-1, ::-1], frequency)
            self.finish()

        self.busy = True
        steps = max(abs(a - b) for a, b in zip(target, self.position, strict=False))
        self.clock.call_later(0.5 + steps / _STEPS_A_SECOND, arrive)

"""The twin of a Keysight B1500A, B1505A or E5270B, with SMUs and an SPGU."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..hardware.smu import LINE_CYCLE
from ..twin import LeftOver
from ..wafer import Wafer
from .b1500_spgu import SpguModule
from .flex import SWITCH_TIME, FlexTwin, Item, letter
from .flex_smu import OVERFLOW, FlexError, Output, SmuModule, number, other, require

_SAMPLE_TIME = LINE_CYCLE / 128
_FINE_SAMPLE_TIME = 80e-6
_END = b"\r\n"
_CALIBRATES_AFTER = 1800.0  # seconds with all outputs off
_CALIBRATION_SPIKE = 0.4  # volts


@dataclass(frozen=True)
class _Staircase:
    smu: SmuModule
    mode: int
    code: int
    start: Output
    stop: Output
    steps: int

    def outputs(self) -> list[Output]:
        """Modes 1 and 3 are linear, and 2 and 4 logarithmic. 3 and 4 come back again."""
        spaced = np.linspace if self.mode in (1, 3) else np.geomspace
        there = [replace(self.start, level=float(x)) for x in spaced(self.start.level, self.stop.level, self.steps)]
        if self.mode in (3, 4):
            return there + there[::-1]
        return there

    def describe(self) -> str:
        ends = f"{number(self.start.level)},{number(self.stop.level)}"
        head = f"W{self.start.kind}{self.smu.slot},{self.mode},{self.code}"
        return f"{head},{ends},{self.steps},{number(self.start.compliance)}"


class B1500Twin(FlexTwin):
    models = ("B1500A", "B1505A", "E5270B")

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.spgu = SpguModule(roles["pulse"], wafer) if "pulse" in roles else None
        for role, options in roles.items():
            if role != "pulse":
                self.fit(role, options, options.module or self._usual_module(role))
        self._offered = b""
        """The data at the end of the last reply, which may not have been read."""
        self._last_message_at = self.clock.elapsed
        self.commands |= {
            "*IDN?": lambda: f"Agilent Technologies,{self.model},SIMULATED,A.06.02.2023.0401",
            "UNT?": self._list_modules,
            "ERR?": self._four_errors,
            "EMG?": lambda code: FlexError(int(code)).text,
            "NUB?": lambda: str(len(re.findall(rb"E[-+]\d\d", self._data))),
            "BC": partial(setattr, self, "_data", b""),
            "FMT": self._set_format,
            "MM": self._set_mode,
            "WT": self._set_timing,
            "WM": self._set_ending,
            "AIT": self._set_integration,
            "AV": self._set_averaging,
            "TSC": partial(self._set, "TSC", range(2)),
            "CM": partial(self._set, "CM", range(2)),
            "TM": partial(self._set, "TM", range(1, 5)),
            "TSR": lambda _slot=0: setattr(self, "_timer", self.clock.elapsed),
            "FL": lambda on, *slots: require(on in (0, 1) and self.chosen(slots)),
            "XE": self._trigger,
            "TI": lambda slot, code=0: self._spot(slot, {"I": code}),
            "TV": lambda slot, code=0: self._spot(slot, {"V": code}),
            **{f"W{kind}": partial(self._set_staircase, kind) for kind in "VI"},
            **{name: partial(self._set_module, name) for name in ("RI", "RV", "CMM", "AAD", "SSR")},
        }
        if self.model != "E5270B":
            self.commands["ERRX?"] = self._next_error
            self.commands["TIV"] = lambda slot, i=0, v=0: self._spot(slot, {"I": i, "V": v})
        if self.spgu:
            self.commands |= self.spgu.commands
        self.reset()

    def left_overs(self) -> Mapping[str, LeftOver]:
        found = {"format": "FMT 2,1", "time stamps": "TSC 1", "auto-calibration": "CM 1", "slow": "AIT 0,2,100"}
        for_each_smu = {
            "live output": "CN #;DV #,0,0.7,1E-4",
            "unread data": "CN #;TI #",
            "fixed ranges": "RI #,-15",
            "other converter": "AAD #,1;AIT 1,2,100",
            "old sweep": "MM 2,#;CMM #,2;WM 2,1;WT 5,1;WV #,1,0,0,30,1001,1E-3",
        }
        for name, commands in for_each_smu.items():
            found[name] = self.for_each_smu(commands)
        for slot, smu in self.smus.items():
            volts = max(2, smu.full_scale("V", 0))  # a module for high voltages has no range of 2 V
            found["fixed ranges"] += f"\nRV {slot},-{10 * volts:.0f}"
        with_resistor = [f"SSR {slot},1" for slot, smu in self.smus.items() if smu.has_series_resistor]
        found["series resistor"] = "\n".join(with_resistor)
        found["trigger on MM"] = "TM 4"
        if self.spgu:
            found["pulse levels"] = "\n".join(f"SPV {channel},1,1,5;SER {channel},10" for channel in self.spgu.channels)
        return found

    def reset(self) -> None:
        super().reset()
        if self.spgu:
            self.spgu.reset()
        self._settings = {"FMT": 1, "source data": 0, "TSC": 0, "CM": 0, "TM": 1, "MM": 0, "abort": 1, "post": 1}
        self._timer = self.clock.elapsed
        self._measured: list[SmuModule] = []
        self._staircase: _Staircase | None = None
        self._timing = (0.0,) * 5
        self._integration = [_SAMPLE_TIME, 6 * _FINE_SAMPLE_TIME]
        self._data = b""

    def drops_unread_reply(self) -> bool:
        """Data have a buffer of their own. They stay in it, and the reply to a query is read before them."""
        self._data = self._offered
        return True

    def receive(self, message: bytes) -> bytes:
        self._calibrate_if_due()
        reply = self.carry_out(message)
        self._last_message_at = self.clock.elapsed
        self._offered = self._data
        self._data = b""
        if not reply:
            return self._offered
        return reply.encode() + _END + self._offered

    def closed_channels(self) -> list[int]:
        pulsed = self.spgu.channels if self.spgu else {}
        return super().closed_channels() + [n for n, channel in pulsed.items() if channel.closed]

    def connect(self, *slots: float) -> None:
        others = self._switch_pulses(slots, closed=True)
        if others or not slots:
            super().connect(*others)

    def disconnect(self, *slots: float) -> None:
        others = self._switch_pulses(slots, closed=False)
        if others or not slots:
            super().disconnect(*others)

    def learn(self, what: float) -> str:
        """The reply to `*LRN?`. 31 asks for the mode of measurement, and 33 for the staircase."""
        settings = self._settings
        if what == 31:
            parts = ["TM{TM};AV1,0;CM{CM};FMT{FMT},{source data}".format_map(settings)]
            if settings["MM"]:
                parts.append(f"MM{settings['MM']},{','.join(str(smu.slot) for smu in self._measured)}")
            return ";".join(parts)
        if what == 33:
            parts = ["WM{abort},{post}".format_map(settings), f"WT{','.join(f'{t:.4f}' for t in self._timing)}"]
            if self._staircase:
                parts.append(self._staircase.describe())
            return ";".join(parts)
        return super().learn(what)

    def _usual_module(self, role: str) -> str:
        if self.model == "E5270B":
            return "E5280B" if role == "drain" else "E5287A"
        return "B1510A" if role == "drain" else "B1517A"

    def _calibrate_if_due(self) -> None:
        """The wafer gets the spike as the next message comes, since nothing can see it before."""
        is_due = self.clock.elapsed - self._last_message_at > _CALIBRATES_AFTER
        if self._settings["CM"] and is_due and not self.closed_channels():
            for smu in self.smus.values():
                smu.hardware.force_voltage(_CALIBRATION_SPIKE, 1e-3)
                smu.hardware.disconnect()

    def _switch_pulses(self, channels: tuple[float, ...], closed: bool) -> list[float]:
        """Switch those of the channels that are the SPGU's, and return the others. None stands for all."""
        if self.spgu is None:
            return list(channels)
        for channel in channels or self.spgu.channels:
            if channel in self.spgu.channels:
                self.clock.sleep(SWITCH_TIME)
                self.spgu.switch(channel, closed)
        return [channel for channel in channels if channel not in self.spgu.channels]

    def _list_modules(self, _mode: float = 0) -> str:
        models = {slot: smu.model for slot, smu in self.smus.items()}
        if self.spgu:
            models[self.spgu.slot] = self.spgu.model
        slots = 8 if self.model == "E5270B" else 10
        return ";".join(f"{models.get(slot, 0)},0" for slot in range(1, slots + 1))

    def _next_error(self, code_only: float = 0) -> str:
        code, text = self.errors.popleft() if self.errors else (0, "No Error.")
        return f"{code:+d}" if code_only else f'{code:+d},"{text}"'

    def _four_errors(self) -> str:
        """The reply to `ERR?`: the first four codes, filled up with zeros."""
        codes = [abs(code) for code, _ in self.errors]
        self.errors.clear()
        return ",".join(map(str, [*codes, 0, 0, 0, 0][:4]))

    def _set(self, name: str, allowed: range | tuple[int, ...], value: float) -> None:
        require(value in allowed)
        self._settings[name] = int(value)

    def _set_format(self, code: float, with_source: float = 0) -> None:
        self._set("FMT", (1, 2, 5, 11, 12, 15), code)
        self._set("source data", range(2), with_source)
        self._data = b""

    def _set_module(self, name: str, slot: float, value: float) -> None:
        smu = self.smu(slot)
        if name in ("RI", "RV"):
            smu.full_scale(name[1], value)
        else:
            choices = {"CMM": 4 if self.model == "E5270B" else 5, "AAD": 2, "SSR": 2 * smu.has_series_resistor}
            require(value in range(choices[name]))
        smu.settings[name] = int(value)

    def _set_mode(self, mode: float, slot: float, *more: float) -> None:
        self._set("MM", (1, 2), mode)
        self._measured = self.chosen((slot, *more))
        if self._settings["TM"] == 4:
            self._trigger()

    def _set_timing(self, hold: float, delay: float, step: float = 0, trigger: float = 0, measure: float = 0) -> None:
        timing = (hold, delay, step, trigger, measure)
        longest = (655.35, 65.535, 1, delay, 65.535)
        for seconds, most in zip(timing, longest, strict=True):
            require(0 <= seconds <= most)
        self._timing = timing

    def _set_ending(self, abort: float, post: float = 1) -> None:
        self._set("abort", (1, 2), abort)
        self._set("post", (1, 2), post)

    def _set_integration(self, converter: float, mode: float, n: float = 1) -> None:
        """Converter 0 is the fast one, and 1 the fine one. In mode 2 `n` counts line cycles, and otherwise samples."""
        require(converter in (0, 1) and mode in (0, 1, 2))
        if mode == 2:
            require(n in range(1, 101))
            each = LINE_CYCLE
        else:
            require(n in range(1, 1024))
            each = _FINE_SAMPLE_TIME if converter else _SAMPLE_TIME
        self._integration[int(converter)] = n * each

    def _set_averaging(self, n: float, mode: float = 0) -> None:
        """It is for the fast converter. A negative `n` counts line cycles."""
        if n < 0:
            mode = 2
        self._set_integration(0, mode, abs(n))

    def _set_staircase(
        self, kind: str, slot: float, mode: int, code: int, start: float, stop: float, steps: int, limit: Any = None
    ) -> None:
        smu = self.smu(slot)
        require(mode in (1, 2, 3, 4) and steps in range(1, 10002))
        require(mode in (1, 3) or start * stop > 0)  # a logarithmic sweep cannot pass through zero
        first = self.permitted(smu.checked(kind, code, start, limit))
        last = self.permitted(smu.checked(kind, code, stop, limit))
        self._staircase = _Staircase(smu, int(mode), int(code), first, last, int(steps))

    def _spot(self, slot: float, ranges: dict[str, float]) -> None:
        self._store(self._read(self.smu(slot), ranges))

    def _trigger(self) -> None:
        if not self._settings["MM"]:
            raise FlexError(214)
        if self._settings["MM"] == 1:
            self._store(self._read_all())
        elif self._staircase is None:
            raise FlexError(220)
        else:
            self._climb(self._staircase)

    def _climb(self, staircase: _Staircase) -> None:
        for smu in (staircase.smu, *self._measured):
            smu.connected()
        hold, delay, step_delay, *_ = self._timing
        outputs = staircase.outputs()
        aborted = False
        items: list[Item] = []
        for n, output in enumerate(outputs):
            if aborted:  # the rest is padded
                first_step = items[: len(items) // n]
                items += [(f"V{head[1:]}", OVERFLOW) for head, _ in first_step]
                continue
            staircase.smu.apply(self.permitted(output))
            self.clock.sleep(hold * (n == 0) + delay + step_delay)
            items += self._read_all()
            aborted = self._settings["abort"] == 2 and any(head[0] in "CTV" for head, _ in items)
            if self._settings["source data"]:
                status = "E" if n == len(outputs) - 1 else "W"
                items.append((f"{status}{letter(staircase.smu)}{output.kind}", output.level))
        self._store(items)
        goes_back = aborted or self._settings["post"] == 1
        staircase.smu.apply(self.permitted(staircase.start if goes_back else staircase.stop))

    def _read_all(self) -> list[Item]:
        items = []
        for smu in self._measured:
            forced = smu.connected().kind
            limited = other(forced)
            read_in_each_mode = {0: limited, 1: "I", 2: "V", 3: forced, 4: limited + forced}
            kinds = read_in_each_mode[smu.settings["CMM"]]
            if self._settings["TSC"]:
                items.append((f"N{letter(smu)}T", self.clock.elapsed - self._timer))
            items += self._read(smu, {kind: smu.settings[f"R{kind}"] for kind in kinds})
        return items

    def _read(self, smu: SmuModule, ranges: dict[str, float]) -> list[Item]:
        return self.read(smu, ranges, self._integration[smu.settings["AAD"]])

    def _store(self, items: list[Item]) -> None:
        """Formats above 10 have a digit more. Those that end in 2 have no headings, and in 5 end with a comma."""
        digits = 7 if self._settings["FMT"] > 10 else 6
        style = self._settings["FMT"] % 10
        if style == 2:
            items = [("", value) for _, value in items]
        text = ",".join(head + number(value, digits) for head, value in items)
        ending = b"," if style == 5 else _END
        self._data += text.encode() + ending

"""What the twins of SMUs that speak SCPI share: a channel's settings, its source, its meters and its sweeps.

`x` is always one of the two quantities, `VOLT` or `CURR`. In a header, `#` is the number of the channel.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from math import copysign, inf
from typing import Any, ClassVar

import numpy as np

from ..hardware.smu import SmuHardware
from ..scpi import Handler, Number, Parameter, ScpiError, ScpiTwin, Switch
from ..wafer import Wafer
from .source_meter_channel import HEADROOM, MOST_POINTS, OTHER, OVERFLOW, Channel, Model

Check = Callable[[Channel, Any], Any]
"""It refuses a setting or sees to what follows from it, and returns the value to keep."""


class SourceMeterTwin(ScpiTwin):
    table: ClassVar[Mapping[str, Model]]
    too_much_power: ClassVar[tuple[int, str]] = (-222, "Data out of range")
    floats_when_off: ClassVar[tuple[str, ...]] = ("HIMP",)
    range_limits_output: ClassVar[bool] = True
    """A fixed measure range below the compliance holds the output at the end of that range."""

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.ratings = self.table[self.model]
        self.meters: dict[int, Channel] = {}
        self.interlock_closed = True
        self.wired_to: str | None = None
        """`FRON` or `REAR`, if the bench file says which terminals have the cables."""
        self._defaults: dict[str, Any] = {}
        for header in ("*ESE", "*SRE"):
            self.keep(header, header, Number(0, 255, whole=True), 0)
        self.on("*TST?", lambda: "0")
        self.on("STATus:PRESet", lambda: None)
        self.on("SYSTem:BEEPer[:IMMediate]", lambda frequency, seconds: None)

    @property
    def hardware(self) -> SmuHardware:
        return self.meters[1].hardware

    @property
    def output(self) -> bool:
        return bool(self.meters[1]["output"])

    def reset(self) -> None:
        for channel in self.meters.values():
            channel.update(self._defaults)
            channel.held = None
            channel.rows = []
            self.abort(channel)
            self.apply(channel)

    def open_interlock(self) -> None:
        self.interlock_closed = False
        for channel in self.meters.values():
            self.apply(channel)

    def on_channel(self, header: str, handler: Handler) -> None:
        """The handler gets the channel first."""

        @wraps(handler)  # so that the parser still knows how many arguments it takes
        def by_number(number: int, *arguments: str) -> str | bytes | None:
            return handler(self.channel_at(number), *arguments)

        self.on(header, by_number if "#" in header else partial(by_number, 1))

    def channel_at(self, number: int) -> Channel:
        if number not in self.meters:
            raise ScpiError(-114)
        return self.meters[number]

    def keep(self, header: str, name: str, kind: Parameter, default: Any, check: Check | None = None) -> None:
        """A setting of each channel, with its command and its query. Both also take `DEFault`."""

        def parse(text: str) -> Any:
            return default if text.upper() in ("DEF", "DEFAULT") else kind.parse(text)

        def assign(channel: Channel, text: str) -> None:
            value = parse(text)
            channel[name] = check(channel, value) if check else value
            self.apply(channel)

        def query(channel: Channel, limit: str = "") -> str:
            return kind.show(parse(limit) if limit else channel[name], self)

        self._defaults[name] = default
        self.on_channel(header, assign)
        self.on_channel(f"{header}?", query)

    def remember(self, name: str, default: Any) -> None:
        """A setting that has commands of its own."""
        self._defaults[name] = default

    def add_source(
        self, x: str, source: str, limit: str, default_limit: float, ranges: Parameter | None = None
    ) -> None:
        """`source` and `limit` are the headers of the level and the compliance of this quantity."""
        span = self.span(x)
        first_range = self.ratings.range_for(x, default_limit)
        self.keep(f"{source}[:LEVel][:IMMediate][:AMPLitude]", f"{x} level", span, 0.0, partial(self._take_level, x))
        self.keep(f"{source}:RANGe", f"{x} source range", ranges or span, first_range, partial(self._take_span, x))
        self.keep(f"{source}:RANGe:AUTO", f"{x} source auto", Switch(), True)
        self.keep(f"{limit}[:LEVel]", f"{x} limit", span, default_limit, partial(self._take_limit, x))
        self.on_channel(f"{limit}[:LEVel]:TRIPped?", lambda c: str(int(x == c.limited and self.is_limited(c))))

    def add_meter(self, x: str, sense: str, first_range: float, ranges: Parameter | None = None) -> None:
        kind = ranges or self.span(x)
        lowest = self.ratings.ranges(x)[0]
        self.keep(f"{sense}:RANGe[:UPPer]", f"{x} range", kind, first_range, partial(self.take_range, x))
        self.keep(f"{sense}:RANGe:AUTO", f"{x} auto", Switch(), True)
        self.keep(f"{sense}:RANGe:AUTO:LLIMit", f"{x} lowest range", Number(lowest, self.ratings.most(x)), lowest)

    def add_list(self, x: str, header: str) -> None:
        def take(append: bool, channel: Channel, first: str, *rest: str) -> None:
            levels = [self.span(x).parse(text) for text in (first, *rest)]
            if append:
                levels = [*channel[f"{x} list"], *levels]
            if len(rest) >= 100 or len(levels) > MOST_POINTS:
                raise ScpiError(-223)
            channel[f"{x} list"] = levels

        self.remember(f"{x} list", [0.0])
        self.on_channel(header, partial(take, False))
        self.on_channel(f"{header}:APPend", partial(take, True))
        self.on_channel(f"{header}?", lambda channel: ",".join(map(self.real, channel[f"{x} list"])))
        self.on_channel(f"{header}:POINts?", lambda channel: self.integer(len(channel[f"{x} list"])))

    def span(self, x: str) -> Number:
        return Number(-self.ratings.most(x), self.ratings.most(x))

    def take_output(self, channel: Channel, on: bool) -> bool:
        if on and self.is_blocked(channel):
            raise ScpiError(802, "OUTPUT blocked by interlock")
        channel.held = None
        return on

    def switch(self, channel: Channel, on: bool) -> None:
        channel["output"] = self.take_output(channel, on)
        self.apply(channel)

    def switching_off(self, name: str) -> Check:
        """For a setting that cannot change under a live output."""

        def check(channel: Channel, value: Any) -> Any:
            if value != channel[name]:
                channel["output"] = False
            return value

        return check

    def take_range(self, x: str, channel: Channel, value: float) -> float:
        channel[f"{x} auto"] = False
        return self.ratings.range_for(x, value)

    def require_source_free(self, channel: Channel) -> None:
        """Raise if the instrument has taken its source over."""

    def require_level(self, x: str, channel: Channel, level: float) -> None:
        if not channel[f"{x} source auto"] and abs(level) > HEADROOM * channel[f"{x} source range"]:
            raise ScpiError(-222)
        if not self.ratings.gives({x: level, OTHER[x]: channel[f"{OTHER[x]} limit"]}):
            raise ScpiError(*self.too_much_power)

    def is_blocked(self, channel: Channel) -> bool:
        """Whether the interlock keeps the output off."""
        voltage = channel.level if channel["function"] == "VOLT" else channel["VOLT limit"]
        return not self.interlock_closed and abs(voltage) > 42

    def is_wired(self, channel: Channel) -> bool:
        return self.wired_to is None or self.wired_to == channel["terminals"]

    def senses_remotely(self, channel: Channel) -> bool:
        return bool(channel["remote sense"])

    def is_limited(self, channel: Channel) -> bool:
        return bool(channel["output"]) and channel.hardware.state().in_compliance

    def is_protected(self, channel: Channel) -> bool:
        """Whether the over-voltage protection holds the output."""
        protection: float = channel.get("protection", inf)
        return bool(channel["function"] == "VOLT") and abs(channel.level) > protection

    def limit(self, channel: Channel) -> float:
        x = channel.limited
        if self.range_limits_output and not channel[f"{x} auto"]:
            return float(min(channel[f"{x} limit"], HEADROOM * channel[f"{x} range"]))
        return float(channel[f"{x} limit"])

    def off_mode(self, channel: Channel) -> str:
        return str(channel["off mode"])

    def apply(self, channel: Channel) -> None:
        """Bring the output to what the settings say."""
        if self.is_blocked(channel):
            channel["output"] = False
        hardware = channel.hardware
        hardware.remote_sense = channel["output"] and self.senses_remotely(channel)
        if not self.is_wired(channel) or (not channel["output"] and self.off_mode(channel) in self.floats_when_off):
            hardware.disconnect()
        elif not channel["output"]:
            hardware.force_voltage(0.0, 1e-3)
        elif channel["function"] == "CURR":
            hardware.force_current(channel.level, self.limit(channel))
        elif self.is_protected(channel):
            hardware.force_voltage(copysign(channel["protection"], channel.level), self.limit(channel))
        else:
            hardware.force_voltage(channel.level, self.limit(channel))

    def sense(self, channel: Channel, nplc: float) -> dict[str, float]:
        """The voltage, the current and the resistance, as the meters find them."""
        reading = channel.hardware.measure(nplc)
        found = {"VOLT": reading.voltage, "CURR": reading.current}
        for x, value in found.items():
            if x == channel.limited and not channel[f"{x} auto"]:
                scale = channel[f"{x} range"]
            else:
                scale = self.ratings.range_for(x, max(abs(value), channel[f"{x} lowest range"]))
            if x == channel.limited:
                channel[f"{x} range"] = scale
            step = 1e-7 * scale  # a high range hides a small value
            found[x] = round(value / step) * step
            if abs(value) > 1.055 * scale:
                found[x] = OVERFLOW
        if OVERFLOW in found.values() or not found["CURR"]:
            return found | {"RES": OVERFLOW}
        return found | {"RES": found["VOLT"] / found["CURR"]}

    def start(self, channel: Channel, levels: Sequence[float | None], seconds: float, delay: float = 0.0) -> None:
        """Step through some levels in the background, and add a row for each. None is the programmed level."""
        self.busy = True
        self.clock.call_later(delay, partial(self._step, channel, channel.run, levels, seconds, 0))

    def abort(self, channel: Channel) -> None:
        channel.run += 1
        self.finish()

    def row(self, channel: Channel) -> dict[str, float]:
        """One reading, with each element that a reply can hold."""
        raise NotImplementedError

    def ends_early(self, channel: Channel) -> bool:
        return False

    def end_sweep(self, channel: Channel) -> None:
        """What the output does after the last point."""

    def data(self, values: Sequence[float], data_format: str, byte_order: str) -> str | bytes:
        if data_format == "ASC":
            return ",".join(map(self.real, values))
        return b"#0" + np.array(values, ">f4" if byte_order == "NORM" else "<f4").tobytes()

    def _step(self, channel: Channel, run: int, levels: Sequence[float | None], seconds: float, index: int) -> None:
        """Take the reading of the point before, and go to this one."""
        if run != channel.run:
            return
        if index:
            channel.rows.append(self.row(channel))
        if index == len(levels) or (index and self.ends_early(channel)):
            self.abort(channel)
            self.end_sweep(channel)
            return
        if levels[index] is not None:
            channel.held = levels[index]
            self.apply(channel)
        self.clock.call_later(seconds, partial(self._step, channel, run, levels, seconds, index + 1))

    def _take_level(self, x: str, channel: Channel, level: float) -> float:
        self.require_source_free(channel)
        self.require_level(x, channel, level)
        if channel[f"{x} source auto"]:
            channel[f"{x} source range"] = self.ratings.range_for(x, level)
        if x == channel["function"]:
            channel.held = None
        return level

    def _take_span(self, x: str, channel: Channel, value: float) -> float:
        self.require_source_free(channel)
        channel[f"{x} source auto"] = False
        return self.ratings.range_for(x, value)

    def _take_limit(self, x: str, channel: Channel, limit: float) -> float:
        self.require_source_free(channel)
        if abs(limit) < self.ratings.least(x):
            raise ScpiError(-222)
        if x == channel.limited and not self.ratings.gives({x: limit, OTHER[x]: channel.level}):
            raise ScpiError(*self.too_much_power)
        channel[f"{x} range"] = min(channel[f"{x} range"], self.ratings.range_for(x, limit))
        return abs(limit)

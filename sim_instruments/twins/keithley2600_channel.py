"""One channel of the Keithley 2600 twin, `smua` or `smub`: its source, its meters, its buffers and its sweeps."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..hardware.smu import LINE_CYCLE, SmuHardware
from ..transport.tsp import Attribute, Node, TspError
from ..twin import Twin
from .keithley2600_buffer import LARGEST_BUFFER, Buffer, stores_for
from .keithley2600_settings import CONSTANTS, STIMULI, family_of, settings_of

_OVERFLOW = 9.91e37
_FOUR_WIRE = 0x10
_IN_COMPLIANCE = 0x40
_POINT_TIME = 0.3e-3
_NOT_IN_EARLY_FIRMWARE = ("source.limitp", "source.offfunc")
_OVERLAPPED = (5042, "Cannot perform requested action while overlapped operation is in progress")


class Channel:
    """`values` holds each numeric attribute under its TSP path, such as `source.levelv`.

    `x` is always one of the two quantities, `v` or `i`, with which such a path ends.
    """

    def __init__(self, twin: Twin, terminal: str | None, interlock_closed: Callable[[], bool]) -> None:
        self._twin = twin
        self._interlock_closed = interlock_closed
        self._family = family_of(twin.model)
        self._ranges = self._family.ranges
        self._table = settings_of(twin.model)
        self.hardware = SmuHardware(twin.wafer, terminal, self._family.noise, twin.random)
        self._last_current = 0.0
        self._aborts = 0
        self.sweeping = False
        self.busy = False
        """It is busy with any overlapped operation: a sweep, or one reading."""
        self.reset()
        self.node = self._build()

    def reset(self) -> None:
        self.values: dict[str, float] = {path: setting.default for path, setting in self._table.items()}
        self._list: list[float] = []
        self._stores: dict[str, Buffer] = {}
        self._held: float | None = None
        """The level of a sweep, which overrides the programmed one until that is written again."""
        self.abort()

    def abort(self) -> None:
        self._aborts += 1
        self.sweeping = self.busy = False
        self.apply()

    def apply(self) -> None:
        """Bring the output to what the settings say."""
        values = self.values
        x = self._sourced()
        level = self._level()
        limit = self._limit()
        if values[f"source.autorange{x}"]:
            values[f"source.range{x}"] = self._range_for(x, level)
        voltage = values["source.rangev"] if x == "v" else limit
        if values["source.output"] and voltage > 20 and not self._interlock_closed():
            self._refuse_output(802, "OUTPUT blocked by interlock")
        if values["source.output"] and abs(level) > 1.01 * values[f"source.range{x}"]:
            self._refuse_output(5005, "Value too big for range")
        self.hardware.remote_sense = bool(values["source.output"] and values["sense"])
        floats = values["source.offmode"] == CONSTANTS["OUTPUT_HIGH_Z"] or not values["source.offfunc"]
        if not values["source.output"] and floats:
            self.hardware.disconnect()
        elif not values["source.output"]:
            self.hardware.force_voltage(0.0, values["source.offlimiti"])
        elif x == "v":
            most = next(current for highest, current in self._family.envelope.items() if voltage <= highest)
            self.hardware.force_voltage(level, min(limit, most))
        else:
            self.hardware.force_current(level, limit)

    def condition(self) -> int:
        """Bit 0 is the voltage limit, and bit 1 the current limit."""
        return self.hardware.state().in_compliance << int(self.values["source.func"])

    @property
    def is_stalled(self) -> bool:
        """A sweep waits for an event, and none is simulated."""
        return self.sweeping and any(self.values[stimulus] for stimulus in STIMULI)

    def _build(self) -> Node:
        """The tree of attributes and functions that a script sees as `smua` or `smub`."""
        members: dict[str, Any] = {
            path: Attribute(partial(self._read, path), partial(self._write, path)) for path in self._table
        }
        members |= {
            **CONSTANTS,
            "reset": self.reset,
            "abort": self.abort,
            "makebuffer": partial(Buffer, self._on_reading_buffer),
            "nvbuffer1": Buffer(self._on_reading_buffer),
            "nvbuffer2": Buffer(self._on_reading_buffer),
            "trigger.initiate": self._initiate,
            **{f"measure.{what}": partial(self._spot, what) for what in ("i", "v", "iv")},
            "measure.overlappediv": self._start_spot,
            "measure.r": self._resistance,
            "measure.p": lambda: prod(self._spot("iv")),
            **{f"trigger.measure.{what}": partial(self._set_stores, what) for what in ("i", "v", "iv")},
            **{f"trigger.source.list{x}": self._set_list for x in "vi"},
            **{f"trigger.source.linear{x}": lambda a, b, n: self._set_list(_linear(a, b, n)) for x in "vi"},
            "source.compliance": Attribute(self._tell_compliance),
        }
        root = Node()
        for path, member in members.items():
            *parents, key = path.split(".")
            node = root
            for parent in parents:
                node = node.members.setdefault(parent, Node())
            node.members[key] = member
        if self._twin.model.isdigit():  # only the A and B series have a trigger model
            del root.members["trigger"]
        return root

    def _read(self, path: str) -> float | None:
        return None if self._lacks(path) else self.values[path]

    def _lacks(self, path: str) -> bool:
        return path in _NOT_IN_EARLY_FIRMWARE and self._twin.variant["firmware"] == "early"

    def _tell_compliance(self) -> bool | int:
        is_limited = self.hardware.state().in_compliance
        return is_limited if self._twin.variant["compliance is told as"] == "true" else int(is_limited)

    def _on_reading_buffer(self) -> None:
        if self.sweeping and self._twin.variant["reading a buffer in a sweep"] == "is an error":
            self._twin.queue_error(*_OVERLAPPED)

    def _write(self, path: str, value: float) -> None:
        setting = self._table[path]
        if self._lacks(path):
            raise TspError(f"attempt to set read-only or unknown attribute {path}")
        if self.busy and path != "source.output":
            return self._twin.queue_error(*_OVERLAPPED)
        if value > setting.highest:
            return self._twin.queue_error(1101, "Parameter too big")
        if not value >= setting.lowest:
            return self._twin.queue_error(1102, "Parameter too small")
        if ".range" in path:
            value = self._range_for(path[-1], value)
            self.values[path.replace(".range", ".autorange")] = 0
        if path.startswith("source.level") or path in ("source.func", "source.output"):
            self._held = None
        self.values[path] = value
        self.apply()
        if path.startswith("source.level") and self.values["source.output"]:
            self._twin.clock.sleep(max(self.values["source.delay"], 0))
        return None

    def _level(self) -> float:
        if self._held is not None:
            return self._held
        return self.values[f"source.level{self._sourced()}"]

    def _limit(self) -> float:
        """The compliance in force. A sweep may have its own, and a limit on the power lowers either."""
        values = self.values
        limited = "i" if self._sourced() == "v" else "v"
        limit = values[f"source.limit{limited}"]
        if self.sweeping and values[f"trigger.source.limit{limited}"]:
            limit = values[f"trigger.source.limit{limited}"]
        if values["source.limitp"] and self._level():
            limit = min(limit, values["source.limitp"] / abs(self._level()))
        return limit

    def _sourced(self) -> str:
        return "v" if self.values["source.func"] else "i"

    def _range_for(self, x: str, value: float) -> float:
        """The lowest range that holds the value, or else the highest."""
        fitting = [scale for scale in self._ranges[x] if abs(value) <= 1.01 * scale]
        return float(min(fitting, default=self._ranges[x][-1]))

    def _refuse_output(self, code: int, text: str) -> None:
        self.values["source.output"] = 0
        self._twin.queue_error(code, text)

    def _settling_time(self) -> float:
        """What the present current range needs, and what the automatic delay gives it."""
        if self._twin.variant["the low ranges settle"] == "at once":
            return 1e-3
        scale = self._range_for("i", max(abs(self.hardware.state().current), self.values["measure.lowrangei"]))
        return min(max(0.3e-9 / scale, 1e-3), 0.3)

    def _point_time(self) -> float:
        values = self.values
        delay = self._settling_time() if values["measure.delay"] < 0 else values["measure.delay"]
        conversions = values["measure.filter.count"] if values["measure.filter.enable"] else 1
        if not self.sweeping:
            conversions *= values["measure.count"]
        return conversions * values["measure.nplc"] * LINE_CYCLE + delay + _POINT_TIME

    def _measure(self, stores: dict[str, Buffer]) -> dict[str, float]:
        values = self.values
        reading = self.hardware.measure(values["measure.nplc"])
        found = {"i": reading.current, "v": reading.voltage}
        if self._settling_time() > 1e-3 and 0 <= values["measure.delay"] < self._settling_time():
            found["i"] = (reading.current + self._last_current) / 2
        self._last_current = reading.current
        if values["measure.lowrangei"] > self._ranges["i"][0]:  # a high range hides a small current
            step = 1e-6 * values["measure.lowrangei"]
            found["i"] = round(found["i"] / step) * step
        for x, value in found.items():
            is_fixed = x != self._sourced() and not values[f"measure.autorange{x}"]
            scale = values[f"measure.range{x}"] if is_fixed else self._ranges[x][-1]
            offset = values[f"measure.rel.level{x}"] * values[f"measure.rel.enable{x}"]
            found[x] = _OVERFLOW if abs(value) > 1.02 * scale else value - offset
        status = _IN_COMPLIANCE * reading.in_compliance + _FOUR_WIRE * self.values["sense"]
        for x, buffer in stores.items():
            buffer.add(found[x], status, self._level(), self._twin.clock.elapsed)
        return found

    def _spot(self, what: str, *buffers: Any) -> tuple[float, ...]:
        stores = self._begin_spot(what, buffers)
        self._twin.clock.sleep(self._point_time())
        found = self._measure(stores)
        return tuple(found[x] for x in what)

    def _start_spot(self, currents: Any, voltages: Any) -> None:
        def end(operation: int) -> None:
            if operation == self._aborts:
                self._measure(stores)
                self.busy = False

        stores = self._begin_spot("iv", (currents, voltages))
        self.busy = True
        self._twin.clock.call_later(self._point_time(), partial(end, self._aborts))

    def _begin_spot(self, what: str, buffers: Sequence[Any]) -> dict[str, Buffer]:
        if self.busy:
            raise TspError("an overlapped operation is running")
        stores = stores_for(what, buffers)
        for buffer in stores.values():
            buffer.begin()
        return stores

    def _resistance(self) -> float:
        current, voltage = self._spot("iv")
        return voltage / current if current else _OVERFLOW

    def _set_list(self, levels: Sequence[float]) -> None:
        self._list = [float(level) for level in levels]

    def _set_stores(self, what: str, *buffers: Any) -> None:
        self._stores = stores_for(what, buffers)

    def _initiate(self) -> None:
        most = self._table[f"source.level{self._sourced()}"].highest
        has_levels = bool(self._list) and max(map(abs, self._list)) <= most
        if self.busy or (self.values["trigger.source.action"] and not has_levels):
            raise TspError("the sweep cannot start")
        for buffer in self._stores.values():
            buffer.begin()
        self.sweeping = self.busy = True
        self._step(self._aborts, 0)

    def _step(self, sweep: int, index: int) -> None:
        """Take the reading of the point before, and go to this one."""
        values = self.values
        if sweep != self._aborts or self.is_stalled:
            return
        if index and values["trigger.measure.action"]:
            self._measure(self._stores)
        if index >= values["trigger.count"]:
            if not (values["trigger.endpulse.action"] and values["trigger.endsweep.action"]):
                self._held = None
            self.abort()
            return
        if values["trigger.source.action"]:
            self._held = self._list[index % len(self._list)]
        self.apply()
        seconds = max(values["source.delay"], 0) + self._point_time()
        self._twin.clock.call_later(seconds, partial(self._step, sweep, index + 1))


def _linear(start: float, stop: float, points: int) -> list[float]:
    if not 2 <= points <= LARGEST_BUFFER:
        raise TspError("the number of points is out of range")
    return list(np.linspace(start, stop, int(points)))

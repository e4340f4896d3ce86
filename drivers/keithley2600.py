"""One channel of a Keithley Series 2600 SourceMeter. They speak TSP, which is Lua."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.smu import LINE_CYCLE, Reading, present_level
from labauto.errors import InstrumentError

from .keithley2600_sweep import run_list
from .noise_drive import NoiseDrive
from .smu import SMU_ROLES, Ratings, SmuDriver, find_model

_FAMILIES = {
    ("2601", "2601A", "2601B", "2602", "2602A", "2602B", "2604B"): Ratings({6: 3.0, 40: 1.0}, 10e-9, 0.01),
    ("2611", "2611A", "2611B", "2612", "2612A", "2612B", "2614B"): Ratings({20: 1.5, 200: 0.1}, 10e-9, 0.02),
    ("2635", "2635A", "2635B", "2636", "2636A", "2636B", "2634B"): Ratings({20: 1.5, 200: 0.1}, 100e-12, 0.02),
    ("2651A",): Ratings({10: 20.0, 20: 10.0, 40: 5.0}),
    ("2657A",): Ratings({}),
}
_MODELS = {model: ratings for family, ratings in _FAMILIES.items() for model in family}
_LOWEST_RANGES = {"2634": 1e-9, "2635": 100e-12, "2636": 100e-12, "2657": 1e-9}
"""Of the current. The other models have 100 nA."""
_TSP = Dialect(
    "Keithley 2600",
    identity=r"Keithley.*,\s*Model 26\d\d",
    status_query="print(errorqueue.next())",
    status_reply=r"(?P<code>[-+]?\d[\d.e+-]*)\t(?P<text>[a-z][^\t]*)\t\d.*",
    opening=("localnode.prompts = 0 localnode.showerrors = 0 format.asciiprecision = 10",),
)
_SHORTEST_INTEGRATION = 0.001
_SPOT = "local i, v = smu.measure.iv()"
_GLANCE = f"local nplc = smu.measure.nplc smu.measure.nplc = 0.1 {_SPOT} smu.measure.nplc = nplc"
"""`hold` needs a voltage to 10 mV only, and the way down should not wait for a long integration."""
_PLAIN_READINGS = (
    "smu.measure.rel.enablei = smu.REL_OFF smu.measure.rel.enablev = smu.REL_OFF "
    "smu.measure.filter.enable = smu.FILTER_OFF smu.source.delay = 0 "
)


class Keithley2600(SmuDriver, NoiseDrive):
    roles = (*SMU_ROLES, "noise_source")
    models = _MODELS
    longest_integration = 25

    class Options(Connection):
        channel: Literal["a", "b"] = "a"
        """The instrument's channel."""
        nplc: float = Field(default=1.0, ge=0.001, le=25)
        """How many cycles of the mains each reading lasts."""
        remote_sense: bool = False
        """Whether the sense lines run to the probe, so that the voltage is held there."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _TSP)
        self._model = find_model(link, _MODELS)
        super().__init__(link, options, laboratory.clock, _MODELS[self._model])
        if not self._ask("print(smu ~= nil)")[0]:
            raise InstrumentError(f"{link} has no channel {options.channel}; correct the bench file")

    @staticmethod
    def channels_of(model: str) -> tuple[str, ...]:
        has_two = model[3] in "246"  # as a 2602B, a 2614B or a 2636B
        return ("a", "b") if has_two else ("a",)

    def hold(self) -> float | None:
        self._send("smu.abort()")
        if not self.is_on():
            return None
        programmed, is_voltage_source = self._ask(
            f"{_PLAIN_READINGS}smu.measure.delay = smu.DELAY_AUTO smu.measure.count = 1 "
            "smu.source.autorangev = smu.AUTORANGE_ON print(smu.source.levelv, smu.source.func == smu.OUTPUT_DCVOLTS)",
            count=2,
        )
        reading = self._read(_GLANCE if self._nplc > 0.1 else _SPOT)
        level = present_level(programmed if is_voltage_source else None, reading, self.remote_sense)
        self.force_voltage(level)
        if not is_voltage_source:
            compliance = self._compliance_to_hold(reading.current, level)
            self._limit_and_confirm(lambda: self.set_compliance(compliance), self.read_compliance, compliance)
            self._send("smu.source.func = smu.OUTPUT_DCVOLTS")
        return level

    def prepare(self) -> None:
        self._prepare(
            "smu.source.func = smu.OUTPUT_DCVOLTS smu.source.autorangev = smu.AUTORANGE_ON smu.source.levelv = 0"
        )

    def prepare_current(self) -> None:
        self._prepare(
            "smu.source.func = smu.OUTPUT_DCAMPS smu.source.autorangei = smu.AUTORANGE_ON smu.source.leveli = 0 "
            "smu.measure.autorangev = smu.AUTORANGE_ON"
        )

    def read_compliance(self) -> float:
        return self._ask("print(smu.source.limiti)")[0]

    def read_voltage_compliance(self) -> float:
        return self._ask("print(smu.source.limitv)")[0]

    def switch_output(self, on: bool) -> None:
        self._send(f"smu.source.output = smu.OUTPUT_{'ON' if on else 'OFF'}")

    def is_on(self) -> bool:
        return bool(self._ask("print(smu.source.output == smu.OUTPUT_ON)")[0])

    def measure(self) -> Reading:
        return self._read(_SPOT)

    def start_reading(self) -> Callable[[], Reading]:
        self._ask(  # the reply proves that the buffers are new
            "labauto_i = smu.makebuffer(1) labauto_v = smu.makebuffer(1) "
            "smu.measure.overlappediv(labauto_i, labauto_v) print(1)"
        )
        return partial(self._read, "waitcomplete() local i, v = labauto_i.readings[1], labauto_v.readings[1]")

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        if self._model.isdigit():  # only the A and B series have a trigger model
            return super().sweep(voltages, settle)
        for voltage in voltages:
            self.max_current(voltage)
        readings = run_list(self._link, f"smu{self._options.channel}", voltages, settle, self._nplc)
        self._require_on(self.is_on())
        return readings

    def _prepare(self, source_of_zero: str) -> None:
        lowest_range = _LOWEST_RANGES.get(self._model[:4], 100e-9)
        self._ask(  # each reply proves that it all arrived
            f"{_PLAIN_READINGS}smu.measure.autozero = smu.AUTOZERO_AUTO smu.measure.lowrangei = {lowest_range:g} "
            # Early firmware has neither a power limit nor a choice of what an output is while it is off.
            "if smu.source.limitp then smu.source.limitp = 0 end "
            "if smu.source.offfunc then smu.source.offfunc = smu.OUTPUT_DCVOLTS end print(1)"
        )
        self._ask(
            f"{source_of_zero} smu.source.offmode = smu.OUTPUT_NORMAL "  # off holds 0 V; nothing floats
            f"smu.sense = smu.SENSE_{'REMOTE' if self.remote_sense else 'LOCAL'} "
            f"{self._meter()} smu.measure.delay = smu.DELAY_AUTO smu.measure.count = 1 print(1)"
        )

    def _meter(self) -> str:
        ranging = "smu.measure.autorangei = smu.AUTORANGE_ON"
        if self._range is not None:
            ranging = f"smu.measure.autorangei = smu.AUTORANGE_OFF smu.measure.rangei = {self._range:.9g}"
        return f"{ranging} smu.measure.nplc = {max(self._nplc, _SHORTEST_INTEGRATION)!r}"

    def _adjust(self) -> None:
        self._ask(f"{self._meter()} print(1)")

    def _limit_current(self, current: float) -> None:
        self._send(f"smu.source.limiti = {current:.9g}")

    def _limit_voltage(self, voltage: float) -> None:
        self._send(f"smu.source.limitv = {voltage:.9g}")

    def _force_voltage(self, voltage: float) -> None:
        self._send(f"smu.source.levelv = {voltage:.9g}")

    def _force_current(self, current: float) -> None:
        self._send(f"smu.source.leveli = {current:.9g}")

    def _read(self, getting_i_and_v: str) -> Reading:
        current, voltage, in_compliance, on = self._ask(
            f"{getting_i_and_v} print(i, v, smu.source.compliance, smu.source.output == smu.OUTPUT_ON)",
            count=4,
            duration=3 * self._nplc * LINE_CYCLE,  # autozero takes two more readings
        )
        self._require_on(on)
        return Reading(voltage, current, bool(in_compliance))

    def _send(self, chunk: str) -> None:
        self._link.send(self._for_channel(chunk))

    def _ask(self, chunk: str, count: int = 1, duration: float = 0.0) -> list[float]:
        return self._link.query_numbers(self._for_channel(chunk), count, duration)

    def _for_channel(self, chunk: str) -> str:
        return re.sub(r"\bsmu\b", f"smu{self._options.channel}", chunk)

"""One SMU module of a Keysight B1500A, B1505A or E5270B. They take no command but an abort while they measure."""

import re
from collections.abc import Sequence
from math import ceil, isclose
from typing import ClassVar

from pydantic import Field, field_validator

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection
from labauto.bench.link.bursts import sweep_in_bursts
from labauto.bench.roles.smu import LINE_CYCLE, Reading
from labauto.errors import InstrumentError, suggest

from .b1500_spgu import Spgu
from .flex import link_mainframe, read_slots
from .flex_smu import HIGH_POWER, NUMBER, TWO_WATTS, FlexSmu, Module
from .smu import NO_READING, SMU_ROLES

_HIGH_VOLTAGE = Module({1500: 8e-3, 3000: 4e-3}, has_series_resistor=False)
_MODULES = {
    "B1510A": Module(HIGH_POWER, 1e-12),
    "B1511A": Module(TWO_WATTS, 1e-12),
    "B1511B": Module(TWO_WATTS, 1e-12),
    "B1517A": Module(TWO_WATTS, 1e-12, lowest_range=10e-12),
    "B1512A": Module({40: 1.0}, lowest_range=10e-6, has_series_resistor=False),
    "B1513A": _HIGH_VOLTAGE,
    "B1513B": _HIGH_VOLTAGE,
    "B1513C": _HIGH_VOLTAGE,
    "B1514A": Module({}, lowest_range=10e-6, has_series_resistor=False),
    "E5280B": Module(HIGH_POWER),
    "E5281B": Module(TWO_WATTS),
    "E5287A": Module(TWO_WATTS, lowest_range=10e-12),
}


class B1500(FlexSmu):
    roles = (*SMU_ROLES, "pulse")
    parts: ClassVar = {"pulse": Spgu}
    models = ("B1500A", "B1505A", "E5270B")

    class Options(Connection):
        channel: int = Field(ge=1, le=10)
        """The module's slot; of two slots, the higher. It need not be the number in a name such as SMU1."""
        module: str | None = None
        """If given, the slot must hold this module."""
        nplc: int = Field(default=1, ge=1, le=100)
        """How many cycles of the mains each reading lasts."""
        remote_sense: bool = False
        """Whether the Sense line runs to the probe. The module has no switch for it."""

        @field_validator("module")
        @classmethod
        def _know_module(cls, module: str) -> str:
            if module.upper() not in _MODULES:
                raise ValueError(f"'{module}' is no SMU that this driver knows; {suggest(module.upper(), _MODULES)}")
            return module.upper()

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = link_mainframe(options, laboratory)
        smus = {slot: module for slot, module in read_slots(link).items() if module in _MODULES}
        module = smus.get(options.channel)
        if module is None or options.module not in (None, module):
            found = ", ".join(f"a {module} in slot {slot}" for slot, module in smus.items()) or "none"
            raise InstrumentError(
                f"channel {options.channel} of {link} is no {options.module or 'SMU that this driver knows'}; "
                f"it has {found}: correct the channel or the module in the bench file"
            )
        super().__init__(link, options, laboratory.clock, _MODULES[module])
        self.identity = f"{link.identity}; {module} in slot {options.channel}"
        self._reads_both = "E5270" not in link.identity
        """Whether one command reads the current and the voltage, which a sweep on the instrument needs."""

    @staticmethod
    def channels_of(model: str) -> range:
        slots = 8 if model == "E5270B" else 10
        return range(1, slots + 1)

    def sweep(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        if not self._reads_both:
            return super().sweep(voltages, settle)
        reading_time = self._reading_time()
        return sweep_in_bursts(
            self, voltages, settle, reading_time=reading_time, clock=self._clock, fits=_even, run=self._run_stairs
        )

    def _set_up(self) -> None:
        self._link.send("TM 1", f"AAD {self._channel},0")  # no trigger from outside; the high-speed converter

    def _connect(self) -> None:
        commands = [f"CN {self._channel}"]
        if self._module.has_series_resistor:
            commands.append(f"SSR {self._channel},0")  # no 1 Mohm in series
        self._link.send(*commands)

    def _spot(self, current_range: int) -> Reading:
        channel = self._channel
        if not self._reads_both:
            return self._read([f"TI {channel},{current_range}", f"TV {channel},0"], 1, 0.0)[0]
        ranges = f",{current_range},0" if current_range else ""
        return self._read([f"TIV {channel}{ranges}"], 1, 0.0)[0]

    def _run_stairs(self, voltages: Sequence[float], settle: float) -> list[Reading]:
        channel = self._channel
        output = self._source_of("V")
        stairs = (voltages[0], voltages[-1], len(voltages))
        self._link.send(
            f"MM 2,{channel};CMM {channel},4;RI {channel},{self._range_code(output)};RV {channel},0;"
            f"TSC 0;WT 0,{settle:.4f};WM 1,2;"
            f"WV {channel},1,0,{','.join(f'{value:.9G}' for value in stairs)},{output.compliance:.9G}"
        )
        self._require_stairs(stairs, output.compliance)
        readings = self._read(["XE"], len(voltages), settle)
        self.force_voltage(voltages[-1])
        return readings

    def _require_stairs(self, stairs: Sequence[float], compliance: float) -> None:
        """A sweep has a compliance of its own, and an old one must never run."""
        reply = self._link.query("*LRN? 33")
        kept = re.search(rf"WV\s*{self._channel},1,-?\d+,{NUMBER},{NUMBER},{NUMBER},{NUMBER}", reply)
        if kept:
            *kept_stairs, kept_compliance = map(float, kept.groups())
            same = [isclose(a, b, rel_tol=1e-4, abs_tol=1e-3) for a, b in zip(kept_stairs, stairs, strict=True)]
            if all(same) and abs(kept_compliance) <= 1.01 * compliance:
                return
        raise InstrumentError(f"{self._name} has not taken its sweep: it keeps `{reply}`")

    def _read(self, triggers: Sequence[str], count: int, settle: float) -> list[Reading]:
        # Unread data outlast any query, and would pass for these. All channels share one integration time.
        self._link.send("BC", f"AIT 0,2,{ceil(self._nplc)}")
        duration = count * (settle + self._reading_time())
        reply = ",".join(self._link.query(trigger, duration) for trigger in triggers)
        self._link.send("BC")  # for what went wrong meanwhile, such as an interlock that has zeroed the outputs
        voltages = self._items(reply, "V")
        currents = self._items(reply, "I")
        if not len(voltages) == len(currents) == count == len(reply.split(",")) / 2:
            raise InstrumentError(f"{self._name} answered `{reply[:100]}` where {count} readings were due")
        return [
            Reading(_value(voltage), _value(current), "C" in (voltage[0], current[0]))
            for voltage, current in zip(voltages, currents, strict=True)
        ]

    def _items(self, reply: str, quantity: str) -> list[str]:
        """An item such as `NBI+1.2E-03` has a status, a channel, a quantity and a value."""
        channel = chr(ord("A") + self._channel - 1)
        return [
            item for item in reply.split(",") if re.fullmatch(rf"[A-Z]{channel}{quantity}[-+][\d.]+E[-+]\d\d", item)
        ]

    def _reading_time(self) -> float:
        return 2 * ceil(self._nplc) * LINE_CYCLE


def _even(voltages: Sequence[float]) -> bool:
    """A staircase has equal steps."""
    step = voltages[1] - voltages[0]
    return isclose(voltages[-1], voltages[0] + step * (len(voltages) - 1), rel_tol=0, abs_tol=1e-6)


def _value(item: str) -> float:
    """Any status but normal, compliance, or another channel's compliance, such as oscillation, spoils a reading."""
    return float(item[3:]) if item[0] in "NCT" else NO_READING

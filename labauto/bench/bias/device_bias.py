"""The bias guard of any kind of device: each terminal forces a voltage or a current, within its limits.

What holds a device off comes on first. Between two biases, a gate, a base or a bulk that goes towards off moves before
the drain or the collector does, and one that goes towards on moves after it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import inf, isnan, nan
from typing import Any

from labauto.bench.envelope import Envelope
from labauto.bench.kinds import ORDER_UP, SENSE_ROLES, TRANSISTORS
from labauto.bench.roles.smu import Reading
from labauto.errors import InputError, LimitError
from labauto.readings import Flag, is_overflow
from labauto.readings.sample import COLUMNS, Sample

from .source import Source

_FLAGS = {"gate": Flag.GATE_COMPLIANCE, "drain": Flag.DRAIN_COMPLIANCE}


@dataclass(frozen=True)
class Target:
    """What one terminal is to force."""

    value: float
    is_current: bool = False


@dataclass(frozen=True)
class Interlocks:
    """What a guard asks of its bench."""

    admit: Callable[["DeviceBias"], None]
    """Raises unless this guard may apply a bias now."""
    bring_down: Callable[[], None]
    is_left_over: Callable[[], bool]
    """Whether the bias that is on is still that of an earlier step; see `ramp.between_steps`."""


class DeviceBias:
    """What a sequence gets as `bias`, whatever the kind of device under the probes.

        sample = bias.force(ib=10e-6, vce=1.0)
        run.log(sample)
        run.result("beta", sample["ic"] / sample["ib"], "")

    A level beyond the campaign's limits raises `LimitError`, and nothing is sent. What is not forced is held at its
    limit, and the point is then flagged.
    """

    def __init__(self, envelope: Envelope, sources: Mapping[str, Source], interlocks: Interlocks) -> None:
        self._envelope = envelope
        self._sources = {role: sources[role] for role in ORDER_UP if role in envelope.roles and role in sources}
        self._interlocks = interlocks
        self._caps: dict[str, float] = {}
        """Compliances below the limits, by the name of the current or the voltage."""
        self._settle: float | None = None
        self._vcb: float | None = None
        self.device = envelope.device
        """The one under the probes, as the campaign file describes it."""
        self.names = tuple((each.voltage, each.current) for each in envelope.terminals.values())
        """What the voltage and the current of each of its terminals are called."""

    def force(self, **levels: float) -> Sample:
        """Go to a bias, let it settle, and read it.

        Name the voltage or the current of each terminal, as in `force(ib=10e-6, vce=1.0)`. A terminal that is not
        named is at 0 V, or a gate at pinch-off.
        """
        self.go_to(**levels)
        self._wait_to_settle()
        return self.read()

    def go_to(self, **levels: float) -> None:
        """Go to a bias, and neither wait for it to settle nor read it. The `levels` are named as in `force`."""
        self._envelope.require_roles()
        self.check_levels({name: [value] for name, value in levels.items()})
        self._vcb = levels.pop("vcb", None)
        if self._vcb is not None:
            levels["vce"] = round(levels["vbe"] + self._vcb, 12)
            self._check_caps({"vce": [levels["vce"]]})
        targets = {role: Target(0.0, is_current=role in SENSE_ROLES) for role in self._sources}
        if "gate" in targets:
            targets["gate"] = Target(self.device.pinch_off)
        for name, value in levels.items():
            terminal = self._envelope.terminal_of(name)
            targets[terminal.role] = Target(value, is_current=name == terminal.current)
        self._reach(targets)

    def read(self) -> Sample:
        """Read the present bias again."""
        if not self._has_applied(self._sources.values()):
            raise InputError("there is no bias to read yet; call bias.force first")
        first, *others = self._sources
        fetch = self._sources[first].start_reading()  # an instrument with several channels can keep only one waiting
        readings = {role: self._sources[role].measure() for role in others}
        return self._sample(readings | {first: fetch()})

    def check_levels(self, levels: Mapping[str, Sequence[float]]) -> None:
        """Raise `LimitError` if any of these voltages and currents is beyond the device, the bench or an SMU.

        `levels` has the values of each by its name, as in `{"vce": [1.0, 2.0]}`. Nothing is sent.
        """
        self._envelope.check_levels(levels)
        self._check_caps(levels)
        for name, values in levels.items():
            if name == "vcb" or not values:
                continue
            terminal = self._envelope.terminal_of(name)
            furthest = max(values, key=abs)
            if name == terminal.voltage:
                self._sources[terminal.role].smu.max_current(furthest)
            else:
                compliance = self._voltage_limit(terminal.role, furthest)
                self._sources[terminal.role].require_current(furthest, compliance)

    @contextmanager
    def adjusted(
        self,
        *,
        nplc: float | None = None,
        settle: float | None = None,
        ranges: Mapping[str, float] | None = None,
        compliance: Mapping[str, float] | None = None,
    ) -> Iterator[None]:
        """Change the integration time, the settling, the ranges or the limits within a `with` block.

        `nplc` is the integration time in line cycles, and `settle` the wait before a reading. `ranges` fixes the range
        of some currents. `compliance` lowers the limit of some currents or voltages, as in {"ic": 1e-3}.
        To force more than that raises `LimitError`.
        """
        with ExitStack() as undo:
            undo.callback(vars(self).update, _caps=dict(self._caps), _settle=self._settle)
            for name, most in (compliance or {}).items():
                self._envelope.terminal_of(name)
                if not most > 0:
                    raise InputError(f"the compliance of {name} must be a magnitude above zero")
                self._caps[name] = min(most, self._caps.get(name, inf))
            if settle is not None:
                self._settle = settle
            on_range = {self._role_of_current(name): most for name, most in (ranges or {}).items()}
            for role, source in self._sources.items():
                undo.enter_context(source.measuring(nplc, on_range.get(role)))
            yield

    def _check_caps(self, levels: Mapping[str, Iterable[float]]) -> None:
        """An SMU has no compliance for what it forces, so such a level must be refused here."""
        for name, values in levels.items():
            cap = self._caps.get(name, inf)
            for value in values:
                if abs(value) > cap:
                    raise LimitError(f"{name} = {value:g} is beyond its compliance of {cap:g}; force less, or raise it")

    def _role_of_current(self, name: str) -> str:
        terminal = self._envelope.terminal_of(name)
        if name != terminal.current:
            raise InputError(f"only a current has a range to choose; give that of {terminal.current}")
        return terminal.role

    def _wait_to_settle(self) -> None:
        drain = self._sources["drain"]
        drain.settle(drain.ramp.settle if self._settle is None else self._settle, self._sources.values())

    # Moving

    def _reach(self, targets: Mapping[str, Target]) -> None:
        self._begin_move()
        self._try_device()
        self._switch_on(targets)
        controls = [role for role in ("bulk", "gate") if role in targets]
        first = [role for role in controls if self._is_towards_off(self._sources[role], targets[role].value)]
        if targets["drain"].is_current:  # a current into a device that is still off would only raise the voltage
            first = controls
        for role in (*first, "drain", *(role for role in controls if role not in first)):
            if targets[role].is_current:
                self._move_current(role, targets[role].value)
            else:
                self._move_voltage(role, targets[role].value)

    def _is_towards_off(self, control: Source, setting: float) -> bool:
        """Such a move lowers the dissipation, so it goes before that of the drain."""
        return self.device.sign * setting < self.device.sign * control.setting

    def _begin_move(self) -> None:
        self._interlocks.admit(self)
        self._sources["drain"].note_change()  # pulses or an RF drive may just have stopped

    def _try_device(self) -> None:
        """What a kind must find out, once at each landing, before it gets a bias."""

    def _switch_on(self, targets: Mapping[str, Target]) -> None:
        """An SMU changes between voltage and current only while it is off, so then the whole bias comes down."""
        live = [(role, source) for role, source in self._sources.items() if source.live]
        if any(source.forces_current != targets[role].is_current for role, source in live):
            self._interlocks.bring_down()
        for role, source in self._sources.items():
            if source.live:
                continue
            if targets[role].is_current:
                source.switch_on_as_current(self._voltage_limit(role, targets[role].value))
            else:
                source.switch_on(self._current_limit(role, 0.0))
                if role == "gate":
                    source.ramp_to(self.device.pinch_off)

    def _move_voltage(self, role: str, voltage: float) -> None:
        """The compliance falls before the voltage rises, and rises only after the voltage has fallen."""
        source = self._sources[role]
        if voltage * source.level < 0:
            source.ramp_to(0.0)
        if abs(voltage) > abs(source.level):
            source.limit_current(self._current_limit(role, voltage))
            source.ramp_to(voltage)
        else:
            source.ramp_to(voltage)
            source.limit_current(self._current_limit(role, voltage))

    def _move_current(self, role: str, current: float) -> None:
        """As `_move_voltage`. Each sign has its own voltage limit, so the current stops at zero between them."""
        source = self._sources[role]
        if current * source.current < 0:
            source.ramp_current(0.0)
        if abs(current) > abs(source.current):
            source.limit_voltage(self._voltage_limit(role, current))
            source.ramp_current(current)
        else:
            source.ramp_current(current)
            source.limit_voltage(self._voltage_limit(role, current))

    def _current_limit(self, role: str, voltage: float) -> float:
        cap = self._caps.get(self._envelope.terminals[role].current, inf)
        return min(self._envelope.compliance(role, voltage), self._sources[role].smu.max_current(voltage), cap)

    def _voltage_limit(self, role: str, current: float) -> float:
        envelope = self._envelope
        if role in SENSE_ROLES:  # it must be free to follow the device
            either_way = max(envelope.furthest("drain", side) for side in (-1, 1))
            return min(either_way, self._sources[role].path.max_voltage)
        return min(envelope.voltage_compliance(role, current), self._caps.get(envelope.terminals[role].voltage, inf))

    # Reading

    def _has_applied(self, sources: Collection[Source]) -> bool:
        """Whether these are on, at a bias that the present step has applied."""
        are_on = bool(sources) and all(source.live for source in sources)
        return are_on and not self._interlocks.is_left_over()

    def _sample(self, readings: Mapping[str, Reading]) -> Sample:
        values: dict[str, float] = {}
        for role, terminal in self._envelope.terminals.items():
            source = self._sources[role]
            voltage, current = numbers_of(readings[role])
            values[terminal.voltage] = source.at_device(voltage, current)
            values[terminal.current] = current
            values[f"{terminal.current if source.forces_current else terminal.voltage}_set"] = source.setting
            if self.device.kind in TRANSISTORS and role != "bulk":
                values[f"{COLUMNS[terminal.voltage]}_smu"] = voltage
        if self.device.kelvin:
            high, low = (numbers_of(readings[role])[0] for role in SENSE_ROLES)
            values["v_two_wire"] = values["v"]
            values["v"] = high - low
        if self._vcb is not None:
            values["vcb_set"] = self._vcb
        own: dict[str, Any] = {COLUMNS[name]: value for name, value in values.items() if name in COLUMNS}
        further = {name: value for name, value in values.items() if name not in COLUMNS}
        return Sample(**{"vgs": nan, "vds": nan} | own, flags=self._flags(readings), further=further)

    def _flags(self, readings: Mapping[str, Reading]) -> frozenset[str]:
        flags = set()
        named = _FLAGS if self.device.kind in TRANSISTORS else {}
        for role, reading in readings.items():
            if reading.in_compliance:
                flags.add(named.get(role, Flag.COMPLIANCE))
            if any(is_overflow(value) for value in (reading.voltage, reading.current) if not isnan(value)):
                flags.add(Flag.OVERFLOW)
        return frozenset(flags)


def numbers_of(reading: Reading) -> tuple[float, float]:
    """Its voltage and its current, with NaN for an overflow."""
    voltage = nan if is_overflow(reading.voltage) else reading.voltage
    current = nan if is_overflow(reading.current) else reading.current
    return voltage, current

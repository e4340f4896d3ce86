"""The bias guard. Every voltage that reaches a device passes through here.

One order is safe for depletion and enhancement devices of either polarity: the gate holds the device off while the
drain leaves zero, and is released only once the drain is down. Between two biases, whatever lowers the dissipation
goes first, so that no point on the way is hotter than both ends.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import isnan, nan

from labauto.errors import DeadDeviceError, InputError
from labauto.readings import Flag, Point, is_overflow
from labauto.units import show

from .clock import Clock
from .limits import Envelope, Ramp
from .roles.smu import Reading
from .source import Source

_COMPLIANCE_SPREAD = 0.9
"""A sweep on the instrument has one compliance. It is cut where that would fall below this share of a point's own."""


class Bias:
    """What a sequence gets as `bias`: the gate and the drain of the device under the probes."""

    def __init__(
        self,
        gate: Source,
        drain: Source,
        envelope: Envelope,
        ramp: Ramp,
        clock: Clock,
        guarded: Callable[["Bias"], bool],
    ) -> None:
        self._gate, self._drain, self._envelope, self._ramp, self._clock = gate, drain, envelope, ramp, clock
        self._pinch_off_confirmed = False
        self._guarded = guarded
        self.device = envelope.device

    def apply(self, vgs: float, vds: float) -> Point:
        """Go to a bias, let it settle, and read it. The voltages are set at the SMUs."""
        self.check([vgs], [vds])
        self._move(vgs, vds)
        self._clock.sleep(self._ramp.settle)
        return self.measure()

    def measure(self) -> Point:
        """Read the present bias again."""
        if not (self._gate.live and self._drain.live):
            raise InputError("there is no bias to measure yet; call bias.apply(vgs, vds) first")
        return self._point(self._gate.smu.measure(), self._drain.smu.measure(), self._drain.level)

    def grid(self, vgs: Iterable[float], vds: Iterable[float]) -> "Grid":
        """Each Vgs at each Vds. All are checked now; each is applied as the loop over them reaches it."""
        grid = Grid(self, tuple(vgs), tuple(vds))
        self.check(grid.vgs, grid.vds)
        return grid

    def sweep_drain(self, vgs: float, vds: Iterable[float]) -> Iterator[Point]:
        """One output curve, which runs on the drain's instrument.

        The gate's SMU cannot follow that sweep, so it is read before and after each part of it. Points in between
        have no gate current, and are flagged if the gate was in compliance at either end.
        """
        voltages = tuple(vds)
        self.check([vgs], voltages)
        for part in self._parts(voltages):
            self._move(vgs, part[0])
            self._drain.limit_current(min(map(self._drain_compliance, part)))
            before = self._gate.smu.measure()
            readings = self._drain.sweep(part)
            after = self._gate.smu.measure()
            between = Reading(after.voltage, nan, before.in_compliance or after.in_compliance)
            gates = [*[before, *[between] * len(part)][: len(part) - 1], after]
            yield from [self._point(*each) for each in zip(gates, readings, part, strict=True)]

    def check(self, vgs: Iterable[float], vds: Iterable[float]) -> None:
        """Raise `LimitError` if any of these voltages is beyond the device, the bench or an SMU."""
        vgs, vds = (self.device.pinch_off, *vgs), (0.0, *vds)
        self._envelope.check(vgs, vds)
        self._gate.smu.max_current(max(vgs, key=abs))
        self._drain.smu.max_current(max(vds, key=abs))

    def _move(self, vgs: float, vds: float) -> None:
        gate, drain = self._gate, self._drain
        if not self._guarded(self):
            raise InputError("bias can be applied only while a sequence runs on this device")
        if not gate.live:
            gate.switch_on(self._gate_compliance())
        if not drain.live or (vds and not drain.level):
            self._pinch_off(confirm=bool(vds))
        elif self.device.sign * vgs < self.device.sign * gate.level:
            gate.ramp_to(vgs)
        if abs(vds) > abs(drain.level):
            drain.limit_current(self._drain_compliance(vds))
            drain.ramp_to(vds)
        else:
            drain.ramp_to(vds)
            drain.limit_current(self._drain_compliance(vds))
        gate.limit_current(self._gate_compliance())
        gate.ramp_to(vgs)

    def _pinch_off(self, confirm: bool) -> None:
        """Hold the device off with its drain on at 0 V, and make sure of it once for each contact."""
        gate, drain, limits = self._gate, self._drain, self._envelope.limits
        gate.ramp_to(self.device.pinch_off)
        self._clock.sleep(self._ramp.settle)
        if (reading := gate.smu.measure()).in_compliance:
            raise DeadDeviceError(
                f"the gate leaks: it reaches its limit of {show(abs(reading.current), 'A', 3)} "
                f"at {reading.voltage:.2f} V, short of pinch-off"
            )
        if not drain.live:
            drain.switch_on(self._drain_compliance(0.0))
        if confirm and not self._pinch_off_confirmed:
            vds = self.device.sign * min(limits.pinch_off_vds, limits.vds_max, drain.path.max_voltage)
            most = limits.pinch_off_current * self.device.width
            drain.limit_current(min(2 * most, self._drain_compliance(vds)))
            drain.ramp_to(vds)
            self._clock.sleep(self._ramp.settle)
            reading = drain.smu.measure()
            drain.ramp_to(0.0)
            if reading.in_compliance or not abs(reading.current) <= most:
                raise DeadDeviceError(
                    f"it does not pinch off: it passes more than {show(most, 'A', 3)} "
                    f"at Vgs = {self.device.pinch_off:g} V, Vds = {vds:g} V"
                )
            self._pinch_off_confirmed = True

    def _gate_compliance(self) -> float:
        return min(self._envelope.gate_compliance(), self._gate.smu.max_current(self.device.pinch_off))

    def _drain_compliance(self, vds: float) -> float:
        return min(self._envelope.drain_compliance(vds), self._drain.smu.max_current(vds))

    def _parts(self, voltages: Sequence[float]) -> Iterator[list[float]]:
        """Runs of voltages that can share a compliance, and that have no jump in them that needs a ramp."""
        part: list[float] = []
        low = high = 0.0
        for voltage in voltages:
            own = self._drain_compliance(voltage)
            jump = bool(part) and abs(voltage - part[-1]) > self._ramp.step * (1 + 1e-9)
            if jump or (part and min(low, own) < _COMPLIANCE_SPREAD * max(high, own)):
                yield part
                part = []
            low, high = (min(low, own), max(high, own)) if part else (own, own)
            part.append(voltage)
        if part:
            yield part

    def _point(self, gate: Reading, drain: Reading, vds_set: float) -> Point:
        raw = (gate.voltage, gate.current, drain.voltage, drain.current)
        overflow = [not isnan(value) and bool(is_overflow(value)) for value in raw]
        vg, ig, vd, id_ = (nan if bad else value for value, bad in zip(raw, overflow, strict=True))
        raised = {
            Flag.GATE_COMPLIANCE: gate.in_compliance,
            Flag.DRAIN_COMPLIANCE: drain.in_compliance,
            Flag.OVERFLOW: any(overflow),
        }
        vgs, vds = self._gate.at_device(vg, ig), self._drain.at_device(vd, id_)
        flags = frozenset(flag for flag, is_raised in raised.items() if is_raised)
        return Point(vgs, vds, ig, id_, vg, vd, self._gate.level, vds_set, flags)


@dataclass(frozen=True)
class Grid:
    """Biases to loop over. It knows its length, for the progress bar."""

    bias: Bias
    vgs: tuple[float, ...]
    vds: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.vgs) * len(self.vds)

    def __iter__(self) -> Iterator[Point]:
        return (self.bias.apply(vgs, vds) for vds, vgs in product(self.vds, self.vgs))

"""The bias guard of a FET.

One order is safe for depletion and enhancement devices of either polarity: the gate holds the device off while the
drain leaves zero, and is released only once the drain is down. Between two biases, whatever lowers the dissipation
goes first, so that no point on the way is hotter than both ends.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import ceil, inf, nan

from labauto.bench.checks import Check, Makes
from labauto.bench.roles.smu import Reading
from labauto.bench.vna import Vna
from labauto.errors import InputError
from labauto.readings import Point, Trace

from .device_bias import DeviceBias, Interlocks, Target, numbers_of
from .grid import Grid, ServoGrid
from .servo import Servo
from .source import Source
from .terminals import Terminals

_COMPLIANCE_SPREAD = 0.9
"""A sweep on the instrument has one compliance. It is cut where that would fall below this share of a point's own."""


class Bias(DeviceBias):
    """What a sequence gets as `bias`: the gate, the drain and any bulk of the FET under the probes.

        point = bias.apply(vgs=-1.0, vds=5.0)
        run.log(point)

    A voltage beyond the campaign's limits raises `LimitError`, and nothing is sent. A current is held at its limit,
    and the point is then flagged.
    """

    def __init__(
        self, terminals: Terminals, sources: Mapping[str, Source], interlocks: Interlocks, makes: Makes
    ) -> None:
        super().__init__(terminals.envelope, sources, interlocks)
        self._terminals = terminals
        self._gate = terminals.gate
        self._drain = terminals.drain
        self._bulk = self._sources.get("bulk")
        self._vbs = 0.0
        self._ramp = terminals.gate.ramp
        self._clock = terminals.gate.clock
        self._makes = makes
        self._servo = Servo(self, terminals)
        self.vgs_span = terminals.envelope.vgs_span()
        """The furthest that the gate may go towards off, and towards on."""

    def apply(self, vgs: float, vds: float) -> Point:
        """Go to a bias, let it settle, and read it. The voltages are set at the SMUs."""
        self._settle_at(vgs, vds)
        return self.measure()

    def apply_with(self, vna: Vna, vgs: float, vds: float) -> tuple[Point, Trace]:
        """Go to a bias, let it settle, and return its point and its S-parameters.

        It is quicker than `apply` and then `vna.measure`, since the currents are read while the VNA sweeps.
        """
        self._settle_at(vgs, vds)
        read: list[Point] = []
        trace = vna.measure(meanwhile=lambda: read.append(self.measure()))
        return read[0], trace

    def measure(self) -> Point:
        """Read the present bias again."""
        if not self._has_applied((self._gate, self._drain)):
            raise InputError("there is no bias to measure yet; call bias.apply(vgs, vds) first")
        read_gate = self._gate.start_reading()
        drain = self._drain.measure()
        return self._with_bulk([self._point(read_gate(), drain, self._drain.level)])[0]

    @contextmanager
    def body(self, vbs: float) -> Iterator[None]:
        """Put the bulk at `vbs` for each bias that is applied in a `with` block. Other biases have it at 0 V."""
        self.check_levels({"vbs": [vbs]})
        before = self._vbs
        self._vbs = vbs
        try:
            yield
        finally:
            self._vbs = before

    def hold(self, vgs: float, vds: float, seconds: float, every: float = 1.0) -> Iterator[Point]:
        """Stay at a bias for so many `seconds`, and read it at once and then `every` so many seconds.

            for point in bias.hold(vgs=-1.0, vds=5.0, seconds=60, every=10):
                run.log(point)

        The time includes the readings. Nothing happens until the loop begins.
        """
        self.check([vgs], [vds])
        if not (0 <= seconds < inf and every > 0):
            raise InputError(f"bias.hold cannot stay for {seconds} s and read every {every} s")
        self._move(vgs, vds)
        start = self._clock.now()
        self._drain.settle(self._ramp.settle, self._sources.values())
        readings = max(1, ceil(seconds / every - 1e-9))
        for i in range(1, readings + 1):
            yield self.measure()
            next_reading = start + min(i * every, seconds)
            self._clock.sleep(max(0.0, next_reading - self._clock.now()))
            if self._clock.now() >= start + seconds:
                return

    def servo(self, jd: float, vds: float) -> Point:
        """Go to the Vgs that gives the current density `jd`, within 0.5 %, and read it.

        `jd` is a magnitude, in mA/mm. `vds` is at the device: the drop in the cable is added, as far as the limits
        allow. If no Vgs gives `jd`, this raises `OutOfReachError`, and a device that was searched is left pinched off.
        """
        return self._servo.find(jd, vds)

    def grid(self, vgs: Iterable[float], vds: Iterable[float], reorder: bool = False) -> Grid:
        """Go through each `vgs` at each `vds` in a loop, and get the point that is read at each bias.

            for point in bias.grid(vgs=[-2, -1], vds=[3, 5]):
                run.log(point)

        All voltages are checked against the limits at once. Each bias is applied when the loop reaches it. A loop
        over `bias.grid(vgs, vds).with_traces(vna)` gets each point together with its S-parameters.

        With `reorder`, Vds only grows, and the gate goes up and down by turns. That shortens the ramps, and changes
        what the device's traps have seen before each point.
        """
        grid = Grid(self, tuple(vgs), tuple(vds), reorder)
        self.check(grid.vgs, grid.vds)
        return grid

    def servo_grid(
        self, jd: Iterable[float], vds: Iterable[float], missed: Callable[[str], None], reorder: bool = False
    ) -> ServoGrid:
        """Go through each current density `jd` at each `vds` in a loop, and get the density and its point.

            for wanted, point in bias.servo_grid([50, 100], [5.0], missed=run.limit_reached):
                run.log(point, jd_set=wanted)

        A density that is out of reach is left out, and `missed` is called with the reason. `reorder` is as in `grid`.
        """
        grid = ServoGrid(self, tuple(jd), tuple(vds), missed, reorder)
        self.check([], grid.vds)
        return grid

    def sweep_drain(self, vgs: float, vds: Iterable[float]) -> Iterator[Point]:
        """Measure one output curve: hold the gate at `vgs`, and let the drain's instrument sweep through `vds`.

        The gate's SMU cannot follow that sweep, so it is read before and after each part of it. Points in between
        have no gate current, and are flagged if the gate was in compliance at either end.
        """
        voltages = tuple(vds)
        self.check([vgs], voltages)
        for part in self._parts(voltages):
            reach = max(part, key=abs) if self._makes(Check.PINCH_OFF_BEFORE_A_SWEEP) else 0.0
            self._move(vgs, part[0], reach)
            self._drain.limit_current(min(map(self.drain_limit, part)))
            before = self._gate.measure()
            readings = self._drain.sweep(part)
            after = self._gate.measure()
            between = Reading(after.voltage, nan, before.in_compliance or after.in_compliance)
            gates = [between] * len(part)
            gates[0] = before
            gates[-1] = after
            # All are made now, since the sequence may move the gate before it has taken the last.
            yield from self._with_bulk(list(map(self._point, gates, readings, part)))

    def check(self, vgs: Iterable[float], vds: Iterable[float]) -> None:
        """Raise `LimitError` if any of these voltages is beyond the device, the bench or an SMU."""
        vgs = (self.device.pinch_off, *vgs)
        vds = (0.0, *vds)
        self._envelope.check(vgs, vds)
        self._check_caps({"vgs": vgs, "vds": vds})
        self._gate.smu.max_current(max(vgs, key=abs))
        self._drain.smu.max_current(max(vds, key=abs))

    def gate_limit(self) -> float:
        """Return the most gate current that is let through, as a magnitude in amperes."""
        return self._current_limit("gate", self.device.pinch_off)

    def drain_limit(self, vds: float) -> float:
        """Return the most drain current that is let through at this `vds`, as a magnitude in amperes."""
        return self._current_limit("drain", vds)

    @contextmanager
    def restricted(self, *, igs: float = inf, ids: float = inf) -> Iterator[None]:
        """Lower the current limits for each bias that is applied in a `with` block.

        `igs` and `ids` are magnitudes, in amperes. A current that reaches its limit is held there, and the point is
        flagged.
        """
        if not (igs > 0 and ids > 0):
            raise InputError("bias.restricted takes currents as magnitudes above zero")
        with self.adjusted(compliance={"igs": igs, "ids": ids}):
            yield

    def _reach(self, targets: Mapping[str, Target]) -> None:
        if any(target.is_current for target in targets.values()):
            super()._reach(targets)
            return
        before = self._vbs
        self._vbs = targets["bulk"].value if self._bulk else 0.0
        try:
            self._move(targets["gate"].value, targets["drain"].value)
        finally:
            self._vbs = before

    def _try_device(self) -> None:
        """Confirm pinch-off before a current is forced."""
        if not self._terminals.pinches_off:
            self._move(self.device.pinch_off, 0.0, reach=self._terminals.pinch_off_vds)

    def _settle_at(self, vgs: float, vds: float) -> None:
        self.check([vgs], [vds])
        self._move(vgs, vds)
        self._wait_to_settle()

    def _move(self, vgs: float, vds: float, reach: float = 0.0) -> None:
        """Go to a bias in the safe order. `reach` is how far a sweep will take the drain from there."""
        self._begin_move()
        is_coming_up = self._switch_gate_on()
        must_confirm = bool(vds or reach) and not self._terminals.pinches_off
        leaves_zero = bool(vds) and not self._drain.level
        if is_coming_up or must_confirm or leaves_zero:
            self._start_from_pinch_off(must_confirm)
        elif self._is_towards_off(self._gate, vgs):
            self._gate.ramp_to(vgs)

        if self._bulk and self._is_towards_off(self._bulk, self._vbs):
            self._move_voltage("bulk", self._vbs)
        self._move_voltage("drain", vds)
        self._gate.ramp_to(vgs)
        if self._bulk:
            self._move_voltage("bulk", self._vbs)

    def _switch_gate_on(self) -> bool:
        """Have bulk and gate on, and the wiring tried. Returns whether this is the first bias of a step."""
        gate, terminals = self._gate, self._terminals
        if any(source.live and source.forces_current for source in self._sources.values()):
            self._interlocks.bring_down()
        if self._bulk and not self._bulk.live:
            self._bulk.switch_on(self._current_limit("bulk", 0.0))
        is_coming_up = terminals.is_resting or not self._drain.live
        if not gate.live:
            gate.switch_on(self.gate_limit())
        gate.limit_current(self.gate_limit())
        if terminals.tries_wiring and not terminals.is_identified:
            terminals.identify(self.gate_limit(), self.drain_limit(0.0))
            return True
        return is_coming_up

    def _start_from_pinch_off(self, must_confirm: bool) -> None:
        terminals = self._terminals
        terminals.require_sound_gate()
        if not self._drain.live:
            self._drain.switch_on(self.drain_limit(0.0))
        if must_confirm:
            terminals.confirm_pinch_off(self.drain_limit(terminals.pinch_off_vds))

    def _parts(self, voltages: Sequence[float]) -> Iterator[list[float]]:
        """Runs of voltages that can share a compliance, and that have no jump in them that needs a ramp."""
        part: list[float] = []
        lowest = inf
        highest = 0.0
        for voltage in voltages:
            own = self.drain_limit(voltage)
            lowest = min(lowest, own)
            highest = max(highest, own)
            jumps = bool(part) and abs(voltage - part[-1]) > self._ramp.step * (1 + 1e-9)
            if jumps or lowest < _COMPLIANCE_SPREAD * highest:
                yield part
                part = []
                lowest = highest = own
            part.append(voltage)
        if part:
            yield part

    def _point(self, gate: Reading, drain: Reading, vds_set: float) -> Point:
        vgs_smu, igs = numbers_of(gate)
        vds_smu, ids = numbers_of(drain)
        vgs = self._gate.at_device(vgs_smu, igs)
        vds = self._drain.at_device(vds_smu, ids)
        flags = self._flags({"gate": gate, "drain": drain})
        return Point(vgs, vds, igs, ids, vgs_smu, vds_smu, self._gate.level, vds_set, flags)

    def _with_bulk(self, points: list[Point]) -> list[Point]:
        """The bulk is read once, after the last point, so only that one has its current."""
        if self._bulk is None:
            return points
        reading = self._bulk.measure()
        voltage, ibs = numbers_of(reading)
        vbs = self._bulk.at_device(voltage, ibs)
        flags = self._flags({"bulk": reading})
        points = [replace(point, vbs=vbs, vbs_set=self._bulk.level, flags=point.flags | flags) for point in points]
        points[-1] = replace(points[-1], ibs=ibs)
        return points

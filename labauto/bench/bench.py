"""A connected bench: what a campaign asks of it, and the interlocks between bias, probes and heat."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from labauto.device import Device, Die
from labauto.errors import InputError, InstrumentError, UnsafeBenchError
from labauto.interrupts import stop_on_signals, suspend_afterwards, uninterrupted
from labauto.layout import Layout, Site
from labauto.readings import Calibration
from labauto.structure import Structure

from .bias.device_bias import DeviceBias, Interlocks
from .bias.guard import Bias
from .bias.landing import Landing, prepare_landing
from .changeovers import Changeovers
from .checks import Check
from .envelope import Envelope
from .equipment import Equipment
from .file import BenchFile
from .instruments import Instruments
from .laboratory import Laboratory
from .lock import BenchLock
from .operator import Request
from .positioner import Positioner, Socket
from .power.wiring import Wiring
from .probes import Probes
from .rules import Rules
from .under_probes import UnderProbes, off_levels

T = TypeVar("T")
Work = Callable[[dict[str, Any]], None]
"""A sequence at work. It is given the guards and drivers that it asked for, by name."""


class Bench:
    """Making one locks and connects every instrument, and brings down any output that is found live.

    `when_locked` is called before the first command, if the instruments are outside this process.
    """

    def __init__(self, file: BenchFile, laboratory: Laboratory, rules: Rules, when_locked: Callable[[], None]) -> None:
        self.file = file
        self.clock = laboratory.watched_clock
        self.operator = laboratory.operator
        self.motorised = file.is_motorised
        self._laboratory = laboratory
        self._rules = rules
        self._lock: BenchLock | None = None
        self._may_keep_bias = False
        self._has_kept_bias = False
        """Whether a bias is on that an earlier sequence left, and that no later one has moved on from yet."""
        wiring = Wiring(file, rules.limits.rf_power) if "rf_drive" in file.power_roles else None
        with ExitStack() as held:
            if not laboratory.simulated or file.control is not None:
                self._lock = BenchLock(file.addresses)
                held.callback(self._lock.close)
                when_locked()
            instruments = Instruments(file, laboratory, file.roles, rules.ramp, require_ours=self._require_ours)
            self.drivers = instruments.drivers
            self.outputs = instruments.outputs
            prober = self.drivers.get("prober", Socket())
            self._positioner = Positioner(prober, self.motorised, self.operator, self._require_all_off, self.clock)
            self._under = UnderProbes(self._positioner, self._require_ours)
            self._equipment = Equipment(file, laboratory, instruments, rules, wiring, self._under, self._drop_kept_bias)
            self.close = held.pop_all().close
        self.guards = self._equipment.guards
        self.vna = self._equipment.vna
        self.rf = self._equipment.rf
        self._sources = self._equipment.sources
        self._changeovers = Changeovers(self.guards, bool(self._sources), self.operator, self._require_all_off)
        file.warn_of_unguarded_roles()

    # What a campaign asks of it

    @property
    def live(self) -> bool:
        """False only while every output is confirmed off."""
        return self.outputs.live

    @property
    def site(self) -> Site | None:
        """Where the probes are down, if that is known."""
        return self._positioner.site

    @property
    def identities(self) -> dict[str, str]:
        return {name: driver.identity for name, driver in self.drivers.items()}

    @property
    def cables(self) -> dict[str, float]:
        """The resistance by which the voltages of `gate` and `drain` are corrected."""
        return {source.role: source.resistance for source in self._equipment.gate_and_drain}

    @cables.setter
    def cables(self, resistances: dict[str, float]) -> None:
        for source in self._equipment.gate_and_drain:
            source.resistance = resistances[source.role]

    def check_levels(self, device: Device, levels: Mapping[str, Sequence[float]]) -> None:
        """Raise `LimitError` if any of these voltages and currents is beyond the device, the bench or an SMU."""
        bias = self._guard_of(device).bias
        if isinstance(bias, Bias):
            bias.check([], [])
        bias.check_levels(levels)

    def check_drive(self, parameters: Mapping[str, Any]) -> None:
        """Raise `LimitError` if a step that takes `rf` asks for more than the power bench can do."""
        if self.rf:
            self.rf.check_step(parameters)

    def prepare_vna(self, calibrated_later: bool, anew: bool) -> dict[str, Any]:
        """See `Vna.prepare`."""
        return self.vna.prepare(calibrated_later, anew) if self.vna else {}

    def restore_calibration(self, calibration: Calibration) -> None:
        if self.vna:
            self.vna.calibration = calibration

    def ask(self, request: Request) -> bool:
        return self.operator.ask(request)

    def connect_drain_for(self, names: Collection[str]) -> None:
        """Have the operator throw any changeover that a sequence with these guards needs."""
        if "lcr" in names or "bias" in names:
            self._changeovers.connect_meter("lcr" in names)
        self._changeovers.connect_drain_for(names)

    def hover(self, site: Site) -> None:
        """Go over a site, and stay at separation."""
        self._positioner.hover(site)

    def step_to(self, site: Site) -> None:
        self._positioner.land(site)
        self._under.landed = self._guard_of(site.device) if isinstance(site.device, Device) else None

    def lift(self) -> None:
        self._positioner.lift()

    def read_temperature(self) -> float:
        return self._equipment.heater.read()

    def set_temperature(self, temperature: float) -> None:
        """The probes are lifted first: heat moves the wafer, and would crush a probe that is down."""
        self.lift()
        self._equipment.heater.set(temperature)

    def wait_for_chuck(self) -> None:
        with self.clock.counted_as("the chuck"):
            self._equipment.heater.wait()

    def check_contact(self) -> None:
        """Raise `DeadDeviceError` unless the probes are on a device that works."""
        self._changeovers.connect_meter(False)
        with self.guarded():
            assert self._under.landed is not None
            self._under.landed.require_contact()

    def work_on_device(self, work: Work, names: list[str], timed: bool) -> list[float]:
        """Run a sequence on the device under the probes. If it is `timed`, returns the seconds of each stall."""
        stalls: list[float] = []
        with ExitStack() as watching:
            if timed and self._laboratory.makes(Check.STALLS):
                stalls = watching.enter_context(self.clock.stalls())
            with self.guarded() as bias:
                work(self._equipment.hand_out(names, {"bias": bias}))
        return stalls

    def work_on_structures(self, work: Work, names: list[str], layout: Layout, die: Die) -> None:
        """Run a sequence that takes the probes to structures, or that needs nothing under them."""
        with self.probing(layout, die, names) as probes:
            work(self._equipment.hand_out(names, {"probes": probes}))

    def keep_bias_within(self, steps: Callable[[], None]) -> None:
        """Call `steps`. Between its sequences a FET stays as `ramp.between_steps` says, and at its end all is off.

        A sequence that fails brings all down, as ever. So does anything that needs the outputs off.
        """
        with stop_on_signals(), suspend_afterwards():
            try:
                try:
                    self._may_keep_bias = True
                    steps()
                finally:
                    self._stop_keeping_bias()
            finally:
                self._stop_keeping_bias()  # a signal may have come just before the first; a second one cannot

    def bring_down(self) -> None:
        with uninterrupted():
            self._under.is_guarded = False
            self._has_kept_bias = False
            self._switch_off()
            if self.rf and not (self._lock and self._lock.is_taken()):
                self.rf.rest()

    # The guards

    def hand_over(self, names: list[str]) -> dict[str, Any]:
        """The guards of the device under the probes, for a live session. It must call `bring_down` itself."""
        if self._under.is_guarded or self._under.bias is None:
            raise InputError("a sequence is running already, or no device is under the probes")
        self._require_ours()
        self._under.is_guarded = True
        return self._equipment.hand_out(names, {"bias": self._under.bias})

    @contextmanager
    def guarded(self) -> Iterator[DeviceBias]:
        """The bias of the device under the probes. It comes down after the block, but see `keep_bias_within`."""
        if self._under.bias is None:
            raise InputError("no device is under the probes")
        yield from self._guard(self._under.bias)

    @contextmanager
    def probing(self, layout: Layout, die: Die, names: Sequence[str] = ()) -> Iterator[Probes]:
        """The probes, for a sequence that asks for `names`. All is off again on every way out of the block."""

        def land(structure: Structure | None) -> None:
            self.bring_down()
            if structure is None:
                self.lift()
            else:
                self.step_to(layout.site(die, structure))
            self._under.is_guarded = True
            self._equipment.expect_live(list(names))

        self._positioner.site = None
        smus = self._equipment.gate_and_drain
        probes = Probes(layout.structures, land, smus, self.clock, self._under.is_a_short, self._equipment.head)
        yield from self._guard(probes)

    def _guard(self, guard: T) -> Iterator[T]:
        if self._under.is_guarded:
            raise InputError("a sequence is running already")
        self._require_ours()
        with stop_on_signals(), suspend_afterwards():
            try:
                try:
                    self._under.is_guarded = True
                    yield guard
                    self._keep_bias_if_allowed(guard)
                finally:
                    if self._under.is_guarded or not self._has_kept_bias:
                        self.bring_down()
            finally:
                if self._under.is_guarded:  # a signal came between the block and its ramp-down; a second one cannot
                    self.bring_down()

    def _guard_of(self, device: Device) -> Landing:
        envelope = Envelope(device, self._rules.limits, self.file.bias_paths)
        interlocks = Interlocks(self._admit, self._switch_off, lambda: self._has_kept_bias)
        landing = prepare_landing(envelope, self._sources, interlocks, self._laboratory.makes, self._rules.check_wiring)
        self._laboratory.adapt(landing.bias)
        return landing

    def _keep_bias_if_allowed(self, guard: object) -> None:
        landed = self._under.landed
        if not (self._may_keep_bias and landed and guard is landed.bias):
            return
        with suppress(InstrumentError, UnsafeBenchError):  # then all comes down, and the way down tells what lasts
            if self.vna and self.vna.live:
                self.vna.shut_down()
            only_smus_are_on = all(output.role in self._sources for output in self.outputs if output.live)
            if only_smus_are_on and landed.rest():
                self._has_kept_bias = True
                self._under.is_guarded = False

    def _stop_keeping_bias(self) -> None:
        self._may_keep_bias = False
        if self._has_kept_bias:
            self.bring_down()

    def _drop_kept_bias(self) -> None:
        """A sequence that sweeps the VNA before it has applied a bias takes its device to have none."""
        if self._has_kept_bias:
            self._switch_off()
            self._has_kept_bias = False

    def _switch_off(self) -> None:
        self.outputs.bring_down(off_levels(self._under.bias.device) if self._under.bias else {})

    # The interlocks

    def _admit(self, bias: DeviceBias) -> None:
        """Raise unless this guard may apply a bias now. Any RF drive or pulses make way for it."""
        self._under.admit(bias)
        self._has_kept_bias = False
        self._equipment.stop_drives()

    def _require_all_off(self) -> None:
        self._require_ours()
        if self._under.is_guarded:
            if "drain" in self._sources:
                self._sources["drain"].live = True
            raise UnsafeBenchError("the drain may be live, so the probes stay where they are; switch it off")
        if self._has_kept_bias:
            self.bring_down()
        if self._laboratory.makes(Check.SIGNALS_OFF_BEFORE_A_MOVE):
            self.outputs.require_off()
        else:
            self.outputs.require_off(("drive", "supply", "hold"))

    def _require_ours(self) -> None:
        if self._lock:
            self._lock.require_ours()

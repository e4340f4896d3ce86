"""One SMU under guard: it ramps, its compliance is read back, and it is off only once it says so."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from math import ceil, isnan

from labauto.bench.outputs.output import Hookup, Output
from labauto.bench.paths import BiasPath
from labauto.bench.roles.smu import AdjustableSmu, CurrentSource, OverlappingSmu, Reading, Smu
from labauto.errors import InstrumentError, LimitError, UnsafeBenchError
from labauto.readings import is_overflow

# A reading may be off its level by this much, which is far more than any SMU's error.
_SLACK = 0.02  # volts
_ACCURACY = 0.005  # of the level
_CURRENT_SLACK = 1e-9  # amperes
_CURRENT_ACCURACY = 0.02
_MOST_CURRENT_STEPS = 20


class Source(Output):
    """An SMU that powers a terminal, as the drain's does."""

    def __init__(self, hookup: Hookup) -> None:
        super().__init__(hookup)
        self.smu: Smu = hookup.driver
        self.path: BiasPath = hookup.options
        self.resistance = 0.0 if self.smu.remote_sense else self.path.resistance
        """Between the point at which the SMU reads its voltage and the device."""
        self.forces_current = False
        self.current = 0.0
        """What it was last set to, while it `forces_current`."""
        self.is_steady = False
        """Whether it has been read at its present voltage and compliance, and was not held by that."""
        self._changed_at = 0.0
        self._compliance: float | None = None
        self._voltage_compliance = 0.0
        self._is_sense_in_doubt = False

    @property
    def setting(self) -> float:
        """The voltage or the current that it forces."""
        return self.current if self.forces_current else self.level

    def is_on(self) -> bool:
        return self.smu.is_on()

    def switch_on(self, compliance: float) -> None:
        """Come on at 0 V, with the compliance confirmed first."""
        self._begin(forces_current=False)
        self.smu.prepare()
        self.limit_current(compliance)
        self._come_on()

    def switch_on_as_current(self, compliance: float) -> None:
        """Come on at 0 A, with the compliance of the voltage confirmed first."""
        self._begin(forces_current=True)
        self._current_source().prepare_current()
        self.limit_voltage(compliance)
        self._come_on()

    def _begin(self, forces_current: bool) -> None:
        self._require_ours()
        if self.smu.is_on():
            self.live = True
            raise InstrumentError(f"the {self.role} output was switched on by someone else; leave the SMUs alone")
        self.forces_current = forces_current
        self.level = 0.0
        self.current = 0.0
        self._compliance = None
        self._voltage_compliance = 0.0
        self._is_sense_in_doubt = False

    def _come_on(self) -> None:
        self.go_live()
        self.is_steady = False
        self.smu.switch_output(True)
        self.note_change()
        self._require_ours()  # the program may have hung between the two lines above

    def limit_current(self, compliance: float) -> None:
        """An instrument may refuse a limit and keep a higher one, so it is read back every time."""
        if compliance != self._compliance:
            self._compliance = None
            self.is_steady = False
            self.smu.set_compliance(compliance)
            self.note_change()
        actual = self.smu.read_compliance()
        if not 0.9 * compliance <= actual <= 1.01 * compliance:
            raise InstrumentError(
                f"the {self.role} SMU has a compliance of {actual:g} A where {compliance:g} A was set; "
                "check that the limit is within its range"
            )
        self._compliance = compliance

    def limit_voltage(self, compliance: float) -> None:
        """As `limit_current`, for a source of current."""
        smu = self._current_source()
        if compliance != self._voltage_compliance:
            self._voltage_compliance = 0.0
            smu.set_voltage_compliance(compliance)
            self.note_change()
        actual = smu.read_voltage_compliance()
        if not 0.9 * compliance <= actual <= 1.01 * compliance:
            raise InstrumentError(
                f"the {self.role} SMU has a compliance of {actual:g} V where {compliance:g} V was set; "
                "check that the limit is within its range"
            )
        self._voltage_compliance = compliance

    def require_current(self, current: float, compliance: float) -> None:
        """Raise `LimitError`, and send nothing, unless it can force this current up to this voltage."""
        self._current_source()
        most = self.smu.max_current(compliance)
        if abs(current) > most:
            raise LimitError(f"{current:g} A is beyond the {most:g} A of the {self.role} SMU at {compliance:g} V")

    def ramp_current(self, current: float) -> None:
        """In steps that would keep to the campaign's `[ramp]` on a resistor that just reaches the compliance."""
        start = self.current
        if current == start:
            return
        volts = self._voltage_compliance * abs(current - start) / max(abs(current), abs(start))
        steps = min(max(1, ceil(volts / self.ramp.step)), _MOST_CURRENT_STEPS)
        for i in range(1, steps + 1):
            self.current = current if i == steps else start + (current - start) * i / steps
            sent_at = self._time_for_overlap()
            self._current_source().force_current(self.current)
            self.note_change()
            self._wait_out(volts / steps / self.ramp.rate, "ramps", since=sent_at)

    def _current_source(self) -> CurrentSource:
        if not isinstance(self.smu, CurrentSource):
            raise LimitError(f"the driver of [{self.role}] cannot force a current; force a voltage")
        return self.smu

    @contextmanager
    def measuring(self, nplc: float | None, current_range: float | None) -> Iterator[None]:
        """With another integration time or range within the block, where either is given."""
        smu = self.smu
        if nplc is None and current_range is None:
            yield
            return
        if not isinstance(smu, AdjustableSmu):
            raise LimitError(f"the driver of [{self.role}] has one integration time and range; leave them out")

        def adjust(nplc: float | None, current_range: float | None) -> None:
            try:
                smu.set_integration(nplc)
            finally:
                smu.set_current_range(current_range)

        try:
            adjust(nplc, current_range)
            yield
        except BaseException:
            with suppress(Exception):  # the first error matters more
                adjust(None, None)
            raise
        adjust(None, None)

    def ramp_to(self, voltage: float) -> None:
        for level in self.ramp_levels(self.level, voltage):
            self.is_steady = False
            self.smu.force_voltage(level)
            self.note_change()

    def note_change(self) -> None:
        """The device must settle from now on."""
        self._changed_at = self._time_for_overlap()

    def settle(self, seconds: float, others: Iterable["Source"] = ()) -> None:
        """Wait for the device to settle. With `ramp.overlap`, that began at the last change of this SMU or another."""
        self._wait_out(seconds, "settling", since=max(source._changed_at for source in (self, *others)))

    def read_at(self, voltage: float) -> Reading:
        """Ramp to a voltage, let it settle, and read."""
        self.note_change()  # another source may just have moved
        self.ramp_to(voltage)
        self.settle(self.ramp.settle)
        return self.measure()

    def measure(self) -> Reading:
        return self._take(self.smu.measure)

    def start_reading(self) -> Callable[[], Reading]:
        """The result gives the reading. An SMU that cannot take it in the background has taken it by then."""
        if not isinstance(self.smu, OverlappingSmu):
            reading = self.measure()
            return lambda: reading
        return partial(self._take, self.smu.start_reading())

    def sweep(self, voltages: Sequence[float]) -> list[Reading]:
        self.is_steady = False
        with self.clock.counted_as("DC readings and sweeps"):
            readings = self.smu.sweep(voltages, self.ramp.settle)
        self.level = voltages[-1]
        self.is_steady = not readings[-1].in_compliance
        return readings

    def at_device(self, voltage: float, current: float) -> float:
        """The SMU's voltage less the drop in the cable, where the current is known."""
        return voltage if isnan(current) else voltage - current * self.resistance

    def take_over(self) -> bool:
        """Hold the output where it really is, which after a failure may not be where it was set. False if it is off."""
        if self._is_sense_in_doubt:  # `hold` would go to the voltage that it reads
            return self.smu.is_on()
        level = self.smu.hold()
        self.forces_current = False
        self.level = level or 0.0
        return level is not None

    def switch_off(self) -> None:
        """Ramp to zero and switch off. If the ramp fails, an abrupt off is still better than staying on."""
        for _ in range(2):  # the first may fail on no more than an old queued error
            with suppress(Exception):
                if self.take_over():
                    self.ramp_to(0.0)
                break
        self.smu.switch_output(False)

    def try_sense_leads(self, voltage: float) -> None:
        """At a small voltage, a sense lead that is off shows before it does harm."""
        reading = self.read_at(voltage)
        if reading.voltage * voltage < 0 and abs(reading.voltage) > _SLACK:  # no compliance explains that
            self._refuse(reading)
        self.ramp_to(0.0)

    def _take(self, read: Callable[[], Reading]) -> Reading:
        self.is_steady = False
        with self.clock.counted_as("DC readings and sweeps"):
            reading = self._borne_out(read())
        self.is_steady = not reading.in_compliance
        return reading

    def _borne_out(self, reading: Reading) -> Reading:
        """A command can be lost without an error, so the reading must bear the level out."""
        if self.forces_current:
            return self._current_borne_out(reading)
        explained = reading.in_compliance or is_overflow(reading.voltage)
        if not explained and abs(reading.voltage - self.level) > _SLACK + _ACCURACY * abs(self.level):
            self._refuse(reading)
        return reading

    def _current_borne_out(self, reading: Reading) -> Reading:
        explained = reading.in_compliance or is_overflow(reading.current)
        slack = _CURRENT_SLACK + _CURRENT_ACCURACY * abs(self.current)
        if not explained and abs(reading.current - self.current) > slack:
            raise InstrumentError(
                f"the {self.role} SMU gives {reading.current:.4g} A where {self.current:.4g} A was set; "
                "check its bus cable, and leave its front panel alone"
            )
        return reading

    def _refuse(self, reading: Reading) -> None:
        self._is_sense_in_doubt = self.smu.remote_sense
        raise InstrumentError(
            f"the {self.role} SMU is at {reading.voltage:.4g} V where {self.level:.4g} V was set; "
            "check its bus cable and its sense leads, and leave its front panel alone"
        )


class GateSource(Source):
    """An SMU that holds the device off, as the gate's does."""

    kind = "hold"

    def hold_off(self, levels: Mapping[str, float], supplied: float) -> None:
        """A gate that is further off stays there."""
        if self.role not in levels:
            return
        if not self.take_over():
            raise UnsafeBenchError("its output is off")
        pinch_off = levels[self.role]
        towards_off = pinch_off or -supplied  # where 0 V pinches a device off, its drain shows which way that is
        if (self.level - pinch_off) * towards_off <= 0:
            self.ramp_to(pinch_off)

    @property
    def doubt(self) -> str:
        return f"the drain is down, but the {self.label} may be live"


class SenseSource(Source):
    """An SMU that forces no current, and so reads the voltage at its probe. It comes down after what powers that."""

    kind = "hold"


class BulkSource(Source):
    """The SMU of a bulk, a substrate or a back gate. It is the last to come down, so that its terminal never floats."""

    kind = "hold"
    outlasts = ("gate",)

    def for_sequences(self) -> object:
        """A laboratory's own sequence may work a driver of its own here; see `Campaign._check_roles`."""
        return self.driver

"""What the twins of all network analysers share: one channel, with its sweep, its averaging and its calibration.

Each starts as a user leaves it: calibrated at the probe tips over its whole range, sweeping, and with its RF on.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from labauto.circuits.error_terms import correct
from labauto.circuits.twoport import Complex, Real
from labauto.readings import ERROR_TERMS, Calibration

from ..hardware.vna import TestSet
from ..scpi import Choice, Number, Parameter, ScpiError, Switch
from ..wafer import Wafer
from .vna_arrays import ArrayTwin

S_PARAMETER = Choice("S11", "S12", "S21", "S22")
FORWARD_SWITCH = "a2/b2"
REVERSE_SWITCH = "a1/b1"
_EXTENSION = 20e-12  # seconds that a port extension or a fixture takes off each port
_CALIBRATION_POINTS = 2000


@dataclass
class Segment:
    start: float
    stop: float
    points: int
    if_bandwidth: float
    power1: float
    power2: float
    on: bool = True


@dataclass(frozen=True, eq=False)
class HeldCalibration:
    """Between its frequencies the correction is interpolated. Outside them it switches off."""

    frequency: Real
    terms: Callable[[Real], Complex]


@lru_cache(maxsize=16)
def _spaced(start: float, stop: float, points: int, log: bool = False) -> Real:
    if log:
        return np.geomspace(start, stop, points)
    return np.linspace(start, stop, points)


class VnaTwin(ArrayTwin):
    ranges: ClassVar[Mapping[str, tuple[float, float]]]
    """The lowest and the highest frequency of each model."""
    overheads: ClassVar[tuple[float, float]]
    """The seconds that each point takes besides its IF filter, and each direction besides its points."""
    mismatch: ClassVar[float] = 1.0
    variants: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "switching the correction": ("acts on the sweep that is held", "acts on the next sweep"),
        "a sweep beyond the calibration": ("switches it off", "discards it"),
    }

    stop: float
    calibration: HeldCalibration | None

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.channel = getattr(roles["vna"], "channel", 1)
        self.test_set = TestSet(wafer, self.random, self.mismatch)
        lowest, highest = self.ranges[self.model]
        self.frequencies = Number(lowest, highest, "HZ", clips=True)
        self.sweeps = 0
        """How many it has finished, each in both directions."""
        self.other_channels: dict[int, float] = {}
        """The power of each further channel that is sweeping. Nothing else of them is simulated."""
        self._triggers = 0
        self.reset()
        self.start = highest / 100
        self.points = 100
        self.if_bandwidth = 1e3
        grid = np.linspace(0, highest, _CALIBRATION_POINTS + 1)
        grid = np.append(lowest, grid[grid > lowest])
        self.calibration = HeldCalibration(grid, partial(self.test_set.error_terms, drifted=False))
        self.corrected = True

    def reset(self) -> None:
        """A preset drops the calibration."""
        super().reset()
        self.start, self.stop = self.ranges[self.model]
        self.points = 201
        self.kind = "LIN"
        self.if_bandwidth = 1e3
        self.continuous = True
        self.slowed_to = 0.0
        """The least time of a sweep."""
        self.segments: list[Segment] = []
        self.averaging = False
        self.average_count = 1
        self.average_mode = "SWE"
        self.calibration = None
        self.corrected = False
        self.written: dict[str, Complex] | None = None
        self.fixtures: dict[str, float] = {}
        """The value of each port extension and fixture, by its header. Any but 0 moves the reference planes."""
        self.abort()
        self.restimulate()

    def rf_power(self) -> float | None:
        """At the stronger port, if the RF is on."""
        raise NotImplementedError

    def apply_rf(self) -> None:
        self.wafer.apply_rf(self.rf_power())

    def drives_both_ports(self) -> bool:
        return True

    def add_channel(self, number: int, power: float) -> None:
        """Let a further channel sweep."""
        self.other_channels[number] = power
        self.apply_rf()

    def add_sweep_commands(self, sense: str, points: str, count: Number) -> None:
        """The commands that all dialects spell alike, under their own spelling of `SENSe`."""
        self.setting(f"{sense}:FREQuency:STARt", "start", self.frequencies, partial(self._push, "stop", max))
        self.setting(f"{sense}:FREQuency:STOP", "stop", self.frequencies, partial(self._push, "start", min))
        self.setting(f"{sense}:SWEep:{points}", "points", count, self.restimulate)
        self.on(f"{sense}:AVERage:CLEar", partial(setattr, self, "averaged", 0))

    def add_fixture(self, header: str, kind: Parameter) -> None:
        """A setting that moves the reference planes, with its query."""
        self.on(header, lambda text: self.fixtures.update({header: kind.parse(text)}))
        self.on(f"{header}?", lambda: kind.show(self.fixtures.get(header, 0), self))

    def segment_setting(self, header: str, name: str, kind: Parameter) -> None:
        """As `setting`, for a header whose `#` is the number of a segment."""

        def segment(number: int) -> Segment:
            if not 1 <= number <= len(self.segments):
                raise ScpiError(-114)
            return self.segments[number - 1]

        def assign(number: int, text: str) -> None:
            setattr(segment(number), name, kind.parse(text))
            self.resweep()

        self.on(header, assign)
        self.on(f"{header}?", lambda number: kind.show(getattr(segment(number), name), self))

    def swept_segments(self) -> list[Segment]:
        if not self.kind.endswith("SEGM"):
            return []
        return [segment for segment in self.segments if segment.on]

    def frequency(self) -> Real:
        segments = self.swept_segments()
        if segments:
            return np.concatenate([_spaced(each.start, each.stop, each.points) for each in segments])
        return _spaced(self.start, self.stop, self.points, self.kind == "LOG").copy()

    def bandwidth(self) -> float:
        return self.if_bandwidth

    def sweep_time(self) -> float:
        """Of one direction."""
        each_point, each_sweep = self.overheads
        repeats = self.averages() if self.average_mode == "POIN" else 1
        fastest = len(self.frequency()) * (each_point + 1.1 * repeats / self.bandwidth()) + each_sweep
        return max(fastest, self.slowed_to)

    def averages(self) -> int:
        return self.average_count if self.averaging else 1

    def restimulate(self) -> None:
        """Drop the data, since the frequencies have changed."""
        self._ratios: dict[str, Complex] = {}
        self._raw: Complex | None = None
        self.averaged = 0
        if self.calibration is not None and not self.can_correct():
            self.corrected = False
            if self.variant.get("a sweep beyond the calibration") == "discards it":
                self.calibration = None

    def resweep(self) -> None:
        """Drop the data, and apply the power anew, since it may have changed with the frequencies."""
        self.restimulate()
        self.apply_rf()

    def can_correct(self) -> bool:
        if self.calibration is None:
            return False
        swept = self.frequency()
        known = self.calibration.frequency
        return bool(known[0] - 1 <= swept.min() and swept.max() <= known[-1] + 1)

    def switch_correction(self, on: str) -> None:
        if Switch().parse(on) and not self.can_correct():
            raise ScpiError(-221)
        self.corrected = Switch().parse(on)
        if self.variant["switching the correction"] == "acts on the sweep that is held":
            self._process()

    def calibrated_frequencies(self) -> Real:
        if self.calibration is None:
            raise ScpiError(-221)
        return self.calibration.frequency

    def error_term(self, name: str, at: Real | None = None) -> str | bytes:
        """One of `ERROR_TERMS`, at the frequencies of the sweep unless others are given."""
        if self.calibration is None or not self.can_correct():
            raise ScpiError(-221)
        terms = self.calibration.terms(self.frequency() if at is None else at)
        return self.complex_array(terms[ERROR_TERMS.index(name)])

    def expect_terms(self) -> None:
        self.written = {}

    def write_term(self, name: str, data: tuple[str, ...]) -> int:
        """`data` are numbers or one block, as its format says. Returns how many of the twelve terms have come."""
        if self.written is None:
            raise ScpiError(-221)
        numbers = self.read_array(data)
        if len(numbers) > 2 * len(self.frequency()):
            raise ScpiError(-223)
        if len(numbers) < 2 * len(self.frequency()):
            raise ScpiError(-109)
        self.written[name] = numbers.view(complex)
        return len(self.written)

    def apply_terms(self) -> None:
        if self.written is None or len(self.written) < len(ERROR_TERMS):
            raise ScpiError(-221)
        known = self.frequency()
        terms = [self.written[name] for name in ERROR_TERMS]

        def interpolate(frequency: Real) -> Complex:
            at = partial(np.interp, frequency, known)
            return np.array([at(np.abs(term)) * np.exp(1j * at(np.unwrap(np.angle(term)))) for term in terms])

        self.calibration = HeldCalibration(known, interpolate)
        self.written = None
        self.switch_correction("ON")

    def trigger(self, sweeps: float, ended: Callable[[], None] = lambda: None, slowness: float = 1) -> None:
        """Start an overlapped group of sweeps. An infinite one waits for a trigger that never comes."""

        def end(number: int) -> None:
            if number == self._triggers:
                self._acquire(int(min(sweeps, 2e6)))
                self.finish()
                ended()

        self._triggers += 1
        self.busy = True
        self.clock.call_later(min(2 * sweeps * slowness * self.sweep_time(), 1e6), partial(end, self._triggers))

    def abort(self) -> None:
        self._triggers += 1
        self.finish()

    def ratio(self, name: str) -> Complex:
        """Before a sweep has ended this is the one before it, and no error says so. Running free, it is a new one."""
        if self.continuous:
            self._acquire(self.averages())
        if self._raw is not None and name in (FORWARD_SWITCH, REVERSE_SWITCH) and name not in self._ratios:
            source = 1 if name == FORWARD_SWITCH else 2
            bandwidth = self.bandwidth() / max(self.averaged, 1)
            self._ratios[name] = self.test_set.measure_switch_term(source, self.frequency(), bandwidth)
        return self._held(name)

    def ratios(self, names: tuple[str, ...]) -> list[Complex]:
        """Several, all from one sweep."""
        self.ratio(names[0])
        return [self._held(name) for name in names]

    def uncorrected(self, raw: Complex) -> Complex:
        """What it shows of a sweep while its correction is off."""
        return raw

    def _held(self, name: str) -> Complex:
        return self._ratios.get(name, np.zeros(len(self.frequency()), dtype=complex))

    def _push(self, end: str, choose: Callable[[float, float], float]) -> None:
        """One end of the sweep pushes the other before it."""
        setattr(self, end, choose(self.start, self.stop))
        self.resweep()

    def _acquire(self, sweeps: int) -> None:
        self.sweeps += sweeps
        if self.average_mode == "POIN":
            self.averaged = self.averages()
        else:
            self.averaged = min(self.averaged + sweeps, self.averages())
        self._raw = self.test_set.measure(self.frequency(), self.bandwidth() / self.averaged)
        if not self.drives_both_ports():
            self._raw[:, :, 1] = self.random.normal(size=self._raw.shape[:2])  # a ratio of noise to noise
        self._ratios = {}
        self._process()

    def _process(self) -> None:
        if self._raw is None:
            return
        frequency = self.frequency()
        if self.corrected and self.calibration is not None:
            s = correct(Calibration("held", frequency, self.calibration.terms(frequency)), self._raw)
        else:
            s = self.uncorrected(self._raw)
        if any(self.fixtures.values()):
            s = s * np.exp(4j * np.pi * frequency * _EXTENSION)[:, None, None]
        self._ratios |= {f"S{row + 1}{column + 1}": s[:, row, column] for row, column in np.ndindex(2, 2)}

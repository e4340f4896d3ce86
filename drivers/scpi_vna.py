"""What the drivers of all network analysers share: the order of things, and the care for the user's calibration."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import ClassVar

import numpy as np

from labauto.bench.link import Link
from labauto.bench.roles.vna import VnaSetup, VnaState, describe, is_same
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.errors import InputError, InstrumentError, LimitError
from labauto.readings import Calibration, Flag, Trace, is_overflow

from .left_overs import LeftOvers
from .vna_channel import Commands, VnaChannel, VnaOptions
from .vna_sweep import SweepPlan, interpolated

PARAMETERS = ("S11", "S12", "S21", "S22")
_CHARACTERS_PER_SECOND = 20_000  # a slow GPIB adapter


class ScpiVna(VnaChannel, ABC):
    roles = ("vna",)
    _spans: ClassVar[tuple[tuple[str, float, float, str], ...]] = ()
    """The least and the most of each setting, with its unit, where all models of the family agree."""

    def __init__(self, link: Link, commands: Commands, options: VnaOptions, channel: int = 1) -> None:
        super().__init__(link, commands, channel)
        fixtures = () if options.keep_fixtures else commands.fixtures
        self._left_overs = LeftOvers(link, [*commands.left_overs, *fixtures], c=channel)
        self._state: VnaState | None = None
        self._has_segments = False
        self._top_frequency = np.inf
        """These two are as they were last read."""

    def read_state(self) -> VnaState:
        self._state = None
        self._link.forget()  # each step begins here, and trusts nothing from the last
        points = self._count_points()
        self._define_measurements()
        self._send(*self._commands.binary)
        frequency = self._query_frequencies(self._commands.frequencies, points)
        self._top_frequency = frequency.max()
        state = VnaState(
            frequency,
            power=self._read_power(),
            if_bandwidth=self._read_bandwidth(),
            averages=self._read_averages(),
            corrected=self._is_corrected(),
        )
        self._left_overs.clear()  # last, since some of its queries need a selected trace
        self._state = state
        return state

    def configure(self, setup: VnaSetup) -> None:
        for name, least, most, unit in self._spans:
            value = getattr(setup, name)
            if value is not None and not least <= value <= most:
                raise LimitError(
                    f"{self._link} takes {name} from {least:g} to {most:g}{unit}, and not {value:g}{unit}; "
                    "change it under [vna]"
                )
        plan = self._plan(np.array(setup.frequency)) if setup.frequency else None
        self._send(*self._commands.hold)
        if plan:
            self._change_sweep(plan, keep_correction=not setup.allow_uncorrected)
        self._state = None
        if setup.power is not None:
            self._change_power(setup.power)
        if setup.if_bandwidth:
            self._set_bandwidth(setup.if_bandwidth)
        if setup.averages:
            self._set_averages(setup.averages)

    @abstractmethod
    def start(self) -> None: ...

    def fetch(self, raw: bool = False) -> Trace:
        """Each parameter is read on its own: the column order of the SNP queries is not documented."""
        self._finish()
        frequency = self._query_frequencies(self._commands.frequencies, len(self._known_state().frequency))
        if raw:
            return Trace(frequency, self._read_raw(), frozenset({Flag.UNCORRECTED}))
        s = []
        flags = set()
        for parameter in PARAMETERS:
            s.append(self._read(parameter))
            if not self._corrects():
                flags.add(Flag.UNCORRECTED)
        return Trace(frequency, matrix(*s), frozenset(flags))

    def read_error_terms(self) -> Calibration | None:
        state = self.read_state()
        if not state.corrected:
            return None
        held_at = state.frequency
        if self._commands.term_frequencies:
            held_at = self._query_frequencies(self._commands.term_frequencies, None)
        terms = np.zeros((12, len(held_at)), complex)
        for row, name in enumerate(self._commands.terms):
            if name:
                terms[row] = self._query_complex(self._commands.read_term.replace("{term}", name), len(held_at))
        return Calibration("analyser", state.frequency, interpolated(terms, held_at, state.frequency))

    def write_error_terms(self, calibration: Calibration) -> None:
        """If they do not read back, and the old ones neither, the correction goes off: half a calibration is none."""
        if np.shape(calibration.terms) != (12, len(calibration.frequency)) or is_overflow(calibration.terms).any():
            raise InputError("a calibration needs twelve finite terms at each frequency; calibrate again")
        if any(term.any() for name, term in zip(self._commands.terms, calibration.terms, strict=True) if not name):
            raise LimitError(f"{self._link} has no isolation terms; calibrate without them")
        plan = self._plan(calibration.frequency)
        self._send(*self._commands.hold)
        self._change_sweep(plan, keep_correction=False)
        before = self._spare_terms()
        try:
            self._send_terms(calibration.terms)
            self._switch_correction(on=True)
            if not _agree(self.read_error_terms(), calibration):
                raise InstrumentError(
                    f"{self._link} does not hold the error terms that it was sent; calibrate it again"
                )
        except BaseException:
            if not _agree(self._spare_terms(), before):
                self._switch_correction(on=False)
            raise

    @abstractmethod
    def _count_points(self) -> int | None:
        """Of its present sweep, or None if only its list of frequencies can tell."""

    @abstractmethod
    def _set_sweep(self, plan: SweepPlan) -> None: ...

    @abstractmethod
    def _read_power(self) -> float: ...

    @abstractmethod
    def _set_power(self, power: float) -> None: ...

    @abstractmethod
    def _define_measurements(self) -> None: ...

    @abstractmethod
    def _select(self, parameter: str) -> None: ...

    @abstractmethod
    def _finish(self) -> None:
        """Return when the measurement that was started has ended."""

    @contextmanager
    def _receiving_terms(self) -> Iterator[None]:
        self._send(*self._commands.before_terms)
        yield
        self._send(*self._commands.after_terms)

    def _read_sweep_type(self, query: str, segmented: str) -> str:
        """Raises unless it sweeps frequency: a power sweep would escape the RF limit."""
        kind = self._word(query)
        if kind not in ("LIN", "LOG", segmented):
            raise InstrumentError(
                f"{self._link} is set to a {kind} sweep; set it to a linear or log sweep, or to segments by "
                "frequency, and calibrate it"
            )
        self._has_segments = kind == segmented
        return kind

    def _plan(self, frequency: Real) -> SweepPlan:
        return SweepPlan.through(frequency)

    def _wrap(self, numbers: str) -> str:
        return numbers

    def _read_bandwidth(self) -> float:
        return self._number(f"{self._commands.bandwidth}?")

    def _set_bandwidth(self, bandwidth: float) -> None:
        self._send(f"{self._commands.bandwidth} {bandwidth!r}")

    def _read_averages(self) -> int:
        if not self._number("SENS{c}:AVER?"):
            return 1
        return round(self._number("SENS{c}:AVER:COUN?"))

    def _set_averages(self, averages: int) -> None:
        self._send(f"SENS{{c}}:AVER:COUN {averages}", f"SENS{{c}}:AVER {'ON' if averages > 1 else 'OFF'}")

    def _change_power(self, power: float) -> None:
        """Some analysers refuse what is out of range, and others clip it without an error."""
        before = self._read_power()
        try:
            self._set_power(power)
        except InstrumentError as error:
            if "error -222" not in str(error):  # SCPI's "data out of range"
                raise
        taken = self._read_power()
        if abs(taken - power) > 0.1:
            self._set_power(min(before, taken))
            raise LimitError(f"{self._link} gives {taken:g} dBm when asked for {power:g} dBm; keep within its range")

    def _change_sweep(self, plan: SweepPlan, keep_correction: bool) -> None:
        """No analyser says how far its calibration reaches, so the sweep is tried, and taken back if need be."""
        before = self.read_state()
        if is_same(before.frequency, plan.frequency):
            return
        spare = self._spare_terms()
        try:
            self._set_sweep(plan)
            if before.corrected:
                self._switch_correction(on=True)  # it may have gone off at a step on the way
            after = self.read_state()
            if not is_same(after.frequency, plan.frequency):
                raise LimitError(
                    f"{self._link} sweeps {describe(after.frequency)} when asked for {describe(plan.frequency)}; "
                    "keep `frequency` under [vna] within its range"
                )
            if keep_correction and before.corrected and not after.corrected:
                raise LimitError(
                    f"the calibration of {self._link} does not cover {describe(plan.frequency)}, so its sweep stays at "
                    f"{describe(before.frequency)}; narrow `frequency` under [vna], calibrate it over that sweep, "
                    "or add a `calibrate` step that measures standards under [[setup]]"
                )
        except BaseException:
            self._take_back(before, spare)
            raise

    def _take_back(self, before: VnaState, spare: Calibration | None) -> None:
        self._state = None
        plan = self._plan(before.frequency)
        self._set_sweep(plan)
        self._has_segments = plan.kind == "segmented"
        self._top_frequency = before.frequency.max()
        if before.corrected:
            self._switch_correction(on=True)
        if spare and not self._is_corrected():
            self.write_error_terms(spare)

    def _spare_terms(self) -> Calibration | None:
        """A copy of its error terms, to put back after a failure. None if it has none, or does not give them."""
        with suppress(InstrumentError):
            return self.read_error_terms()
        return None

    def _send_terms(self, terms: Complex) -> None:
        """They go as text, in which no byte can pass for a terminator."""
        self._select("S21")
        with self._receiving_terms():
            try:
                self._send(self._commands.text)
                for name, term in zip(self._commands.terms, terms, strict=True):
                    if not name:
                        continue
                    numbers = ",".join(f"{part:.9g}" for value in term for part in (value.real, value.imag))
                    command = self._commands.write_term.format(c=self._channel, term=name, data=self._wrap(numbers))
                    self._link.query(f"{command};*OPC?", len(command) / _CHARACTERS_PER_SECOND)
            finally:
                self._send(*self._commands.binary)

    def _switch_correction(self, on: bool) -> None:
        """A refusal is no error here: only the read-back counts."""
        with suppress(InstrumentError):
            for parameter in PARAMETERS:
                self._select(parameter)
                if self._corrects() != on:
                    self._send(f"{self._commands.correction} {int(on)}")

    def _read_raw(self) -> Complex:
        def restore(parameter: str) -> None:
            self._select(parameter)
            self._send(f"{self._commands.correction} 1")

        with ExitStack() as afterwards:
            shown = {}
            for parameter in PARAMETERS:
                self._select(parameter)
                if self._corrects():
                    shown[parameter] = self._query_trace()
                    afterwards.callback(restore, parameter)
                    self._send(f"{self._commands.correction} 0")
                    if self._corrects():
                        raise InstrumentError(f"{self._link} does not switch its correction off; do so on its panel")
            raw = {parameter: self._read(parameter) for parameter in PARAMETERS}
            if any(np.array_equal(raw[parameter], shown[parameter]) for parameter in shown):
                self.start()  # no manual promises that the switch acts on a sweep that is held, and here it did not
                self._finish()
                raw = {parameter: self._read(parameter) for parameter in PARAMETERS}
            return matrix(*raw.values())

    def _is_corrected(self) -> bool:
        """Each parameter is asked: a one-port calibration covers only one of them."""
        for parameter in PARAMETERS:
            self._select(parameter)
            if not self._corrects():
                return False
        return True

    def _corrects(self) -> bool:
        return bool(self._number(f"{self._commands.correction}?"))

    def _read(self, parameter: str) -> Complex:
        self._select(parameter)
        return self._query_trace()

    def _query_trace(self) -> Complex:
        return self._query_complex(self._commands.data, len(self._known_state().frequency))

    def _known_state(self) -> VnaState:
        return self._state or self.read_state()


def _agree(one: Calibration | None, other: Calibration | None) -> bool:
    """As far as an analyser's 32 bits can."""
    return one is not None and other is not None and np.allclose(one.terms, other.terms, rtol=1e-5, atol=1e-7)

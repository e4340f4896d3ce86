"""What the drivers of all network analysers share: the order of things, and the care for the user's calibration."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labauto.bench.link import Link
from labauto.bench.roles.vna import VnaSetup, VnaState, describe, is_same
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.errors import InputError, InstrumentError, LimitError
from labauto.readings import Calibration, Flag, Trace, is_overflow

from .vna_sweep import SweepPlan

PARAMETERS = ("S11", "S12", "S21", "S22")
_CHARACTERS_PER_SECOND = 20_000  # a slow GPIB adapter


@dataclass(frozen=True)
class Commands:
    """How one family spells what all of them do. `{c}` is the channel."""

    binary: tuple[str, ...]
    """They choose 64-bit little-endian numbers: 32 bits would round the frequencies."""
    text: str
    hold: tuple[str, ...]
    frequencies: str
    data: str
    correction: str
    bandwidth: str
    read_term: str
    write_term: str
    terms: tuple[str, ...]
    """Its names for `ERROR_TERMS`."""


class ScpiVna(ABC):
    roles = ("vna",)
    _commands: ClassVar[Commands]
    _spans: ClassVar[tuple[tuple[str, float, float, str], ...]] = ()
    """The least and the most of each setting, with its unit, where all models of the family agree."""

    def __init__(self, link: Link, channel: int = 1) -> None:
        self._link, self._channel, self.identity = link, channel, link.identity
        self._state: VnaState | None = None

    def read_state(self) -> VnaState:
        self._state = None
        self._link.forget()  # each step begins here, and trusts nothing from the last
        points = self._count_points()
        self._define_measurements()
        self._send(*self._commands.binary)
        self._state = VnaState(
            self._read_frequency(points),
            power=self._read_power(),
            if_bandwidth=self._read_bandwidth(),
            averages=self._read_averages(),
            corrected=self._is_corrected(),
        )
        return self._state

    def configure(self, setup: VnaSetup) -> None:
        for name, least, most, unit in self._spans:
            if (value := getattr(setup, name)) is not None and not least <= value <= most:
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
        frequency = self._read_frequency(len(self._known_state().frequency))
        if raw:
            return Trace(frequency, self._read_raw(), frozenset({Flag.UNCORRECTED}))
        s, corrected = zip(*((self._read(parameter), self._corrects()) for parameter in PARAMETERS), strict=True)
        return Trace(frequency, matrix(*s), frozenset() if all(corrected) else frozenset({Flag.UNCORRECTED}))

    def read_error_terms(self) -> Calibration | None:
        state = self.read_state()
        if not state.corrected:
            return None
        terms = [self._query_complex(self._commands.read_term.replace("{term}", term)) for term in self._commands.terms]
        return Calibration("analyser", state.frequency, np.array(terms))

    def write_error_terms(self, calibration: Calibration) -> None:
        """If they do not read back, and the old ones neither, the correction goes off: half a calibration is none."""
        if np.shape(calibration.terms) != (12, len(calibration.frequency)) or is_overflow(calibration.terms).any():
            raise InputError("a calibration needs twelve finite terms at each frequency; calibrate again")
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
    def _count_points(self) -> int:
        """Raises unless it sweeps frequency: a power sweep would escape the RF limit."""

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

    @abstractmethod
    @contextmanager
    def _receiving_terms(self) -> Iterator[None]: ...

    def _plan(self, frequency: Real) -> SweepPlan:
        return SweepPlan.through(frequency)

    def _wrap(self, numbers: str) -> str:
        return numbers

    def _read_bandwidth(self) -> float:
        return self._number(f"{self._commands.bandwidth}?")

    def _set_bandwidth(self, bandwidth: float) -> None:
        self._send(f"{self._commands.bandwidth} {bandwidth!r}")

    def _read_averages(self) -> int:
        return round(self._number("SENS{c}:AVER:COUN?")) if self._number("SENS{c}:AVER?") else 1

    def _set_averages(self, averages: int) -> None:
        self._send(f"SENS{{c}}:AVER:COUN {averages}", f"SENS{{c}}:AVER {'ON' if averages > 1 else 'OFF'}")

    def _change_power(self, power: float) -> None:
        """Analysers clip what is out of range, often without an error."""
        before = self._read_power()
        self._set_power(power)
        if abs((taken := self._read_power()) - power) > 0.1:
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
        self._set_sweep(self._plan(before.frequency))
        if before.corrected:
            self._switch_correction(on=True)
        if spare and not self._is_corrected():
            self.write_error_terms(spare)

    def _spare_terms(self) -> Calibration | None:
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
                    shown[parameter] = self._query_complex(self._commands.data)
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
        return self._query_complex(self._commands.data)

    def _read_frequency(self, points: int) -> Real:
        frequency = self._link.query_block(self._commands.frequencies.format(c=self._channel), "<f8", points)
        if not np.all((frequency >= 1) & (frequency < 1e13)):
            raise InstrumentError(f"{self._link} sends numbers in the wrong byte order; is another program using it?")
        return frequency.astype(float)

    def _query_complex(self, query: str) -> Complex:
        points = len(self._known_state().frequency)
        return self._link.query_block(query.format(c=self._channel), "<c16", points).astype(complex)

    def _known_state(self) -> VnaState:
        return self._state or self.read_state()

    def _send(self, *commands: str) -> None:
        self._link.send(*(command.format(c=self._channel) for command in commands))

    def _word(self, query: str) -> str:
        return self._link.query(query.format(c=self._channel)).strip('"').upper()

    def _number(self, query: str) -> float:
        return self._link.query_number(query.format(c=self._channel))


def _agree(one: Calibration | None, other: Calibration | None) -> bool:
    """As far as an analyser's 32 bits can."""
    return one is not None and other is not None and np.allclose(one.terms, other.terms, rtol=1e-5, atol=1e-7)

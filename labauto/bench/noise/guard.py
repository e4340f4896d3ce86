"""A noise bench as a sequence works it: its routes, its sweeps, and its way back to rest."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any, Protocol, Self

import numpy as np

from labauto.bench.bias.guard import Bias
from labauto.bench.noise_bench import put_to_rest
from labauto.bench.roles.lo import LocalOscillator, Mixer
from labauto.bench.roles.noise_receiver import NoisePowers, NoiseReceiver, NoiseSetup
from labauto.bench.roles.noise_source import NoiseSource
from labauto.bench.roles.spectrum_analyser import SpectrumAnalyser
from labauto.bench.roles.switch import Switch, require_route
from labauto.bench.roles.tuner import Tuner
from labauto.bench.vna import Vna
from labauto.circuits.twoport import Real
from labauto.errors import InputError, InstrumentError, LabautoError
from labauto.interrupts import uninterrupted
from labauto.readings import Point, Trace
from labauto.units import show

from .frequency_plan import Band

_MOST_SHIFT = 0.03  # of the drain current
_LEAST_DENSITY = 10.0  # mA/mm: a smaller current counts as this much

_log = logging.getLogger(__name__)


class ReceiverSettings(Protocol):
    @property
    def bandwidth(self) -> float: ...

    @property
    def averages(self) -> int: ...


class Run(Protocol):
    """What the guard needs of a sequence's `run`."""

    @property
    def log(self) -> Callable[..., None]: ...

    def now(self) -> float: ...

    def progress(self, items: Iterable[Any]) -> Iterator[Any]: ...


@dataclass
class NoiseBench:
    """The roles, and the device's bias among them. It is at rest again on every way out of a `with` block."""

    run: Run
    route: str
    switch: Switch
    receiver: NoiseReceiver
    source: NoiseSource | None
    lo: LocalOscillator | None
    vna: Vna | None
    bias: Bias | None = None
    tuner: Tuner | None = None
    _biased: bool = field(default=False, init=False)
    _quiet_current: float = field(default=nan, init=False)
    _tuned: tuple[Band, ReceiverSettings] | None = field(default=None, init=False)

    def __enter__(self) -> Self:
        for route in (self.calibration_route, self.route):
            require_route(route, self.switch.routes)
        if not (self.source or self.receiver.drives_source):
            raise InputError("this noise receiver cannot switch a noise source; add [noise_source] to the bench file")
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._rest(asking=kind is None or issubclass(kind, Exception))
        except LabautoError as error:
            if kind is None:
                raise
            _log.warning("%s", error)  # the error at hand matters more

    @property
    def mixer(self) -> Mixer | None:
        """The mixer before the receiver, if this route has one."""
        if self.lo and self.lo.mixer.lies_on(self.route):
            return self.lo.mixer
        return None

    @property
    def calibration_route(self) -> str:
        """The receiver is calibrated as it is used: through the mixer, or around it."""
        if self.lo and not self.mixer:
            return "direct_calibration"
        return "calibration"

    @property
    def reaches_vna(self) -> bool:
        return self.vna is not None and "vna" in self.switch.routes

    def biases(self, plane: Iterable[Any], measure_s: bool) -> Iterator[tuple[Point, Trace | None, dict[str, Any]]]:
        """Each bias, with its S-parameters. It is found on a quiet route. A flagged one is only logged."""
        assert self.bias is not None
        points = iter(self.run.progress(plane))
        while True:
            if measure_s or not self.switch.by_hand:
                self.connect("vna" if measure_s else self.calibration_route)
            self._biased = True
            found = next(points, None)
            if found is None:
                return
            point, asked = found
            trace = self.vna.measure() if self.vna and measure_s and not point.flags else None
            self._quiet_current = self.bias.measure().ids
            if point.flags:
                self.run.log(point, **asked)
            else:
                yield point, trace, asked

    def connect(self, route: str) -> None:
        if self.switch.read_route() != route:
            if self.switch.by_hand:
                with self.pinched_off(drain_down=True):
                    self.switch.select(route)
            else:
                self.switch.select(route)

    @contextmanager
    def pinched_off(self, drain_down: bool) -> Iterator[None]:
        """With no gain, the device cannot oscillate at what it meets meanwhile."""
        bias = self.bias
        before = None
        if bias:
            with suppress(InputError):  # no bias has been applied yet
                before = bias.measure()
        if bias and before:
            bias.apply(bias.device.pinch_off, 0.0 if drain_down else before.vds_set)
        yield
        if bias and before:
            bias.apply(before.vgs_set, before.vds_set)

    def is_oscillating(self) -> bool:
        """An oscillation rectifies, wherever its frequency lies, and so it moves the drain current."""
        assert self.bias is not None
        current = self.bias.measure().ids
        least = _LEAST_DENSITY * self.bias.device.width
        if abs(current - self._quiet_current) > _MOST_SHIFT * max(abs(self._quiet_current), least):
            return True
        self._quiet_current = current
        return False

    def sweep(self, bands: list[Band], settings: ReceiverSettings, hot: bool) -> NoisePowers:
        """On the present route. The powers are in the order of the frequencies that the bands were planned for."""
        if self.vna:
            self.vna.switch_off()
        parts = []
        for band in bands:
            if self._tuned != (band, settings):
                self._tuned = None
                self._pump(band)
                setup = NoiseSetup(
                    frequency=tuple(band.tuned), bandwidth=settings.bandwidth, averages=settings.averages
                )
                self.receiver.configure(setup)
                self._tuned = band, settings
            self.receiver.start(self.source if hot else None)
            parts.append(self.receiver.fetch())
        order = np.argsort(np.concatenate([band.places for band in bands]))
        tuned, on, off = np.concatenate([(part.frequency, part.hot, part.cold) for part in parts], axis=1)[:, order]
        flags = frozenset[str]().union(*(part.flags for part in parts))
        return replace(parts[0], frequency=tuned, hot=on, cold=off, flags=flags)

    def read_source(self, frequency: Real, bands: list[Band], settings: ReceiverSettings) -> tuple[NoisePowers, float]:
        """The source alone, and the seconds that its sweep took."""
        self.connect(self.calibration_route)
        start = self.run.now()
        powers = self.sweep(bands, settings, hot=True)
        if powers.flags:
            raise InstrumentError("the noise source alone overloads the receiver; attenuate its input")
        deaf = frequency[~(powers.hot > powers.cold * (1 + 10 * powers.scatter))]
        if deaf.size:
            raise InstrumentError(
                f"the receiver does not see the noise source at {show(deaf[0], 'Hz')} (Y ≤ 1); check the source's "
                f"drive, the route `{self.calibration_route}`, the amplifier and the LO"
            )
        return powers, self.run.now() - start

    def tones(self, analyser: SpectrumAnalyser, frequency: Real, bands: list[Band]) -> Real:
        """The VNA's tone at the receiver, caught as its sweep passes. Its settings, and so its calibration, stay."""
        assert self.vna is not None
        start = self.run.now()
        swept = self.vna.measure_raw().frequency
        seconds = 2 * (self.run.now() - start) + 0.2
        powers = np.empty(len(frequency))
        missed = frequency[np.abs(frequency[:, None] - swept).min(axis=1) > 1e3]
        if missed.size:
            raise InputError(
                f"the VNA's sweep has no point at {show(missed[0], 'Hz')}, and so no tone; add it under [vna]"
            )
        self._tuned = None
        for band in bands:
            self._pump(band)
            powers[band.places] = [analyser.tone(tuned, seconds, self.vna.measure_raw) for tuned in band.tuned]
        self.vna.switch_off()
        return powers

    def _pump(self, band: Band) -> None:
        if self.lo and band.generator:
            self.lo.generate(band.generator)

    def _rest(self, asking: bool) -> None:
        """The tuner and a person's hands wait until the device has no bias, and do nothing if it keeps one."""
        roles: dict[str, object] = {"noise_source": self.source, "lo": self.lo, "switch": self.switch}
        with uninterrupted():
            try:
                if self.bias and self._biased and (self.tuner or self.switch.by_hand):
                    self.bias.apply(self.bias.device.pinch_off, 0.0)
                roles["tuner"] = self.tuner
            finally:
                put_to_rest(roles)
        if self.tuner and asking:
            self.tuner.park()
        if self.switch.by_hand and "vna" in self.switch.routes:
            if asking:
                self.switch.select("vna")
            elif self.switch.read_route() != "vna":
                _log.warning("the VNA is not connected to the probes; see to that before it measures again")

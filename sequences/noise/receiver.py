"""The readings of a noise sequence, each with a calibration of the receiver that holds for it."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from labauto import InputError, Point, Run, Series
from labauto.bench.chains import from_file
from labauto.bench.noise.frequency_plan import plan_bands
from labauto.bench.noise.guard import NoiseBench
from labauto.bench.roles.noise_receiver import NoisePowers, NoiseReceiver
from labauto.circuits.twoport import Real
from labauto.formats.bench.enr import EnrTable
from labauto.readings.noise import RECEIVER, NoiseReading, ReceiverCalibration

from .settings import ReceiverSettings

OSCILLATING = "oscillating"
"""The flag of a point whose drain current changed with what the device was connected to."""

_by_hand: WeakKeyDictionary[NoiseReceiver, dict[bytes, tuple[ReceiverCalibration, float]]] = WeakKeyDictionary()
"""Where each calibration costs a person two changes of cables, it serves the next device too, until it is due."""


class Receiver:
    """The bench's receiver at some frequencies. It is calibrated again whenever that is due, and logs each time."""

    def __init__(
        self, bench: NoiseBench, frequency: Real, settings: ReceiverSettings, enr: EnrTable | None, chain: Path | None
    ) -> None:
        self._bench = bench
        self._run = cast(Run, bench.run)
        self._settings = settings
        self.frequency = frequency
        self.bands = plan_bands(frequency, bench.mixer, settings.bandwidth)
        enr = enr or bench.receiver.read_enr()
        if enr is None:
            raise InputError("this noise receiver does not know the source's ENR; give `enr_file` or `enr_table`")
        self._enr_db = 10 * np.log10(enr.at(frequency))
        self._reflection = enr.reflection_at(frequency)
        self._chain = from_file(chain, frequency)
        self._ambient = settings.ambient_in(self._run)
        self._key = frequency.tobytes() + self._enr_db.tobytes() + f"{settings!r} {chain} {self._ambient:.0f}".encode()
        self._kept = _by_hand.setdefault(bench.receiver, {}) if bench.switch.by_hand else {}
        self._logged: ReceiverCalibration | None = None
        self._read_since = False

    def calibration(self) -> ReceiverCalibration:
        """One that will still hold at the end of the next sweep."""
        calibration, duration = self._kept.get(self._key, (None, inf))
        if calibration is None or self._run.now() + duration > calibration.time + self._settings.recalibrate:
            calibration = self._calibrate()
        self._log(calibration)
        return calibration

    @property
    def latest(self) -> ReceiverCalibration:
        return self._kept[self._key][0]

    def finish(self) -> None:
        """With a calibration after the readings too, the receiver's drift can be interpolated."""
        if self._read_since and not self._bench.switch.by_hand:
            self._log(self._calibrate())

    def measure(self, point: Point, hot: bool, complete: Callable[[NoiseReading], NoiseReading], **logged: Any) -> None:
        """Read the device's noise, and log it. `complete` adds the blocks that it has come through."""
        bench = self._bench
        run = self._run
        calibration = self.calibration()
        bench.connect(bench.route)
        if bench.is_oscillating():
            run.log(replace(point, flags=point.flags | {OSCILLATING}), **logged)
            run.limit_reached(f"at {point} the device oscillates on the route {bench.route}; its noise is not read")
            return
        start = run.now()
        powers = bench.sweep(self.bands, self._settings, hot)
        reading = NoiseReading(
            self.frequency, powers.cold, time=(start + run.now()) / 2, ambient=self._ambient, scatter=powers.scatter
        )
        if hot:
            reading = replace(reading, hot=powers.hot, **self._source(powers))
        flags = point.flags | powers.flags
        if bench.is_oscillating():
            flags |= {OSCILLATING}
        run.log(replace(point, flags=flags), **complete(reading).logged(), **logged)
        self._read_since = True
        if np.any((powers.hot if hot else powers.cold) > calibration.ceiling):
            run.limit_reached(f"at {point} the noise is beyond the receiver's linear range; attenuate its input")

    def _source(self, powers: NoisePowers) -> dict[str, Any]:
        cold = self._settings.cold_temperature or powers.cold_temperature
        return {"cold_temperature": cold, "gamma_hot": self._reflection[0], "gamma_cold": self._reflection[1]}

    def _calibrate(self) -> ReceiverCalibration:
        settings = self._settings
        run = self._run
        start = run.now()
        powers, duration = self._bench.read_source(self.frequency, self.bands, settings)
        calibration = ReceiverCalibration(
            self.frequency,
            powers.hot,
            powers.cold,
            self._enr_db,
            enr_from_cold=settings.enr_from == "cold",
            time=run.now() - duration / 2,
            valid_for=settings.recalibrate + 2 * (run.now() - start),
            ambient=self._ambient,
            chain=self._chain,
            scatter=powers.scatter,
            ceiling=powers.hot * 10 ** (settings.linear_range / 10),
            **self._source(powers),
        )
        self._kept[self._key] = (calibration, duration)
        self._read_since = False
        return calibration

    def _log(self, calibration: ReceiverCalibration) -> None:
        if calibration is not self._logged:
            plan: dict[str, Any] = {}
            if self._bench.mixer:
                generator, tuned = np.empty((2, len(self.frequency)))
                for band in self.bands:
                    generator[band.places] = band.generator
                    tuned[band.places] = band.tuned
                plan = {"generator": Series(self.frequency, generator), "intermediate": Series(self.frequency, tuned)}
            self._run.log(structure=RECEIVER, **calibration.logged(), **plan)
            self._logged = calibration

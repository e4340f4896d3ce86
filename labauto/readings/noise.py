"""The raw readings of the noise benches, and how they are stored, so that any correction can be made again.

A sequence logs each on a point of its own, and an extraction gets it back from that point:

    run.log(structure=RECEIVER, **calibration.logged())     ReceiverCalibration.stored_in(measurement)
    run.log(point, s=trace, **reading.logged())             NoiseReading.stored_in(measurement)

Every array runs along `frequency`; a number stands for all. Powers are in watts and temperatures in kelvin. Port 1
of every block faces the noise source. A run logs each calibration that it relies on, even one made by an earlier run.
"""

from dataclasses import dataclass, fields, replace
from math import inf, isnan, nan
from typing import Any, ClassVar, Self

import numpy as np

from labauto.circuits.twoport import Complex, Real
from labauto.errors import ExtractionError

from . import AMBIENT, Measurement, Series

FORMAT = 1
RECEIVER = "noise receiver"
"""The `structure` of a point that holds a calibration."""


@dataclass(frozen=True, eq=False)
class _Stored:
    """Each field is logged under the prefix and its own name, so a field must never be renamed."""

    prefix: ClassVar[str]
    frequency: Real

    def logged(self) -> dict[str, Any]:
        """As keywords of `run.log`."""
        values: dict[str, float | Series] = {f"{self.prefix}_format": FORMAT}
        for name, value in vars(self).items():
            if name == "frequency" or value is None:
                continue
            if np.ndim(value) == 0 and not np.iscomplexobj(value):
                values[f"{self.prefix}_{name}"] = float(value)
            else:
                array = np.full(len(self.frequency), value) if np.ndim(value) == 0 else np.asarray(value)
                values[f"{self.prefix}_{name}"] = Series(self.frequency, array)
        return values

    def on(self, measurement: Measurement) -> Measurement:
        """That measurement as it would come back from a database, had this been logged with it."""
        series = {name: value for name, value in self.logged().items() if isinstance(value, Series)}
        numbers = {name: value for name, value in self.logged().items() if name not in series}
        conditions = {**measurement.conditions, **numbers}
        return replace(measurement, conditions=conditions, series={**measurement.series, **series})

    @classmethod
    def stored_in(cls, measurement: Measurement) -> Self | None:
        """The one that was logged with a point, if any was."""
        version = measurement.conditions.get(f"{cls.prefix}_format")
        if version is None:
            return None
        if version != FORMAT:
            raise ExtractionError("these noise readings were stored by a later labauto; upgrade it")
        found: dict[str, Any] = {}
        for field in fields(cls):
            key = f"{cls.prefix}_{field.name}"
            series = measurement.series.get(key)
            if series:
                found |= {field.name: series.values, "frequency": series.axis}
            elif key in measurement.conditions:
                value = measurement.conditions[key]
                found[field.name] = bool(value) if field.type is bool else value
        return cls(**found)


@dataclass(frozen=True, eq=False)
class ReceiverCalibration(_Stored):
    """The noise source at the receiver, on and off."""

    prefix = "receiver"
    hot: Real
    cold: Real
    enr_db: Real
    enr_from_cold: bool = False
    """True if Thot − Tcold = T0·ENR. Otherwise Thot = T0·(1 + ENR), as makers of noise sources have it."""
    time: float = nan
    valid_for: float = inf
    """Seconds. A reading that is further than this from every calibration is refused."""
    ambient: float = AMBIENT
    """Of the isolator and the `chain`."""
    cold_temperature: float = nan
    """Of the source when it is off. NaN is the ambient."""
    gamma_hot: Complex | complex = 0.0
    gamma_cold: Complex | complex = 0.0
    chain: Complex | None = None
    """What lay between the source and the receiver, such as a switch."""
    gamma_receiver: Complex | complex = 0.0
    noise: Complex | None = None
    """The `NoiseParameters.columns` of a receiver that has no isolator."""
    scatter: Real | float = 0.0
    """The relative standard deviation of one power: 1/√(bandwidth·time)."""
    ceiling: Real | float = inf
    """The reading above which the receiver is no longer linear."""


@dataclass(frozen=True, eq=False)
class NoiseReading(_Stored):
    """One sweep through the device: a Y-factor if it has `hot`, else a cold-source reading.

    The path is source, `input_chain`, `tuner`, `probe`, `device`, `output_chain`, receiver; a block that is None is
    not there. With a `tuner` it is one state of a source-pull. The ENR is that of the calibration.
    """

    prefix = "noise"
    cold: Real
    hot: Real | None = None
    time: float = nan
    ambient: float = AMBIENT
    """Of every block but the device."""
    cold_temperature: float = nan
    """Of the source when it is off, or of the termination. NaN is the ambient."""
    gamma_hot: Complex | complex = 0.0
    gamma_cold: Complex | complex = 0.0
    input_chain: Complex | None = None
    tuner: Complex | None = None
    state: float = nan
    """The number of the tuner's state."""
    probe: Complex | None = None
    device: Complex | None = None
    """If None, S-parameters that were measured at the same bias are looked for."""
    output_chain: Complex | None = None
    scatter: Real | float = 0.0
    tone: Real | None = None
    thru_tone: Real | None = None
    """For the insertion-gain check: the powers with the VNA on, through the device and through a `thru`."""
    thru: Complex | None = None


@dataclass(frozen=True, eq=False)
class StatedFigures(_Stored):
    """Noise figures that were corrected elsewhere. A frequency may come again, with another source reflection."""

    prefix = "figure"
    nf_db: Real
    gamma_source: Complex | complex = 0.0
    gain_db: Real | float = nan
    uncertainty_db: Real | None = None


@dataclass(frozen=True, eq=False)
class Spectrum(_Stored):
    """The drain current's noise at low frequency, as an analyser behind an amplifier reads it."""

    prefix = "spectrum"
    density: Real
    """In W/Hz."""
    gain: Real | float
    """The watts that it reads for 1 A rms into the `load`."""
    floor: Real | float = 0.0
    """The `density` with no drain current."""
    load: float = 0.0
    """The resistance that the drain sees. It shares the noise current with the device's own `gds`."""
    gds: float = 0.0
    scatter: Real | float = 0.0

    @property
    def current(self) -> Real:
        """The density of the drain's short-circuit noise current, in A²/Hz."""
        return np.asarray((self.density - self.floor) / self.gain * (1 + self.load * self.gds) ** 2)


def source_temperature(reading: ReceiverCalibration | NoiseReading) -> float:
    return reading.ambient if isnan(reading.cold_temperature) else reading.cold_temperature

"""What a measurement yields, whether it comes from an instrument, a file or the database. All in SI units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import groupby
from math import isnan, nan
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

AMBIENT = 296.0
"""The temperature in kelvin where nothing else is said."""
KIND = "device_kind"
"""The condition that gives the kind of a measurement's device. One without it is of a FET."""


class Flag(StrEnum):
    """A reason not to take a point at face value. Flagged points are stored, and kept out of fits."""

    GATE_COMPLIANCE = "gate_compliance"
    DRAIN_COMPLIANCE = "drain_compliance"
    COMPLIANCE = "compliance"
    """Of any other terminal."""
    OVERFLOW = "overflow"
    UNCORRECTED = "uncorrected"


def is_overflow(values: ArrayLike) -> NDArray[np.bool_]:
    """Where an instrument sent a stand-in for a reading: 9.9e37 and up, less what 32-bit rounding takes off."""
    return np.asarray(~(np.abs(values) < 9.8e37))


ERROR_TERMS = tuple(
    f"{direction} {term}"
    for direction in ("forward", "reverse")
    for term in (
        "directivity",
        "source match",
        "reflection tracking",
        "transmission tracking",
        "load match",
        "isolation",
    )
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The twelve-term model of an analyser: `terms` is shaped (12, frequency), in the order of `ERROR_TERMS`."""

    method: str
    frequency: NDArray[np.float64]
    terms: NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Trace:
    """One sweep of a two-port: `s` is shaped (frequency, 2, 2) and referred to 50 Ω; port 1 is the gate."""

    frequency: NDArray[np.float64]
    s: NDArray[np.complex128]
    flags: frozenset[str] = frozenset()
    calibration: Calibration | None = None
    """The one that corrected it, if that is known."""


@dataclass(frozen=True, eq=False)
class Series:
    """Any other array that belongs to a point, such as powers over frequency or a waveform over time.

    `values` are real or complex, and their first index runs along `axis`.
    """

    axis: NDArray[np.float64]
    values: NDArray[Any]


@dataclass(frozen=True)
class Point:
    """One bias point, in volts and amperes. `vgs` and `vds` are at the device; what was not measured is NaN.

    `vbs` and `ibs` are those of the bulk. A bipolar transistor has its base as the gate and its collector as the drain.
    """

    vgs: float
    vds: float
    igs: float = nan
    ids: float = nan
    vgs_smu: float = nan
    """The gate's voltage as its SMU read it, before the drop in the cable is taken off."""
    vds_smu: float = nan
    """Likewise for the drain."""
    vgs_set: float = nan
    """The gate voltage that was asked for. Select a bias by this, since a reading is never exactly that value."""
    vds_set: float = nan
    """Likewise for the drain."""
    flags: frozenset[str] = frozenset()
    """What is doubtful about the point, such as a compliance that had to act."""
    vbs: float = nan
    ibs: float = nan
    vbs_set: float = nan

    @property
    def body_bias(self) -> float:
        """Vbs as it was asked for, where that is known. A bulk that nothing is known of counts as on the source."""
        if not isnan(self.vbs_set):
            return self.vbs_set
        return 0.0 if isnan(self.vbs) else self.vbs

    @property
    def nominal(self) -> tuple[float, float]:
        """Vgs and Vds as they were asked for, where that is known. Unlike readings, these compare equal."""
        return (self.vgs, self.vds) if isnan(self.vgs_set) else (self.vgs_set, self.vds_set)

    def __str__(self) -> str:
        text = "Vgs = {:.4g} V, Vds = {:.4g} V".format(*self.nominal)
        return f"{text}, Vbs = {self.body_bias:.4g} V" if self.body_bias else text


def with_bulk(point: Point, values: Mapping[str, Any]) -> Point:
    """The point, with any `vbs` and `ibs` that it lacks and that its further values have."""
    bulk: dict[str, Any] = {}
    for name in ("vbs", "ibs"):
        if name in values and not isinstance(values[name], str) and isnan(getattr(point, name)):
            bulk[name] = values[name]
    return replace(point, **bulk) if bulk else point


@dataclass(frozen=True, eq=False)
class Measurement:
    """A point with its S-parameters, if any. `run_id` and `n` locate it in a database that it came from."""

    point: Point
    trace: Trace | None = None
    run_id: int | None = None
    n: int | None = None
    temperature: float = AMBIENT
    structure: str | None = None
    """What the probes were on, if not the transistor. Its dummies are `open` and `short`."""
    conditions: Mapping[str, float | str] = field(default_factory=dict)
    """What else its source says of it, such as a file's further variables, or the `sequence` that measured it.

    From a database, the further numbers that were logged with it are here too.
    """
    series: Mapping[str, Series] = field(default_factory=dict)


def stretches(measurements: Iterable[Measurement]) -> list[list[Measurement]]:
    """The measurements in their order, parted wherever their conditions, temperature, run or structure change."""
    alike = attrgetter("conditions", "temperature", "run_id", "structure")
    return [list(stretch) for _, stretch in groupby(measurements, alike)]

"""Setting aside the sweeps and the frequencies that would mislead a fit, and saying which they are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.twoport import Complex, Real, entries
from labauto.errors import ExtractionError
from labauto.fitting.bands import FEWEST_FREQUENCIES, Band
from labauto.readings import Measurement, Point, Trace, is_overflow

COLD_VDS = 0.02
"""A point is cold if |Vds| is below this many volts."""
SAME_VBS = 0.02
_ACTIVE = 1.1
_NOT_PASSIVE = 1.02
"""The residuals of a good calibration alone give a passive device up to this gain in amplitude."""


@dataclass(frozen=True)
class Swept:
    """A measurement, with its sweep cut down to the usable frequencies."""

    source: Measurement
    at_the_tips: Trace
    bare: Trace
    """With any dummies removed."""
    trace: Trace
    """The one of those two that is to be modelled."""

    @classmethod
    def of(cls, source: Measurement, trace: Trace) -> "Swept":
        return cls(source, trace, trace, trace)

    @property
    def point(self) -> Point:
        return self.source.point

    @property
    def is_cold(self) -> bool:
        return not self.source.structure and abs(self.point.nominal[1]) < COLD_VDS

    @property
    def forward_ratio(self) -> float:
        """|S21| over |S12|, which is 1 for anything passive."""
        return float(np.abs(self.trace.s[:, 1, 0]).sum() / np.abs(self.trace.s[:, 0, 1]).sum())

    def __str__(self) -> str:
        file = self.source.conditions.get("file")
        if self.source.structure:
            return f"the {self.source.structure} dummy {file or ''}".rstrip()
        if np.isnan(self.point.vds):
            return str(file or "a point")
        if file:
            return f"{self.point} ({file})"
        return str(self.point)

    def cut(self, keep: NDArray[np.bool_]) -> "Swept":
        """Keep some of the frequencies, each once and in rising order."""
        frequency, first = np.unique(self.trace.frequency[keep], return_index=True)
        return Swept.of(self.source, Trace(frequency, self.trace.s[keep][first], calibration=self.trace.calibration))


def valid(measurements: Sequence[Measurement], ends: Band, warnings: list[str]) -> list[Swept]:
    """Return the sweeps of a device and its dummies within a band, less what is flagged or is no reading at all."""
    sweeps = [Swept.of(m, m.trace) for m in measurements if m.trace and m.structure in (None, "open", "short")]
    flags = Counter(flag for swept in sweeps for flag in swept.point.flags | swept.trace.flags)
    warnings += [f"points flagged {flag} are left out: {count}" for flag, count in sorted(flags.items())]
    kept = []
    invalid = 0
    for swept in sweeps:
        if swept.point.flags or swept.trace.flags:
            continue
        frequency = swept.trace.frequency
        is_a_reading = ~is_overflow(swept.trace.s).any(axis=(1, 2)) & (frequency > 0)
        invalid += int(np.sum(~is_a_reading))
        kept.append(swept.cut(is_a_reading & (frequency >= ends[0]) & (frequency <= ends[1])))
    if invalid:
        warnings.append(f"readings at 0 Hz or without a valid value are left out: {invalid}")
    require_frequencies(kept, warnings)
    return kept


def usable(measurements: Sequence[Measurement], ends: Band, swap_ports: bool, warnings: list[str]) -> list[Swept]:
    """Return the valid sweeps, less the readings that no transistor gives."""
    if swap_ports:
        measurements = [with_ports_swapped(m) for m in measurements]
    sweeps = valid(measurements, ends, warnings)
    for swept in sweeps:
        if not swept.source.structure and not swept.trace.s.any(axis=0).all():
            raise ExtractionError(f"an S-parameter is zero throughout at {swept}: measure all four")
    for sieve in (_without_bad_first_points, _without_spikes, _passive_where_cold):
        sweeps = sieve(sweeps, warnings)
        require_frequencies(sweeps, warnings)
    return sweeps


def with_ports_swapped(m: Measurement) -> Measurement:
    """Return a measurement with port 1 and port 2 of its S-parameters changed round, if it has any."""
    if not m.trace:
        return m
    return replace(m, trace=replace(m.trace, s=m.trace.s[:, ::-1, ::-1]))


def at_one_body_bias(measurements: Sequence[Measurement], what: str, warnings: list[str]) -> list[Measurement]:
    """Keep the dummies, and the points at the body bias of the sweep that has it nearest to zero."""
    vbs = min((m.point.body_bias for m in measurements if m.trace and not m.structure), key=abs, default=0.0)
    kept = [m for m in measurements if m.structure or abs(m.point.body_bias - vbs) < SAME_VBS]
    if len(kept) < len(measurements):
        warnings.append(f"{what} at another body bias than {vbs:.3g} V are left out: {len(measurements) - len(kept)}")
    return kept


def require_frequencies(sweeps: Sequence[Swept], warnings: Sequence[str]) -> None:
    for swept in sweeps:
        count = len(swept.bare.frequency)
        if count < 2 * FEWEST_FREQUENCIES:
            raise ExtractionError(
                f"{swept} has {count} usable frequencies, and a fit needs {2 * FEWEST_FREQUENCIES}{aside(warnings)}"
            )


def aside(warnings: Sequence[str]) -> str:
    """Word the warnings for the end of an error: what was set aside before may be its true cause."""
    return "".join(f" ({warning})" for warning in warnings)


def _without_bad_first_points(sweeps: Sequence[Swept], warnings: list[str]) -> list[Swept]:
    """Bias tees and couplers fail at the bottom of a sweep. Such a point is far off the curve through the next ones."""
    if not sweeps:
        return []
    f = np.array([swept.trace.frequency[:7] for swept in sweeps])
    s = np.array([swept.trace.s[:7] for swept in sweeps])
    misses = np.transpose([_miss_of_the_first(f[:, i : i + 4], s[:, i : i + 4]) for i in range(4)])
    bad = f[misses[:, 0] > np.maximum(8 * misses[:, 1:].max(axis=1), 0.02), 0]
    if not len(bad):
        return list(sweeps)
    warnings.append(
        f"the first frequency, {min(bad):.4g} Hz, lies far off the rest in {len(bad)} of {len(sweeps)} sweeps, and "
        "is left out of all: check the bias tees and the calibration there"
    )
    return [swept.cut(~np.isin(swept.trace.frequency, bad)) for swept in sweeps]


def _miss_of_the_first(f: Real, s: Complex) -> Real:
    """For four readings of each sweep, return how far the first lies from the parabola through the other three."""
    a, b, c = (f[:, 1:] - f[:, :1]).T
    weights = [b * c / ((a - b) * (a - c)), a * c / ((b - a) * (b - c)), a * b / ((c - a) * (c - b))]
    return np.asarray(np.abs(s[:, 0] - np.einsum("kp,pkij->pij", weights, s[:, 1:])).max(axis=(1, 2)))


def _without_spikes(sweeps: Sequence[Swept], warnings: list[str]) -> list[Swept]:
    kept = []
    spikes = []
    for swept in sweeps:
        is_a_spike = _spikes(swept.trace)
        spikes += [(swept, frequency) for frequency in swept.trace.frequency[is_a_spike]]
        if is_a_spike.any():
            swept = swept.cut(~is_a_spike)
        kept.append(swept)
    if spikes:
        swept, frequency = spikes[0]
        warnings.append(f"spikes are left out: {len(spikes)}, the first in {swept} at {frequency:.4g} Hz")
    return kept


def _spikes(trace: Trace) -> NDArray[np.bool_]:
    """A spike lies far off the line between its two neighbours, while the points beyond those lie near theirs."""
    f = trace.frequency
    s = trace.s
    share = ((f[1:-1] - f[:-2]) / (f[2:] - f[:-2]))[:, None, None]
    off = np.zeros(len(f) + 4)
    off[3:-3] = np.abs(s[1:-1] - s[:-2] - share * (s[2:] - s[:-2])).max(axis=(1, 2))
    is_a_spike = off[2:-2] > np.maximum(10 * np.maximum(off[:-4], off[4:]), 0.1)
    is_a_spike &= off[2:-2] >= np.maximum(off[1:-3], off[3:-1])
    is_a_spike[:3] = False  # there a sweep may really turn so fast
    return np.asarray(is_a_spike)


def _passive_where_cold(sweeps: Sequence[Swept], warnings: list[str]) -> list[Swept]:
    """Where a cold FET seems to have gain the calibration is wrong, and so are the hot points; or it is not cold."""
    kept = []
    active: set[float] = set()
    worst = 0.0
    for swept in sweeps:
        if swept.is_cold:
            gain = _highest_gain(swept.trace.s)
            if np.mean(gain > _ACTIVE) > 0.5 or not 0.5 < swept.forward_ratio < 2:
                warnings.append(f"the cold point at {swept} is not passive, and is left out: check its stated bias")
                continue
            active.update(swept.trace.frequency[gain > _ACTIVE])
            if gain.max() > _NOT_PASSIVE:
                worst = max(worst, float(np.quantile(gain[gain <= _ACTIVE], 0.9)))
        kept.append(swept)
    if worst > _NOT_PASSIVE:
        gain_db = 20 * np.log10(worst)
        warnings.append(f"a cold point is not passive, but has {gain_db:.2f} dB of gain: check the calibration")
    if not active:
        return kept
    warnings.append(
        f"a cold point has gain at {len(active)} of the frequencies, from {min(active):.4g} Hz, which are left out:"
        " check the calibration"
    )
    return [swept.cut(~np.isin(swept.trace.frequency, list(active))) for swept in kept]


def _highest_gain(s: Complex) -> Real:
    """Return the larger singular value of S, which is at most 1 for a passive two-port."""
    s11, s12, s21, s22 = entries(s)
    half_the_sum = np.sum(np.abs(s) ** 2, axis=(1, 2)) / 2
    product = np.abs(s11 * s22 - s12 * s21) ** 2
    return np.asarray(np.sqrt(half_the_sum + np.sqrt(np.maximum(half_the_sum**2 - product, 0))))

"""Sorting a device's measurements into pinched-off, open-channel and hot points, and setting aside the unusable."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labauto.errors import ExtractionError
from labauto.readings import Measurement, Point, Trace, is_overflow

from .bands import FEWEST_FREQUENCIES
from .cold_fet import output_admittance, port_capacitances

COLD_VDS = 0.02
"""A point is cold if |Vds| is below this many volts."""


@dataclass(frozen=True)
class Swept:
    """A measurement with its trace cut down to the usable frequencies."""

    source: Measurement
    trace: Trace

    @property
    def point(self) -> Point:
        return self.source.point


@dataclass(frozen=True)
class Sorted:
    pinched: list[Swept]
    """The most pinched-off first."""
    opened: list[Swept]
    hot: list[Swept]
    sign: int
    """+1 for an n-channel device, −1 for a p-channel one."""
    warnings: list[str]


def sort_measurements(measurements: Sequence[Measurement]) -> Sorted:
    warnings: list[str] = []
    usable = _usable([Swept(m, m.trace) for m in measurements if m.trace and not m.structure], warnings)
    cold = [swept for swept in usable if _is_cold(swept)]
    hot = [swept for swept in usable if not _is_cold(swept)]
    set_aside = "".join(f" ({warning})" for warning in warnings)
    if not hot:
        raise ExtractionError(f"there is no hot point to model: add S-parameters with Vds ≠ 0{set_aside}")
    _require_gain(hot)

    y22 = {id(swept): output_admittance(swept.trace) for swept in cold}
    pinched = [swept for swept in cold if y22[id(swept)].imag > y22[id(swept)].real]
    if not pinched:
        raise ExtractionError(
            f"there is no pinched-off cold point: add S-parameters at Vds = 0 with Vgs well below threshold{set_aside}"
        )
    # Near threshold the core is neither three capacitors nor a short RC line, so such points suit neither model.
    sign = 1 if np.median([swept.point.vds for swept in hot]) > 0 else -1
    pinched.sort(key=lambda swept: sign * swept.point.vgs)
    gate_capacitance = [sum(port_capacitances(swept.trace)[:2]) for swept in pinched]
    pinched = [swept for swept, c in zip(pinched, gate_capacitance, strict=True) if c < 1.1 * gate_capacitance[0]]
    conductive = [swept for swept in cold if y22[id(swept)].imag <= y22[id(swept)].real]
    resistance = [(1 / y22[id(swept)]).real for swept in conductive]
    opened = [swept for swept, r in zip(conductive, resistance, strict=True) if r < 3 * min(resistance)]
    if between := [swept for swept in cold if swept not in pinched and swept not in opened]:
        voltages = ", ".join(f"{swept.point.nominal[0]:.3g}" for swept in between)
        warnings.append(f"cold points at Vgs = {voltages} V are neither pinched off nor fully open, and are left out")
    return Sorted(pinched, opened, hot, sign, warnings)


def _is_cold(swept: Swept) -> bool:
    return abs(swept.point.nominal[1]) < COLD_VDS


def _usable(sweeps: Sequence[Swept], warnings: list[str]) -> list[Swept]:
    flags = Counter(flag for swept in sweeps for flag in swept.point.flags | swept.trace.flags)
    warnings += [f"points flagged {flag} are left out: {count}" for flag, count in sorted(flags.items())]
    sweeps = [swept for swept in sweeps if not swept.point.flags and not swept.trace.flags]
    valid = [~is_overflow(swept.trace.s).any(axis=(1, 2)) & (swept.trace.frequency > 0) for swept in sweeps]
    if invalid := sum(int(np.sum(~mask)) for mask in valid):
        warnings.append(f"readings at 0 Hz or without a valid value are left out: {invalid}")

    # A cold FET is passive. Where it seems to have gain the calibration is wrong, and so are the hot points.
    active: set[float] = set()
    for swept, mask in zip(sweeps, valid, strict=True):
        if _is_cold(swept):
            active.update(swept.trace.frequency[mask][np.linalg.norm(swept.trace.s[mask], 2, axis=(1, 2)) > 1.1])
    if active:
        warnings.append(
            f"a cold point has gain at {len(active)} of the frequencies, from {min(active):.4g} Hz, which are left out:"
            " check the calibration and the stated bias"
        )

    usable = []
    for swept, mask in zip(sweeps, valid, strict=True):
        keep = mask & ~np.isin(swept.trace.frequency, list(active))
        frequency, first = np.unique(swept.trace.frequency[keep], return_index=True)
        if len(frequency) < 2 * FEWEST_FREQUENCIES:
            raise ExtractionError(
                f"the point at {swept.point} has {len(frequency)} usable frequencies, and a fit needs "
                f"{2 * FEWEST_FREQUENCIES}" + "".join(f" ({warning})" for warning in warnings)
            )
        s = swept.trace.s[keep][first]
        if not np.all(np.abs(s).max(axis=0) > 0):
            raise ExtractionError(f"an S-parameter is zero throughout at {swept.point}: measure all four")
        usable.append(Swept(swept.source, Trace(frequency, s)))
    return usable


def _require_gain(hot: Sequence[Swept]) -> None:
    ratios = [np.mean(np.abs(swept.trace.s[:, 1, 0])) / np.mean(np.abs(swept.trace.s[:, 0, 1])) for swept in hot]
    if np.median(ratios) < 0.5:
        raise ExtractionError("|S12| exceeds |S21| at the hot points: port 1 must be the gate and port 2 the drain")
    if max(ratios) < 1.1:
        raise ExtractionError("the device is passive at every hot point: it is dead, pinched off, or had no bias")

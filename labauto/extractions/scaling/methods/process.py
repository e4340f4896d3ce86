"""The process: the mean of a lot's dies, their spread without the measurement's own scatter, and two corners.

The covariance of what was measured is that of the dies plus that of the measurement. The second is known from each
fit's uncertainties, and is subtracted. The principal components of what is left are the modes of the process.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, log, nan, sqrt
from typing import Any

import numpy as np
from scipy import stats

from labauto.circuits import fet
from labauto.circuits.fet_model import Circuit, FetModel
from labauto.circuits.fet_variation import VARIED, Change, Process
from labauto.circuits.twoport import Real

from .changes import Observed

FEWEST_DIES = 3
CORNER_SIGMAS = 3.0

_ENOUGH_DIES = 14
"""With fewer, a standard deviation is uncertain by over 20 %."""
_TELLING = ("vth", "ids", "gm", "Cgs", "Cgd", "Gds", "Td")
"""The entries by which a die is judged to be typical, or an outlier."""
_FALSE_ALARM = 0.01
"""The chance that a normal lot is found to have an outlier."""
_FINEST = 5e-3
"""No die is an outlier for being finer apart than this: a share of an element, or volts."""
_LEAST_SPREAD = 1e-4
_MOST_SCATTER = 0.3
"""An element that one measurement gives no better than this share is left as the model has it."""
_LEAST_MODE = 0.005
"""A mode is kept if it holds this much variance, where each entry as measured has 1."""


@dataclass(frozen=True)
class Lot:
    """The process, with the dies that it was found from."""

    process: Process
    dies: list[Observed]
    outliers: list[Observed]
    observed: dict[str, float]
    """The standard deviation of each entry, as it was measured."""
    scatter: dict[str, float]
    """The part of that which is the measurement's own."""


def lot_of(model: FetModel, devices: Sequence[Observed], warnings: list[str]) -> Lot | None:
    """Find the process from one device of each die. Return None, with a warning, if they are too few."""
    if len(devices) < FEWEST_DIES:
        warnings.append(
            f"a process needs one size on {FEWEST_DIES} or more dies, and {len(devices)} can be used; "
            "so the model is of one die, and has no corners and no statistics"
        )
        return None
    outliers = _outliers(devices)
    if outliers:
        named = "; ".join(f"{device.sample.die} ({why})" for device, why in outliers.items())
        warnings.append(f"dies far from the others are left out of the process: {named}")
    dies = [device for device in devices if device not in outliers]
    if len(dies) < _ENOUGH_DIES:
        warnings.append(f"the process rests on only {_how_sure(len(dies))}")

    names = [name for name in VARIED if _is_measured(dies, name)]
    with_noise = sum("Td" in die.change for die in dies)
    if model.has_noise and "Td" not in names:
        warnings.append(f"noise was measured on under {FEWEST_DIES} dies, so Tg and Td have no spread of their own")
    elif model.has_noise and with_noise < min(len(dies), _ENOUGH_DIES):
        warnings.append(f"the spread of Td rests on only {_how_sure(with_noise)}")
    table = np.array([[die.change.get(name, nan) for name in names] for die in dies])
    mean = np.nanmean(table, axis=0)
    observed = _covariance(table - mean)
    scatter = _scatter(dies, names)
    modes = _modes(observed, scatter, np.isfinite(table).sum(axis=0))

    telling = [i for i, name in enumerate(names) if name in _TELLING and modes[:, i].any()]
    in_sigmas = (table - mean)[:, telling] / np.sqrt(np.diag(observed))[telling]
    nearest = dies[int(np.argmin(np.nan_to_num(in_sigmas**2, nan=1.0).sum(axis=1)))]
    process = Process(
        typical=_change(names, mean),
        modes=tuple(_change(names, mode) for mode in modes),
        dies=len(dies),
        nearest_die=nearest.sample.die,
        geometry=nearest.sample.geometry,
    )
    if not process.modes:
        warnings.append("the dies differ by no more than the measurement's own scatter, so the process has no spread")
    process = replace(process, corners=_corners(replace(model, process=process)))
    deviations = [dict(zip(names, np.sqrt(np.diag(each)).tolist(), strict=True)) for each in (observed, scatter)]
    return Lot(process, dies, list(outliers), *deviations)


def at_one_current(model: FetModel, like: Circuit, **where: Any) -> Circuit:
    """Evaluate at the size and the current density of `like`; or at its Vgs, if all was measured at that one Vgs."""
    assert model.process is not None and like.geometry is not None
    knows_currents = all(isfinite(core.ids) for family in model.families for core in family.points)
    if knows_currents and (len(model.families[0].points) > 1 or model.process.deviation("vth")):
        return model.at(geometry=like.geometry, vds=like.vds, jd=like.ids / like.geometry.width, **where)
    return model.at(geometry=like.geometry, vds=like.vds, vgs=like.vgs, **where)


def _how_sure(count: int) -> str:
    return f"{count} dies, so each standard deviation is uncertain by {1 / sqrt(2 * (count - 1)):.0%}"


def _is_measured(dies: Sequence[Observed], name: str) -> bool:
    scatter = [die.uncertainty(name) for die in dies if name in die.change]
    needed = len(dies)  # an element that some fits put at zero is not determined
    if name in ("ids", "Tg", "Td", "Rg", "Rd", "Rs"):  # these need measurements that only some dies may have
        needed = FEWEST_DIES
    return len(scatter) >= needed and bool(np.median(scatter) < _MOST_SCATTER)


def _outliers(devices: Sequence[Observed]) -> dict[Observed, str]:
    """Find up to a quarter of the dies by Rosner's test (Technometrics 25, 165, 1983), which one cannot hide from."""
    found: dict[Observed, str] = {}
    for name in _TELLING:
        left = [device for device in devices if name in device.change]
        suspects = []
        for _ in range((len(left) - 1) // 4):
            values = np.array([device.change[name] for device in left])
            worst = int(np.argmax(np.abs(values - values.mean())))
            others = np.delete(values, worst)
            off = values[worst] - others.mean()
            deviation = max(others.std(ddof=1), left[worst].uncertainty(name), _FINEST)
            limit = stats.t.isf(_FALSE_ALARM / (2 * len(_TELLING) * len(values)), len(others) - 1)
            suspects.append((left.pop(worst), _in_words(name, off)))
            if abs(off) > limit * deviation * sqrt(1 + 1 / len(others)):
                found = dict(suspects) | found
    return found


def _in_words(name: str, off: float) -> str:
    if name == "vth":
        return f"threshold {off:+.2f} V"
    return f"{name.replace('ids', 'Id')} {np.expm1(off):+.0%}"


def _covariance(centred: Real) -> Real:
    """Return the covariance of the columns. Where some dies lack an entry, a correlation is of those that have both."""
    is_known = np.isfinite(centred)
    values = np.nan_to_num(centred)
    squares = (values**2).T @ is_known
    correlation = values.T @ values / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    deviation = np.sqrt(np.diag(squares) / (is_known.sum(axis=0) - 1))
    return np.asarray(correlation * np.outer(deviation, deviation))


def _scatter(dies: Sequence[Observed], names: Sequence[str]) -> Real:
    """Return the covariance that the measurement alone would give."""
    total = np.zeros((len(names), len(names)))
    count = np.zeros_like(total)
    for die in dies:
        errors = np.array([die.errors.get(name, 0 * die.errors["vth"]) for name in names])
        is_known = np.array([name in die.change for name in names])
        total += errors @ errors.T
        count += np.outer(is_known, is_known)
    return np.asarray(total / np.maximum(count, 1))


def _modes(observed: Real, scatter: Real, counts: Real) -> Real:
    """Return a row for each mode. An entry whose spread the scatter alone explains (χ², at 95 %) gets none."""
    variance = np.diag(observed - scatter)
    by_chance = np.diag(scatter) * stats.chi2.isf(0.05, counts - 1) / (counts - 1)
    varies = (np.diag(observed) > by_chance) & (variance > _LEAST_SPREAD**2)
    if not varies.any():
        return np.zeros((0, len(variance)))
    size = np.sqrt(np.diag(observed))[varies]
    values, vectors = np.linalg.eigh((observed - scatter)[np.ix_(varies, varies)] / np.outer(size, size))
    kept = np.flatnonzero(values > _LEAST_MODE)[::-1]
    rows = (vectors[:, kept] * np.sqrt(values[kept])).T
    modes = np.zeros((len(kept), len(variance)))
    # Dropping the small and the negative modes must not change the variance of any entry.
    modes[:, varies] = rows * np.sqrt(variance[varies]) / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    return modes


def _change(names: Sequence[str], sizes: Real) -> Change:
    return {name: size for name, size in zip(names, sizes.tolist(), strict=True) if size}


def _corners(model: FetModel) -> dict[str, tuple[float, ...]]:
    """Put `fast` three standard deviations up in fT, at one current density. `slow` lies opposite.

    Its current at one Vgs is three up too, as far as three more standard deviations that leave fT alone can take it.
    """
    assert model.process is not None
    typical = model.at(geometry=model.process.geometry)
    slopes = np.zeros((2, len(model.process.modes)))
    for k, step in enumerate(0.1 * np.eye(len(model.process.modes))):
        for sign in (1, -1):
            z = (sign * step).tolist()
            at_one_vgs = model.at(geometry=typical.geometry, z=z)
            drive = abs(at_one_vgs.ids) if isfinite(at_one_vgs.ids) else at_one_vgs.intrinsic["gm"]
            speed = fet.intrinsic_ft(at_one_current(model, typical, z=z).intrinsic)
            slopes[:, k] += [sign * log(max(drive, 1e-30)), sign * log(max(speed, 1e-30))]
    more_current, more_speed = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-6)
    correlation = float(more_current @ more_speed)
    aside = more_current - correlation * more_speed
    room = float(np.linalg.norm(aside))
    fast = CORNER_SIGMAS * more_speed
    if room > 0.01:
        fast = fast + CORNER_SIGMAS * min((1 - correlation) / room, 1.0) * aside / room
    return {"slow": tuple((-fast).tolist()), "fast": tuple(fast.tolist())}

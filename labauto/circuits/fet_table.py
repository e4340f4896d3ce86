"""A FET's elements as a table over bias, and what lies between its points."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan

import numpy as np
from scipy.interpolate import PchipInterpolator

from .twoport import Real

SAME_VOLTAGE = 0.02
SAME_CURRENT = 0.03
"""How far beyond its table a bias may lie unremarked: in volts, and as a share of the current."""


@dataclass(frozen=True)
class Core:
    """The intrinsic elements at one bias. Those whose `vds_set` agree form a curve along Vgs."""

    vgs: float
    vds: float
    ids: float
    vds_set: float
    intrinsic: dict[str, float]


def as_curves(points: Sequence[Core]) -> tuple[tuple[str, ...], list[Real]]:
    """Return the names of the columns, and a table for each curve, by rising Vds. Each begins with vgs, vds and ids.

    If no Vds is known, there is only the first point.
    """
    names = ("vgs", "vds", "ids", *points[0].intrinsic)
    points = sorted((core for core in points if isfinite(core.vds)), key=lambda core: core.vds_set) or points[:1]
    table = np.array([[core.vgs, core.vds, core.ids, *map(core.intrinsic.get, names[3:])] for core in points], float)
    new_curves = 1 + np.flatnonzero(np.diff([core.vds_set for core in points]) > SAME_VOLTAGE)
    return names, np.split(table, new_curves)


def look_up(
    points: Sequence[Core],
    vgs: float,
    ids: float,
    vds: float,
    warnings: list[str],
    what: str = "elements",
    shift: float = 0.0,
) -> dict[str, float]:
    """Interpolate along each curve to the wanted Vgs or |Id|, then across the curves to Vds. It stops at their ends.

    `shift` is what the caller took off Vgs for a moved threshold. A warning names the bias with it put back.
    """
    names, curves = as_curves(points)
    if not isfinite(curves[0][0, 1]):
        if isfinite(vgs):
            warnings.append("the bias of this model is not known, so the one asked for is ignored")
        return dict(zip(names, curves[0][0].tolist(), strict=True))

    rows = []
    is_beyond = []
    for curve in curves:
        along = curve[:, 0]
        wanted = vgs
        slack = SAME_VOLTAGE
        if isfinite(ids):
            along = np.abs(curve[:, 2])
            wanted = ids
            slack = SAME_CURRENT * ids
        rows.append(_interpolated(along, curve, wanted))
        # A data sheet gives no Vgs. Then none is wanted either, unless the user asks for one.
        is_beyond.append(isfinite(wanted) and not along.min() - slack <= wanted <= along.max() + slack)
    across = np.array(rows)[:, 1]
    found = dict(zip(names, _interpolated(across, np.array(rows), vds).tolist(), strict=True))

    rising = np.argsort(across)
    is_beyond_a_curve = np.interp(vds, across[rising], np.array(is_beyond, float)[rising]) > 0.1
    if is_beyond_a_curve or abs(found["vds"] - vds) > max(SAME_VOLTAGE, 0.02 * abs(vds)):
        nearest = bias_in_words(found["vgs"] + shift, found["vds"])
        cause = "this bias is outside what was measured"
        if isfinite(vgs) and not isfinite(ids) and not isfinite(found["vgs"]) and isfinite(found["ids"]):
            cause = f"this model goes by the current and ignores Vgs: {1e3 * found['ids']:.4g} mA is taken"
        warnings.append(f"{cause}, so the {what} are those at {nearest}")
    return found


def bias_in_words(vgs: float, vds: float, digits: int = 4) -> str:
    """Name a bias as far as it is known: a data sheet often gives Vds and no Vgs."""
    if not isfinite(vds):
        return "an unknown bias"
    if not isfinite(vgs):
        return f"Vds = {vds:.{digits}g} V and an unknown Vgs"
    return f"Vgs = {vgs:.{digits}g} V, Vds = {vds:.{digits}g} V"


def _interpolated(x: Real, table: Real, wanted: float) -> Real:
    """Interpolate by monotone cubics, which do not ring at pinch-off. A column with a gap stays NaN."""
    x, first = np.unique(x, return_index=True)
    if len(x) == 1:
        return np.asarray(table[first[0]])
    row = PchipInterpolator(x, np.nan_to_num(table[first]))(np.clip(wanted, x[0], x[-1]))
    row[np.abs(row) < 1e-12 * np.abs(table).max(axis=0)] = 0.0  # what rounding leaves of a zero
    return np.where(np.isnan(table).any(axis=0), nan, row)

"""What physics says of Rs and Rd, for data that have no open-channel point to measure them by.

Hot points barely fix these two. But the terminals show gm and Gds divided by 1/D, where

    D = 1 − gm_ext·Rs − gds_ext·(Rs + Rd)          gm = gm_ext/D

so a resistance that is too large gives a gm that is infinite, or that jumps from one bias to the next. Nor can
Rs + Rd be more than the lowest Vds/Id.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

import numpy as np

from labauto.circuits.twoport import Real, s_to_y
from labauto.fitting.bands import FEWEST_FREQUENCIES

from .plan import Plan
from .problem import Anchor, Ceiling
from .usable import Swept

LEAST_D = 0.2
"""At the bias of the highest gm_ext. It allows a gm·Rs of 4, where a poor transistor has 1."""
_LEAST_D_ANYWHERE = 0.02
"""Below the knee the channel is a small part of the resistance between drain and source, so D is small."""
_MOST_PEAKING = 1.5
"""By which factor Rs may lift the gm at one bias above that at both its neighbours."""
_USUAL_RS = (0.2, 0.25)
_USUAL_RD = (0.3, 0.4)
"""What gm_ext·Rs and gm_ext·Rd are taken to be where nothing else is known, and the standard uncertainty of that."""


def terminal_conductances(hot: Sequence[Swept]) -> tuple[Real, Real]:
    """Return gm_ext and gds_ext at each hot point, from the bottom of its sweep."""
    y = s_to_y(np.array([swept.trace.s[:FEWEST_FREQUENCIES] for swept in hot]))
    gm_ext = np.median(np.abs(y[..., 1, 0] - y[..., 0, 1]), axis=1)
    gds_ext = np.median(y[..., 1, 1].real, axis=1)
    return gm_ext, np.maximum(gds_ext, 0)


def ceilings(plan: Plan) -> list[Ceiling]:
    """Return the limits of Rs and Rd. There are none if the open channel shows these, or if the user has set them."""
    if plan.data.opened or plan.options.bounds.keys() & {"Rs", "Rd"}:
        return []
    gm, gds = terminal_conductances(plan.data.hot)
    found: list[Ceiling] = [{"Rs": 1 / _largest_smooth_rs(plan.data.hot, gm, gds)}]
    found.append({"Rs": 1 / plan.on_resistance, "Rd": 1 / plan.on_resistance})
    for i, least_d in ((np.argmax(gm - gds), LEAST_D), (np.argmax(gm + 2 * gds), _LEAST_D_ANYWHERE)):
        found.append({"Rs": (gm[i] + gds[i]) / (1 - least_d), "Rd": gds[i] / (1 - least_d)})
    return found


def usual_resistances(plan: Plan) -> dict[str, Anchor]:
    """Return the Rs and Rd that a transistor of this gm_ext and this on-resistance is likely to have."""
    peak = float(terminal_conductances(plan.data.hot)[0].max())
    found = {}
    for name, (usual, spread) in (("Rs", _USUAL_RS), ("Rd", _USUAL_RD)):
        most = plan.on_resistance / 3
        found[name] = Anchor(min(usual / peak, most), min(spread / peak, most), is_physical=True)
    return found


def _largest_smooth_rs(hot: Sequence[Swept], gm_ext: Real, gds_ext: Real) -> float:
    """Find the Rs above which gm has a spike along Vgs that the terminals do not show. Rd is taken to be as large."""
    curves: dict[float, list[int]] = defaultdict(list)
    for i in sorted(range(len(hot)), key=lambda i: hot[i].point.vgs):
        if gm_ext[i] > 3 * gds_ext[i]:  # in saturation
            curves[round(hot[i].point.nominal[1], 1)].append(i)
    trials = np.linspace(0, 1 / gm_ext.max(), 100, endpoint=False)[:, None]
    largest = inf
    for curve in curves.values():
        lift = 1 / np.maximum(1 - trials * (gm_ext[curve] + 2 * gds_ext[curve]), 1e-6)
        peaking = lift[:, 1:-1] / np.maximum(lift[:, :-2], lift[:, 2:])
        too_rough = np.any(peaking > _MOST_PEAKING, axis=1)
        largest = min(largest, trials[too_rough].min(initial=inf))
    return largest

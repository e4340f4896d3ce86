"""Where a model was measured. A limit on power cuts a corner off that, and a sweep may leave out the knee."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..twoport import Real

_STRIPS = 60
_SLACK = 0.01
"""How far beyond the data a voltage may lie unremarked, as a share of their span."""
_SLACK_KELVIN = 10.0


@dataclass(frozen=True)
class Region:
    """Each of the `strips` is the lowest and highest inner Vds, then Vgs, of a box. `temperature` is the channel's."""

    strips: tuple[tuple[float, float, float, float], ...]
    temperature: tuple[float, float]

    @classmethod
    def around(cls, vgs: Real, vds: Real, temperature: Real, reach: float) -> Self:
        """A strip spans the Vgs that were measured on both its sides, if those are within `reach` volts of Vds."""
        strips = [(d, d, *_ends(vgs[np.abs(vds - d) <= _SLACK * np.ptp(vds)])) for d in _ends(vds)]
        edges = np.linspace(*_ends(vds), _STRIPS + 1).tolist()
        for low, high in pairwise(edges):
            away = vds - (low + high) / 2
            below, above = away[away <= 0].max(), away[away >= 0].min()
            sides = vgs[(away <= 0) & (away >= above - reach)], vgs[(away >= 0) & (away <= below + reach)]
            if above - below <= reach:
                lowest, highest = zip(*map(_ends, sides), strict=True)
                strips += [(low, high, max(lowest), min(highest))] * (max(lowest) <= min(highest))
        lone = ~cls(tuple(strips), (0.0, 0.0)).holds(vgs, vds)
        for d in np.unique(np.digitize(vds[lone], edges)):  # what was measured is inside, however it lies
            near = lone & (np.digitize(vds, edges) == d)
            strips.append((*_ends(vds[near]), *_ends(vgs[near])))
        return cls(tuple(sorted(strips)), _ends(temperature))

    def holds(self, vgs: Real, vds: Real) -> NDArray[np.bool_]:
        return np.asarray(self._beyond(vgs, vds) <= _SLACK)

    def warnings(self, what: str, vgs: Real, vds: Real, temperature: Real) -> list[str]:
        found, beyond = [], self._beyond(vgs, vds)
        if beyond.max() > _SLACK:
            share, worst = np.mean(beyond > _SLACK), np.argmax(beyond)
            extent = f"{max(share, 0.01):.0%} of {what}" if len(beyond) > 1 else what
            found.append(
                f"{extent} lies outside the measured region, as far as an inner Vgs = {vgs[worst]:.3g} V, "
                f"Vds = {vds[worst]:.3g} V: the model is extrapolated there"
            )
        low, high = self.temperature
        if (outside := np.maximum(low - temperature, temperature - high)).max() > _SLACK_KELVIN:
            known = " to ".join(dict.fromkeys((f"{low:.0f} K", f"{high:.0f} K")))
            found.append(f"the channel is at {temperature[np.argmax(outside)]:.0f} K, and was measured at {known}")
        return found

    def _beyond(self, vgs: Real, vds: Real) -> Real:
        """The distance to the nearest strip, as a share of the region's span."""
        ends = np.array(self.strips).T
        drain, gate = (
            np.maximum(low - v[:, None], v[:, None] - high) / max(high.max() - low.min(), 1.0)
            for v, (low, high) in ((vds, ends[:2]), (vgs, ends[2:]))
        )
        return np.asarray(np.maximum(drain, gate).min(axis=1))


def _ends(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())

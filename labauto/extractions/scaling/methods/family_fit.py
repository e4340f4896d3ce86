"""One fit of all the extrinsic rules to a family of devices, after Colangeli et al., Electronics 10, 134 (2021).

Each device's own fit sums up its sweeps and its bench's errors as nine elements with their covariance. So the rules
are fitted to those, and each device's cores are then fitted again inside the shell that the rules give it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from labauto.circuits import fet
from labauto.circuits.fet_model import Core
from labauto.circuits.geometry import Geometry
from labauto.circuits.twoport import Real
from labauto.extractions.small_signal.methods.fitting import FINE, fit
from labauto.extractions.small_signal.methods.model import SmallSignalModel
from labauto.extractions.small_signal.methods.plan import Plan
from labauto.extractions.small_signal.methods.refinement import Refined
from labauto.extractions.small_signal.methods.spread import Budget, total

from .rules import Chosen


@dataclass(frozen=True)
class Alone:
    """A device as it was modelled by itself."""

    plan: Plan
    refined: Refined
    model: SmallSignalModel

    @property
    def roughness(self) -> float:
        """1 for measured data. Data that are far smoother than any bench's were computed, and have less."""
        result = self.refined.fit
        return float(min((result.noise + result.smooth) / result.count, 1.0) ** 0.5)

    def scatter(self, budget: Budget) -> float:
        """Return the part of an uncertainty by which this device may lie off the rule. A wrong load moves all alike."""
        return self.roughness * total(budget | {"load": 0.0})


def fit_family(
    devices: Mapping[Geometry, Alone], reference: Geometry, rules: Mapping[str, Chosen], held: Collection[str]
) -> dict[str, Chosen]:
    """Fit the rules together, allowing for how the errors of each device's elements go together."""
    names = [name for name, chosen in rules.items() if chosen.scale]
    free = [name for name in names if name not in held]
    if not free:
        return dict(rules)
    measured = np.array([[alone.model.shell[name] for name in names] for alone in devices.values()])
    scatter = np.transpose([rules[name].scatter for name in names])
    whiteners = [
        _whitener(alone, names) / its_scatter for alone, its_scatter in zip(devices.values(), scatter, strict=True)
    ]

    def moved(x: Real) -> dict[str, Chosen]:
        found = dict(rules)
        left = iter(x.tolist())
        for name in free:
            scale = next(left) * rules[name].scale
            found[name] = rules[name].moved(scale, [next(left) for _ in rules[name].coefficients])
        return found

    def misses(x: Real) -> Real:
        now = moved(x)
        modelled = np.transpose([now[name].values(list(devices), reference) for name in names])
        return np.concatenate([whitener @ miss for whitener, miss in zip(whiteners, modelled - measured, strict=True)])

    start = np.concatenate([[1.0, *rules[name].coefficients] for name in free])
    found = moved(least_squares(misses, start).x)
    return {name: replace(chosen, scale=max(chosen.scale, 0.0)) for name, chosen in found.items()}


def cores_inside(alone: Alone, shell: Mapping[str, float]) -> tuple[Core, ...]:
    """Fit a device's cores again, inside a shell that is held."""
    problem = alone.refined.fit.problem
    values = fit(problem.holding(shell), FINE, iterations=30).values("hot")
    cores = []
    for i, core in enumerate(alone.model.fet.families[0].points):
        cores.append(replace(core, intrinsic={name: float(values[name][i, 0]) for name in fet.INTRINSIC}))
    return tuple(cores)


def _whitener(alone: Alone, names: Sequence[str]) -> Real:
    """Return the matrix that makes a device's misses independent, if each is counted in its own scatter.

    Part of the scatter is the device's own, and not the fit's. That part is independent from element to element.
    """
    shifts = alone.model.shifts
    columns = [shifts.names.index(name) for name in names]
    changes = np.vstack([each[0][:, columns] for cause, each in shifts.common.items() if cause != "load"])
    changes = changes / np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
    correlation = 0.9 * changes.T @ changes
    np.fill_diagonal(correlation, 1.0)
    return np.linalg.inv(np.linalg.cholesky(correlation))

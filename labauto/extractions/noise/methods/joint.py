"""Noise figures as evidence for the small-signal circuit, where no cold point shows its resistances.

Hot S-parameters barely tell the resistances apart, and a fit to them alone may choose some that make more noise than
was measured. So the figures join that fit, with Td as one more unknown at each bias and Tg held.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labauto.circuits import fet, noise
from labauto.circuits.noise import NoisyTwoPort
from labauto.circuits.noise_fet import noisy_fet
from labauto.circuits.resampling import resampled
from labauto.circuits.twoport import Real, s_to_y
from labauto.extractions.small_signal.methods.plan import Plan
from labauto.extractions.small_signal.methods.problem import Problem
from labauto.fitting.solver import Range, Values
from labauto.fitting.uncertainty import FEWEST_ERRORS
from labauto.readings import Trace

from .figure import NoiseFigure, pooled
from .fitting import DB
from .points import Corrected, at_bias, by_bias

_USUAL_MISS_DB = 0.1
"""That of a good noise figure from a good model. As in S-parameters, it counts as only a few independent errors."""
_FAR_OFF_DB = 0.5
_USUAL_TD = 1500.0


@dataclass(frozen=True)
class AtTheTips:
    """A device with its noise where that is measured. So dummies that came off go back on."""

    topology: fet.Topology
    dummies: Mapping[str, Trace]
    lumped: Mapping[str, float]
    """The dummies as elements, which serve beyond their band. It is empty if they did not come off."""

    def __call__(self, frequency: Real, elements: fet.Elements, sources: fet.Elements) -> NoisyTwoPort:
        device = noisy_fet(frequency, elements, sources, self.topology)
        if not self.lumped:
            return device
        pads = fet.pad_y(frequency, self.lumped)
        leads = fet.series_z(frequency, self.lumped)
        inside = np.ones(len(frequency), bool)
        for trace in self.dummies.values():
            inside &= (frequency >= trace.frequency[0]) & (frequency <= trace.frequency[-1])
        s = {name: resampled(trace, frequency[inside], f"the {name} dummy") for name, trace in self.dummies.items()}
        pads[inside] = s_to_y(s["open"])
        leads[inside] = 0
        if "short" in s:
            leads[inside] = noise.leads_z(s["open"], s["short"])
        ambient = sources.get("Ta", 0.0)
        return device.with_series(leads, ambient).with_shunt(pads, ambient)


@dataclass(frozen=True)
class NoiseEvidence:
    """Pass it to `small_signal` as `add_evidence`. `sources` has Ta and Tg."""

    sweeps: Sequence[Corrected]
    dummies: Mapping[str, Trace]
    sources: Mapping[str, float]

    def __call__(self, plan: Plan, problem: Problem) -> Problem:
        if plan.data.pinched or plan.data.opened:
            return problem
        figures = {}
        for group in by_bias(self.sweeps):
            swept = at_bias(group[0].point, plan.data.hot)
            valid = pooled([sweep.figure for sweep in group])
            if swept and len(valid.frequency):
                figures[plan.data.hot.index(swept)] = valid
        if not figures:
            return problem
        lumped = {name: each.value for name, each in plan.in_dummies.items()}
        hot = problem.datasets["hot"]

        def misses(values: Values, topology: fet.Topology) -> Real:
            trials = np.broadcast_shapes(*map(np.shape, values.values()))[:-2]
            found = np.zeros((*trials, len(plan.data.hot), max(len(each.frequency) for each in figures.values())))
            for i, its in figures.items():
                one = {name: _at_point(value, i) for name, value in values.items()}
                found[..., i, : len(its.frequency)] = self._misses(its, AtTheTips(topology, self.dummies, lumped), one)
            return found

        own = hot.own | {"Td": np.full((len(plan.data.hot), 1), _USUAL_TD)}
        datasets = {**problem.datasets, "hot": replace(hot, own=own, evidence=misses)}
        return replace(
            problem, datasets=datasets, ranges={**problem.ranges, "Td": Range(_USUAL_TD, self.sources["Ta"])}
        )

    def _misses(self, figures: NoiseFigure, device: AtTheTips, values: Values) -> Real:
        """Return the model's misses in standard uncertainties, made so that bad figures cannot bend the circuit."""
        correlation = device(figures.frequency, values, {**self.sources, "Td": values["Td"]}).correlation
        miss = DB * np.log(noise.noise_factor(correlation, figures.gamma_source)) - figures.nf_db
        miss = _FAR_OFF_DB * np.arcsinh(miss / _FAR_OFF_DB) / _USUAL_MISS_DB  # one that is far off counts less
        # If they all miss by more than is usual, they are less certain than that: the cost grows as a logarithm.
        mean_square = np.mean(miss**2, axis=-1, keepdims=True) + 1e-12
        return np.asarray(miss * np.sqrt(FEWEST_ERRORS / miss.shape[-1] * np.log1p(mean_square) / mean_square))


def _at_point(value: Real | float, i: int) -> Real | float:
    """Take one point's value of an unknown, which is a number or is shaped (..., points or 1, 1)."""
    if not isinstance(value, np.ndarray) or not value.ndim:
        return value
    return np.asarray(value[..., min(i, value.shape[-2] - 1), :])

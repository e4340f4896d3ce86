"""De-embedding and refinement at 1,000 biases of 401 frequencies, beside scikit-rf and scipy.

The data are those of a GaN HEMT's circuit, with the noise of an analyser. Each race ends by checking that both sides
found the same numbers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import skrf
from race import Ratio, race
from scipy.optimize import least_squares
from skrf.calibration.deembedding import OpenShort

from labauto.circuits import fet
from labauto.circuits.fet_slopes import BiasedCore, Embedded
from labauto.circuits.twoport import inverse, y_to_s
from labauto.extractions.small_signal.methods.dummies import Dummies
from labauto.extractions.small_signal.methods.fitting import columns, fit
from labauto.extractions.small_signal.methods.intrinsic import intrinsic_elements
from labauto.extractions.small_signal.methods.problem import Problem
from labauto.extractions.small_signal.methods.residuals import Dataset, Stack
from labauto.extractions.small_signal.methods.start import RANGES
from labauto.fitting.solver import Range
from labauto.readings import Trace

BIASES, NOISE = 1000, 1e-3
FREQUENCY = np.linspace(0.5e9, 50e9, 401)
SHELL = {"Cpg": 20e-15, "Cpd": 25e-15, "Cpgd": 1e-15, "Lg": 40e-12, "Ld": 35e-12, "Ls": 3e-12}
SHELL |= {"Rg": 2.0, "Rd": 3.0, "Rs": 1.5}
CORE = {"gm": 0.08, "tau": 0.8e-12, "Cgs": 120e-15, "Cgd": 25e-15, "Cds": 45e-15, "Gds": 4e-3, "Ri": 3.0, "Rj": 12.0}
CORE |= {"Rsub": 8.0, "Ggs": 2e-5, "Ggd": 1e-5}
TOLERANCE = 1e-5
"""Both stop when a step gains less than this share of the cost, as the last round of an extraction does."""


def ratios() -> Iterator[Ratio]:
    random = np.random.default_rng(1)
    cores = ({name: value * random.uniform(0.5, 1.5) for name, value in CORE.items()} for _ in range(BIASES))
    traces = [_measured(fet.s_parameters(FREQUENCY, SHELL | core), random) for core in cores]
    yield from _de_embedding(traces, random)
    yield from _refining(traces)


def _measured(s: np.ndarray, random: np.random.Generator) -> Trace:
    return Trace(FREQUENCY.copy(), s + NOISE * (random.normal(size=s.shape) + 1j * random.normal(size=s.shape)))


@contextmanager
def _keeping(found: dict, name: str, work: Callable[[], object]) -> Iterator[Callable[[], None]]:
    found.pop(name, None)
    yield lambda: found.update({name: work()})


def _de_embedding(traces: list[Trace], random: np.random.Generator) -> list[Ratio]:
    pads = fet.pad_y(FREQUENCY, SHELL)
    dummies = [_measured(y_to_s(y), random) for y in (pads, pads + inverse(fet.series_z(FREQUENCY, SHELL)))]
    open_, short, *networks = (skrf.Network(f=each.frequency, f_unit="Hz", s=each.s) for each in dummies + traces)

    def theirs() -> list[skrf.Network]:
        return list(map(OpenShort(open_, short).deembed, networks))

    found: dict = {}
    ours = partial(_keeping, found, "ours", lambda: Dummies(*dummies).removed_from(traces))
    peers = {"scikit-rf's `OpenShort`, one at a time": (partial(_keeping, found, "theirs", theirs), 30.0)}
    timed = race(f"De-embedding {BIASES:,} biases of {len(FREQUENCY)} points", ours, peers)
    np.testing.assert_allclose(*([each.s for each in side] for side in found.values()), rtol=0, atol=1e-9)
    return timed


def _refining(traces: list[Trace]) -> list[Ratio]:
    """Both have the same start from the closed forms, the same weights, bounds and scales, and the shell held.

    scipy gets labauto's own circuit, with the shell worked out beforehand, and takes its Jacobian by differences.
    """
    starts = [intrinsic_elements(trace, SHELL) for trace in traces]
    scale, lower, upper = np.transpose([[RANGES[n].scale, RANGES[n].lower, RANGES[n].upper] for n in fet.INTRINSIC])
    shell = fet.shell(FREQUENCY, SHELL, fet.PLAIN)

    def residuals(x: np.ndarray, measured: np.ndarray, weight: np.ndarray) -> np.ndarray:
        core = fet.intrinsic_branches(FREQUENCY, dict(zip(fet.INTRINSIC, x * scale, strict=True)))
        return ((np.array(fet.at_the_ports(fet.pi_y(core), shell)) - measured) * weight).view(float).ravel()

    def data(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
        measured = trace.s.reshape(-1, 4).T.copy()
        return measured, 1 / np.abs(measured).max(axis=1, keepdims=True)

    def ours() -> np.ndarray:
        hot = Dataset(Stack(traces), Embedded(BiasedCore()), columns(starts), fet.EXTRINSIC)
        held = {name: Range(1.0, value, value) for name, value in SHELL.items()}
        values = fit(Problem(SHELL, {"hot": hot}, RANGES | held), TOLERANCE).values("hot")
        return np.hstack([values[name] for name in fet.INTRINSIC]) / scale

    def theirs(method: str) -> np.ndarray:
        solve = partial(least_squares, residuals, bounds=(lower / scale, upper / scale), method=method, ftol=TOLERANCE)
        pairs = zip(traces, starts, strict=True)
        return np.array([solve(list(start.values()) / scale, args=data(trace)).x for trace, start in pairs])

    found: dict = {}
    methods = {"`least_squares`, one bias at a time": ("trf", 10.0), "the same, by `dogbox`": ("dogbox", None)}
    peers = {name: (partial(_keeping, found, name, partial(theirs, how)), aim) for name, (how, aim) in methods.items()}
    work = f"Refining the intrinsic elements at {BIASES:,} biases"
    timed = race(work, partial(_keeping, found, "ours", ours), peers, rounds=3)
    costs = {
        name: np.array([np.sum(residuals(x, *data(trace)) ** 2) for x, trace in zip(side, traces, strict=True)])
        for name, side in found.items()
    }
    for name in peers:
        np.testing.assert_array_less(costs["ours"], costs[name] * (1 + TOLERANCE), "a bias is fitted worse")
        np.testing.assert_allclose(found["ours"][:, 0], found[name][:, 0], rtol=1e-3, err_msg="gm differs")
    return timed

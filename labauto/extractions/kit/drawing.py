"""What the parts of a kit's page share: the simulators that judge the files, and the figures of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from labauto.analysis.blocks import Figure, Section, Table
from labauto.analysis.kit_part import KitPart
from labauto.circuit_simulators import ngspice, vacask
from labauto.circuits.decibels import to_db
from labauto.circuits.noise import noise_factor
from labauto.circuits.twoport import Complex, Real
from labauto.errors import ConvergenceError, InputError
from labauto.formats.models.netlist import Parameter
from labauto.report.figures import Curve, complex_plane, fitted, thinned

from .two_port import Case, Simulated, in_ngspice, in_vacask

T = TypeVar("T")

_FREQUENCIES = 101
_MOST_IN_VACASK = 6
_NOTABLE_S = 0.01
_NOTABLE_DB = 0.02
"""A simulator that differs from labauto by more is warned of."""


class Judges:
    """Runs a part's subcircuit in ngspice and its module in VACASK, and keeps what became of each."""

    def __init__(self, part: KitPart, has_noise: bool) -> None:
        self._part = part
        self._has_noise = has_noise
        self._verdicts: list[tuple[str, str]] = []
        self.drawn_by = "labauto's own model, NOT a simulator"
        """What the lines of the figures are."""

    def run(self, cases: Sequence[Case], own: Sequence[Simulated]) -> Sequence[Simulated]:
        """Return what ngspice gives; or else `own`, which is what labauto computes for the same cases."""
        results = self._in_ngspice(cases, own)
        self._in_vacask(cases, own)
        return results

    def section(self) -> Section:
        return Section("What a simulator makes of the files", tables=[Table("", [], self._verdicts)])

    def _in_ngspice(self, cases: Sequence[Case], own: Sequence[Simulated]) -> Sequence[Simulated]:
        file = f"{self._part.name}.cir"
        try:
            results = in_ngspice(self._part.folder / file, self._part.name, cases)
        except (InputError, ConvergenceError) as error:
            self._not_run(file, f"{error}. The page draws labauto's own model in its place")
            return own
        self.drawn_by = f"{file} in {ngspice.version()}"
        found = [(result.s, self._at_50_ohm(result)) for result in results]
        self._compare(file, ngspice.version(), found, own)
        return results

    def _in_vacask(self, cases: Sequence[Case], own: Sequence[Simulated]) -> None:
        file = f"{self._part.name}.va"
        chosen = thinned(len(cases), _MOST_IN_VACASK)
        try:
            vacask.simulator()
            found = in_vacask(self._part.folder / file, self._part.name, [cases[i] for i in chosen])
        except (InputError, ConvergenceError) as error:
            self._not_run(file, str(error))
            return
        self._compare(file, "VACASK, compiled by OpenVAF", found, [own[i] for i in chosen])

    def _not_run(self, file: str, why: str) -> None:
        self._verdicts.append((file, f"NOT RUN in any simulator: {why}."))
        self._part.warnings.append(f"{file} was not run in any simulator: {why}")

    def _compare(self, file: str, judge: str, found: Sequence[tuple[Complex, Real]], own: Sequence[Simulated]) -> None:
        s_miss = 0.0
        nf_miss = 0.0
        for (s, nf_db), expected in zip(found, own, strict=True):
            s_miss = np.maximum(s_miss, np.abs(s - expected.s).max())
            if self._has_noise:
                nf_miss = np.maximum(nf_miss, np.abs(nf_db - self._at_50_ohm(expected)).max())
        misses = f"{s_miss:.1g} in any S-parameter" + f", and {nf_miss:.1g} dB in the noise figure" * self._has_noise
        verdict = f"Run in {judge}, in {len(found)} cases. It differs from labauto's own model by at most {misses}."
        self._verdicts.append((file, verdict))
        if not (s_miss < _NOTABLE_S and nf_miss < _NOTABLE_DB):
            self._part.warnings.append(f"in {judge}, {file} differs from labauto's own model by up to {misses}")

    def _at_50_ohm(self, result: Simulated) -> Real:
        if not self._has_noise:
            return np.zeros(len(result.s))
        return to_db(noise_factor(result.noisy.correlation))


def sweep_over(frequency: Real) -> Real:
    """Evenly spaced frequencies that span these, as a simulator sweeps them. None is zero."""
    high = float(frequency.max())
    low = min(max(float(frequency.min()), 1e-6 * high), 0.99 * high)
    return np.linspace(low, high, _FREQUENCIES)


def at_frequencies(swept: Real, values: NDArray[Any], wanted: Real) -> NDArray[Any]:
    """Interpolate what a simulator gave to the frequencies that were measured."""
    return np.asarray(CubicSpline(swept, values)(wanted))


def taken_evenly(items: Sequence[T], errors: Mapping[T, float], most: int) -> list[T]:
    """So many of the items at most, in their order. The one with the worst error is among them."""
    if len(items) <= most:
        return list(items)
    worst = max(range(len(items)), key=lambda i: errors[items[i]])
    return [items[i] for i in sorted({*thinned(len(items), most - 1).tolist(), worst})]


def shown(drawn: int, count: int) -> str:
    """Say how many `taken_evenly` has put into a menu."""
    if drawn == count:
        return "every one is in the menu"
    return f"the menu has {drawn} of the {count}, the worst among them"


def parameters_table(parameters: Sequence[Parameter]) -> Table:
    rows = [[f"{each.name} = {each.default:.6g}", each.meaning] for each in parameters]
    return Table("Parameters, with their defaults", [], rows)


def s_parameter_figures(frequency: Real, measured: Complex, modelled: Complex) -> list[Figure]:
    """The four charts, and the gain."""
    figures = []
    for row, column in ((0, 0), (1, 1), (1, 0), (0, 1)):
        title = f"S{row + 1}{column + 1}"
        figures.append(
            complex_plane(title, frequency, measured[:, row, column], modelled[:, row, column], row == column)
        )
    shown = thinned(len(frequency))
    pair = [Curve("", frequency[shown] / 1e9, to_db(np.abs(s[shown, 1, 0]) ** 2)) for s in (measured, modelled)]
    return [*figures, fitted("|S21| (dB)", "Frequency (GHz)", "", [(pair[0], pair[1])])]

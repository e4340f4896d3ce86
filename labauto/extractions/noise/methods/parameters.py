"""The four noise parameters, from noise figures at several source reflections.

The noise factor is linear in the four real numbers of the correlation matrix, which is Lane's method (1969).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import hypot, nan

import numpy as np
from numpy.typing import ArrayLike

from labauto.circuits import noise
from labauto.circuits.decibels import from_db, to_db
from labauto.circuits.noise import T0, NoiseParameters, NoisyTwoPort
from labauto.circuits.twoport import Z0, Complex, Real, available_gain, matrix
from labauto.errors import ExtractionError

from .figure import NoiseFigure, frequencies, pooled
from .fitting import DB, INDEPENDENT, linear_fit, stands_out

FEWEST_STATES = 4
_WORST_CONDITION = 2e3
_POOR_FIT_DB = 0.2
_OF_THE_FIT = ("uncertainty", "budget", "error_db", "states", "outliers")
_BASIS = T0 * np.array(
    [matrix(Z0, 0, 0, 0), matrix(0, 0, 0, 1 / Z0), matrix(0, 1, 1, 0), matrix(0, 1j, -1j, 0)], dtype=np.complex128
)


@dataclass(frozen=True)
class ParameterRow:
    """At one frequency. What the data do not give is NaN."""

    frequency: float
    nfmin_db: float
    gamma_opt: complex
    rn: float
    nf50_db: float
    physical: bool
    associated_gain_db: float = nan
    """The available gain at Γopt."""
    s: list[list[complex]] | None = None
    uncertainty: dict[str, float] = field(default_factory=dict)
    """Of `nfmin_db`, `gamma_opt` (as a radius) and `rn`."""
    budget: dict[str, float] = field(default_factory=dict)
    """That of `nfmin_db`, by cause."""
    error_db: float = nan
    """The rms miss of the fit."""
    states: list[tuple[complex, float]] = field(default_factory=list)
    """Each reflection that was measured, with its noise figure in dB."""
    outliers: list[complex] = field(default_factory=list)
    """The reflections of the states that were left out."""


def parameters_of(rows: Sequence[ParameterRow]) -> NoiseParameters:
    return NoiseParameters.from_columns(np.array([[row.nfmin_db, row.gamma_opt, row.rn] for row in rows]))


def as_numbers(parameters: NoiseParameters) -> Real:
    """Return NFmin, the real and the imaginary part of Γopt, and Rn, along a last axis."""
    gamma = parameters.gamma_opt
    return np.stack([parameters.nfmin_db, gamma.real, gamma.imag, parameters.rn], axis=-1)


def uncertainties_of(parts: Mapping[str, Real]) -> tuple[dict[str, float], dict[str, float]]:
    """Return a row's `uncertainty` and `budget`, from what each cause does to each of `as_numbers`."""
    nfmin_db, real, imaginary, rn = np.linalg.norm(list(parts.values()), axis=0).tolist()
    uncertainty = {"nfmin_db": nfmin_db, "gamma_opt": hypot(real, imaginary), "rn": rn}
    return uncertainty, {cause: abs(float(part[0])) for cause, part in parts.items()}


def rows_of(frequency: Real, parameters: NoiseParameters, s: Complex | None = None) -> list[ParameterRow]:
    """Make a row for each frequency. With S-parameters, the rows have the associated gain too."""
    gain_db = np.full(len(frequency), nan)
    matrices = [None] * len(frequency)
    with np.errstate(invalid="ignore", divide="ignore"):
        if s is not None:
            gain_db = to_db(available_gain(s, parameters.gamma_opt))
            matrices = s.tolist()
        nf50_db = to_db(parameters.factor())
        columns = (frequency, parameters.nfmin_db, parameters.gamma_opt, parameters.rn, nf50_db, parameters.physical)
    as_lists = [column.tolist() for column in (*columns, gain_db)]
    return [ParameterRow(*row) for row in zip(*as_lists, matrices, strict=True)]


def revised(rows: Sequence[ParameterRow], device: NoisyTwoPort) -> list[ParameterRow]:
    """Give rows the parameters and the gain of `device`, as after de-embedding. What is known of the fit stays."""
    new_rows = rows_of(np.array([row.frequency for row in rows]), device.parameters, device.s)
    found = []
    for new, old in zip(new_rows, rows, strict=True):
        found.append(replace(new, **{name: getattr(old, name) for name in _OF_THE_FIT}))
    return found


def is_source_pull(figures: Sequence[NoiseFigure]) -> bool:
    """Say whether some frequency has enough different source reflections to give the four parameters."""
    every = pooled(figures)
    return any(len(set(np.round(every.gamma_source[at], 2))) >= FEWEST_STATES for at in _by_frequency(every))


def noise_parameters(figures: Sequence[NoiseFigure], warnings: list[str]) -> list[ParameterRow]:
    """Fit the parameters at each frequency that has enough states. The figures are of one device at one bias."""
    every = pooled(figures)
    rows = []
    refused: dict[str, list[float]] = {}
    for at in _by_frequency(every):
        try:
            rows.append(_fit(every.at(at)))
        except ExtractionError as error:
            refused.setdefault(str(error), []).append(every.frequency[at[0]])
    reasons = [f"no noise parameters at {frequencies(where)}: {why}" for why, where in refused.items()]
    if not rows:
        raise ExtractionError(next(iter(reasons), "no state of the source-pull has a noise figure"))
    warnings += reasons
    return rows


def doubts(rows: Sequence[ParameterRow]) -> list[str]:
    """Return the warnings about the parameters at one bias, each with the frequencies that it concerns."""
    frequency = np.array([row.frequency for row in rows])
    warnings = []

    def warn(where: ArrayLike, text: str) -> None:
        if np.any(where):
            warnings.append(text.format(frequencies(frequency[np.asarray(where)])))

    warn(
        [not row.physical for row in rows],
        "the parameters are not physical at {}, for 0 ≤ Fmin − 1 ≤ 4·Rn·Gopt fails: check the tuner and the chains",
    )
    warn([bool(row.outliers) for row in rows], "states that lie far off the others are left out at {}")
    warn(
        [row.error_db > _POOR_FIT_DB for row in rows],
        f"the fit misses the states by more than {_POOR_FIT_DB} dB rms at {{}}",
    )
    warn([len(row.states) == FEWEST_STATES for row in rows], "with only four states at {}, a bad one cannot show")
    nfmin_db = np.array([row.nfmin_db for row in rows])
    nf50_db = np.array([row.nf50_db for row in rows])
    warn(
        stands_out(nfmin_db, 0.5) | stands_out(nf50_db, 0.5),
        "the parameters at {} lie far off those at the next frequencies",
    )
    return warnings


def _by_frequency(every: NoiseFigure) -> list[np.typing.NDArray[np.intp]]:
    """Return the indices of the readings at each frequency."""
    order = np.argsort(every.frequency, kind="stable")
    if not len(order):
        return []
    rising = every.frequency[order]
    return np.split(order, 1 + np.flatnonzero(np.diff(rising) > 1e-7 * rising[1:]))


def _fit(states: NoiseFigure) -> ParameterRow:
    gamma = states.gamma_source
    factor = from_db(states.nf_db)
    if len(set(np.round(gamma, 3))) < FEWEST_STATES:
        raise ExtractionError("they need four different source reflections, and better ten; measure more states")
    terms = noise.noise_factor(_BASIS, gamma[:, None]) - 1
    if np.linalg.cond(terms / factor[:, None]) > _WORST_CONDITION:
        raise ExtractionError("the source reflections lie on one circle or line, or too close together; spread them")
    fit = linear_fit(terms, 1.0, factor, states.budget)

    def numbers(values: Real) -> Real:
        return as_numbers(NoiseParameters.from_correlation(np.tensordot(values, _BASIS, 1)))

    step = 1e-6 * np.abs(fit.values).max() * np.eye(4)
    slopes = (numbers(fit.values + step) - numbers(fit.values - step)).T / (2 * step[0, 0])
    parts = {"scatter": np.sqrt(np.diag(slopes @ fit.covariance @ slopes.T))}
    for cause, term in states.budget.items():
        if cause not in INDEPENDENT:
            parts[cause] = slopes @ fit.estimator @ (factor * term / DB)
    uncertainty, budget = uncertainties_of(parts)
    correlation = np.tensordot(fit.values[None], _BASIS, 1)
    [row] = rows_of(states.frequency[:1], NoiseParameters.from_correlation(correlation))
    return replace(
        row,
        nf50_db=float(to_db(noise.noise_factor(correlation[0]))),
        uncertainty=uncertainty,
        budget=budget,
        error_db=fit.error_db,
        states=list(zip(gamma.tolist(), states.nf_db.tolist(), strict=True)),
        outliers=gamma[~fit.kept].tolist(),
    )

"""A model under the conditions of a sweep, by harmonic balance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any, Protocol
from warnings import catch_warnings

import numpy as np

from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.response import Response
from labauto.circuits.twoport import Z0, Complex
from labauto.errors import ConvergenceError, ValidityWarning

from .drive_sweep import PRODUCTS, DriveSweep

MOST_HARMONICS = 11
_FINER = 31
_NEGLIGIBLE = 0.02
"""One tone is solved again with so many harmonics, if the highest are more than this share of the signal."""
_RESOLUTION = 1e-16
"""A line with less than this share of the output is the solver's rounding."""
_LOSSLESS = 1e-9


class SteadyState(Protocol):
    """What is read of a model at one drive. The members mean what those of a `Response` do."""

    @property
    def p_in(self) -> float: ...
    @property
    def p_out(self) -> float: ...
    @property
    def igs(self) -> float: ...
    @property
    def ids(self) -> float: ...
    @property
    def input_impedance(self) -> complex: ...
    @property
    def warnings(self) -> list[str]: ...
    def power(self, *mix: int) -> float: ...


class Solver(Protocol):
    """A model that another simulator solves, such as a compact model."""

    def responses(self, like: DriveSweep) -> Sequence[SteadyState | None]:
        """One for each point of the sweep. It is None where there is no output to compare with, or no solution."""


PowerModel = LargeSignalModel | Solver


@dataclass(frozen=True, eq=False)
class Solved:
    """A model's sweep, with its whole response at each drive.

    `responses` has None at each drive that is left out. `failed` lists the drives, in dBm, that did not converge.
    """

    sweep: DriveSweep
    responses: Sequence[SteadyState | None]
    failed: list[float]

    @property
    def may_oscillate(self) -> bool:
        """Whether the loop through the source has a negative resistance at a tone. Other frequencies are not tried."""
        source = impedances(self.sweep.gamma_source)[0]
        return any(each and each.input_impedance.real + source.real < 0 for each in self.responses)


def solve(model: PowerModel, like: DriveSweep) -> Solved:
    """Solve a model at the drive and the DC voltages of each point of a sweep.

    If the sweep lacks the power that enters the device, so does the result, so that their PAEs can be compared.
    """
    responses = _responses(model, like) if isinstance(model, LargeSignalModel) else model.responses(like)
    wanted = np.flatnonzero(np.isfinite(like.p_out)).tolist()
    failed = [float(like.drive_dbm[i]) for i in wanted if responses[i] is None]
    mixes: Sequence[tuple[int, ...]] = PRODUCTS
    if not like.spacing:
        mixes = [(n + 1,) for n in range(min(like.lines.shape[1], MOST_HARMONICS))]

    p_in, p_out, igs, ids = np.full((4, len(responses)), nan)
    lines = np.full((len(responses), len(mixes)), nan)
    outside = np.zeros(len(responses), bool)
    for i, response in enumerate(responses):
        if response:
            p_in[i] = response.p_in
            p_out[i] = response.p_out
            igs[i] = response.igs
            ids[i] = response.ids
            lines[i] = [response.power(*mix) for mix in mixes]
            outside[i] = bool(response.warnings)

    loads = impedances(like.gamma_load)
    load_at_line = np.array([loads[min(sum(mix), len(loads)) - 1] for mix in mixes])
    sweep = replace(
        like,
        p_in=np.where(np.isnan(like.p_in), nan, p_in),
        p_out=np.where(p_out > 0, p_out, nan),
        lines=lines * (load_at_line.real > 0),  # the power in a pure reactance is only rounding
        noise_floor=_RESOLUTION * p_out,
        igs=igs,
        ids=ids,
        outside=outside,
    )
    return Solved(sweep, responses, failed)


def _responses(model: LargeSignalModel, like: DriveSweep) -> list[Response | None]:
    """Solve each drive in turn, starting from the last solution."""
    conditions: dict[str, Any] = {
        "frequency": like.frequency,
        "spacing": like.spacing or None,
        "source": impedances(like.gamma_source),
        "load": impedances(like.gamma_load),
        "temperature": like.temperature,
    }
    responses: list[Response | None] = [None] * len(like.available)
    for i in np.flatnonzero(np.isfinite(like.p_out)).tolist():
        conditions |= {"vgs": like.vgs[i], "vds": like.vds[i]}
        try:
            with catch_warnings(action="ignore", category=ValidityWarning):  # each response keeps its own
                found = model.drive(like.available[i], **conditions)
                if not like.spacing and "order" not in conditions and found.solution.truncation > _NEGLIGIBLE:
                    conditions["order"] = _FINER
                    found = model.drive(like.available[i], **conditions)
        except ConvergenceError:
            continue
        responses[i] = found
        conditions["start"] = found
    return responses


def impedances(gamma: Complex) -> list[complex]:
    """Convert the reflection at each harmonic to an impedance. Harmonics whose reflection is not given see 50 Ω."""
    gamma = np.nan_to_num(gamma)
    if len(gamma) < MOST_HARMONICS:
        gamma = np.append(gamma, 0)  # the last impedance of the list holds for all higher harmonics
    z = Z0 * (1 + gamma) / np.where(gamma == 1, _LOSSLESS, 1 - gamma)
    return list(np.where(z.real > _LOSSLESS, z, 1j * z.imag))

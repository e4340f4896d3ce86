"""The fit of one stage: its parameters against its data, and how well the data determine them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError

from .expressions import evaluate
from .methods import search, spread
from .methods.unknowns import Unknown
from .observed import Observed
from .plan import Plan
from .recipe import Stage
from .simulation import Simulator
from .wiring import Card

_WIDE_NUDGE = 1e-4
_NO_EFFECT = 1e-4
_PROBES = 10.0 ** np.arange(-27, 13)
_CLEAR_CHANGE = 30.0
_RETREATS = (0.99, 0.9, 0.7, 0.4, 0.0)


@dataclass(frozen=True)
class Effort:
    points: int
    """About how many are simulated, of all the data together."""
    tolerance: float
    iterations: int


ROUGH = Effort(1500, 0.03, 12)
"""For a stage whose parameters a later one fits again."""
THOROUGH = Effort(2000, 0.005, 60)
LAST = Effort(4000, 0.003, 25)


@dataclass
class Certainty:
    uncertainty: dict[str, float | None] = field(default_factory=dict)
    """None where the data do not determine the parameter."""
    on_bound: list[str] = field(default_factory=list)
    correlated: list[list[str]] = field(default_factory=list)
    has_effect: bool = False
    """Whether any of the parameters changes the model's values at all."""


class StageFit:
    """One stage's parameters against its data. All other parameters stay as in `card`."""

    def __init__(
        self, simulator: Simulator, plan: Plan, stage: Stage, data: Sequence[Observed], card: Card, effort: Effort
    ) -> None:
        self._simulator = simulator
        self._stage = stage
        self._floor = plan.floor
        self._effort = effort
        self.card = dict(card)
        self.unknowns = [plan.unknowns[name] for name in stage.free]
        taken = _taken_by(stage, data, plan.figures)
        self.data = [each.thinned(effort.points / len(taken)) for each in taken]
        self.points = sum(each.readings for each in self.data)

    def run(self, tell: Callable[[float], None], scan: bool) -> bool:
        """Improve `card`, and return whether the fit settled."""
        self._require_enough_points()
        values = self._present_values()
        residuals = self._residuals(values)
        if not len(residuals):
            raise ExtractionError(
                f"the stage '{self._stage.name}' gives no weight to any of its data; raise its weights"
            )
        self.unknowns = [self._with_typical_size(unknown, residuals) for unknown in self.unknowns]
        problem = self._problem(values)
        x = self._position()
        if scan:
            x, residuals = search.scan(problem, x, residuals)
        x, settled = search.minimise(problem, x, residuals, self._effort.tolerance, self._effort.iterations, tell)
        self.card = self._card_at(x)
        return settled

    def add_certainty(self, found: Certainty) -> None:
        """Add what the data say of this stage's parameters, where the fit has ended."""
        values = self._present_values()
        problem = self._problem(values)
        x = self._position()
        residuals = self._residuals(values)
        # Slopes to one side have errors that would pass for what tells two parameters apart.
        both_sides = [search.slopes(problem, x, residuals, nudge) for nudge in (_WIDE_NUDGE, -_WIDE_NUDGE)]
        jacobian = np.mean(both_sides, axis=0)
        draws = self._drawn_residuals(values, residuals)
        result = spread.spread_of(problem, x, jacobian, residuals, draws, self.points)

        has_effect = np.linalg.norm(jacobian, axis=0) > _NO_EFFECT
        found.has_effect |= bool(has_effect.any())
        for unknown, deviation, matters in zip(self.unknowns, result.deviations, has_effect, strict=True):
            value = self.card[unknown.name]
            is_determined = unknown.is_determined(value, deviation)
            found.uncertainty[unknown.name] = float(unknown.uncertainty(value, deviation)) if is_determined else None
            if matters and unknown.is_on_bound(value) and unknown.name not in found.on_bound:
                found.on_bound.append(unknown.name)
        for group in spread.alike_groups(result.correlations):
            found.correlated.append([self.unknowns[i].name for i in group])

    def _drawn_residuals(self, values: Sequence[Real], residuals: Real) -> list[Real]:
        """What errors like the fit's own do to the residuals: as noise, and as a misfit of whole curves."""
        random = np.random.default_rng(0)
        noise = []
        misfit = []
        for each, simulated in zip(self.data, values, strict=True):
            errors = np.nan_to_num(simulated - each.measured)
            noise.append(spread.with_random_signs(errors, np.arange(len(each)), random))
            misfit.append(spread.with_random_signs(errors, each.points["curve"], random))
        small = 1e-3  # so that the cost is linear in them
        draws = []
        for errors_of_sets in (noise, misfit):
            changes = []
            for draw in zip(*errors_of_sets, strict=True):
                moved = [simulated + small * errors for simulated, errors in zip(values, draw, strict=True)]
                changes.append((self._residuals(moved) - residuals) / small)
            draws.append(np.array(changes))
        return draws

    def _require_enough_points(self) -> None:
        if self.points <= len(self.unknowns):
            raise ExtractionError(
                f"{self.points} points cannot fix the {len(self.unknowns)} parameters of the stage "
                f"'{self._stage.name}'; measure whole curves, or name fewer parameters with --free"
            )

    def _present_values(self) -> list[Real]:
        """A card that an earlier stage found may have no solution at one of this stage's biases.

        It is then moved back towards the starts, by no more than it takes.
        """
        x = self._position()
        for card in (self.card, *(self._card_at(share * x) for share in _RETREATS if x.any())):
            [values] = self._simulator.values(self.data, [card])
            if values is not None:
                self.card = card
                return values
        raise ExtractionError(
            f"the model cannot be simulated at the start of the stage '{self._stage.name}'; check the terminals "
            f"and the values of --fix, or give other starts with --start. {self._simulator.last_failure}"
        )

    def _problem(self, values: Sequence[Real]) -> search.Problem:
        ends = np.cumsum([0, *map(len, self._parts(values))])
        return search.Problem(
            lambda places: self._residuals_of([self._card_at(x) for x in places]),
            np.array([unknown.position(unknown.low) for unknown in self.unknowns]),
            np.array([unknown.position(unknown.high) for unknown in self.unknowns]),
            [slice(first, last) for first, last in pairwise(ends)],
        )

    def _position(self) -> Real:
        return np.array([unknown.position(self.card[unknown.name]) for unknown in self.unknowns])

    def _card_at(self, x: Real) -> dict[str, float]:
        return self.card | {unknown.name: unknown.value(at) for unknown, at in zip(self.unknowns, x, strict=True)}

    def _residuals_of(self, cards: Sequence[Card]) -> list[Real | None]:
        return [self._residuals(values) if values else None for values in self._simulator.values(self.data, cards)]

    def _residuals(self, values: Sequence[Real]) -> Real:
        return np.concatenate([np.empty(0), *self._parts(values)])

    def _parts(self, values: Sequence[Real]) -> list[Real]:
        """Each part counts by its mean square, however many points it has, and each set of data counts alike."""
        parts = []
        for each, simulated in zip(self.data, values, strict=True):
            for name, part in each.residuals(simulated, self._floor).items():
                if len(part) and self._stage.weights[name]:
                    parts.append(part * (self._stage.weights[name] / np.sqrt(len(part) * len(self.data))))
        return parts

    def _with_typical_size(self, unknown: Unknown, residuals: Real) -> Unknown:
        """A parameter that starts at zero and has no range may be of any size. Take the least that clearly matters."""
        if unknown.start or unknown.has_range:
            return unknown
        sign = 1 if unknown.high > 0 else -1
        for decades in np.split(_PROBES, 5):  # a few at a time, since those that are far too large fail slowly
            tried = self._residuals_of([self.card | {unknown.name: sign * size} for size in decades])
            for size, found in zip(decades, tried, strict=True):
                if found is None or np.linalg.norm(found - residuals) > _CLEAR_CHANGE + 0.3 * np.linalg.norm(residuals):
                    return replace(unknown, typical=max(float(size), 2 * abs(self.card[unknown.name])))
        return unknown


def _taken_by(stage: Stage, data: Sequence[Observed], figures: Mapping[str, float]) -> list[Observed]:
    taken = []
    for each in data:
        if each.kind not in stage.data:
            continue
        specimen = each.specimen
        names = {**figures, **specimen.size.figures, "temperature": specimen.temperature, **each.points}
        kept = np.broadcast_to(evaluate(stage.where, names, f"the stage '{stage.name}'"), len(each)).astype(bool)
        if kept.any():
            taken.append(each.part(kept))
    return taken

"""Running a plan: its stages, the test on what they have not seen, and a last fit to everything."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError

from .data import Data
from .fit import LAST, ROUGH, THOROUGH, Certainty, Effort, StageFit
from .observed import Mask, Observed
from .plan import Plan, last_stages
from .recipe import Stage
from .simulation import Simulator

Tell = Callable[[str], None]


@dataclass(frozen=True)
class Outcome:
    card: dict[str, float]
    certainty: Certainty
    values: list[Real]
    """What the model gives for each set of data."""
    left_out: dict[str, Any]
    settled: bool


class Fit:
    """`tell` gets a line for each stage, and `tell_step` one for each step within it."""

    def __init__(self, simulator: Simulator, plan: Plan, data: Data, tell: Tell, tell_step: Tell) -> None:
        self._simulator = simulator
        self._plan = plan
        self._data = data
        self._tell = tell
        self._tell_step = tell_step
        self._card = {**plan.fixed, **{name: unknown.start for name, unknown in plan.unknowns.items()}}
        self._begun = 0

    def run(self, leave_out: bool) -> Outcome:
        sets = self._data.sets
        sizes, biases = self._data.to_leave_out()
        seen = [each.part(~out) for each, out in zip(sets, biases, strict=True) if each.specimen.size not in sizes]
        is_enough = sum(each.readings for each in seen) > 2 * len(self._plan.unknowns)
        leave_out = leave_out and is_enough

        last = last_stages(self._plan.stages)
        for stage in self._plan.stages:
            if stage in last:
                self._run(stage, stage.name, seen if leave_out else sets, THOROUGH, stage.search)
                continue
            rough = StageFit(self._simulator, self._plan, stage, seen if leave_out else sets, self._card, ROUGH)
            if rough.points > len(stage.free):  # it only finds a start, so it can be done without
                self._run(stage, stage.name, seen if leave_out else sets, ROUGH, stage.search)

        left_out: dict[str, Any] = {"biases": None, "sizes": None}
        [values] = self._simulator.values(sets, [self._card]) if leave_out else [None]
        if values:
            of_sizes = [np.full(len(each), each.specimen.size in sizes) for each in sets]
            left_out["biases"] = _tested(sets, values, biases)
            left_out["sizes"] = _tested(sets, values, of_sizes, names=[str(size) for size in sizes])

        certainty = Certainty()
        settled = True
        for stage in last:
            fit, has_settled = self._run(stage, f"{stage.name}, with all the data", sets, LAST, False)
            fit.add_certainty(certainty)
            settled &= has_settled
        [values] = self._simulator.values(sets, [self._card])
        if values is None:
            raise ExtractionError(
                "the fitted model cannot be simulated at all the measured biases; bound its parameters more closely "
                f"with --bound. {self._simulator.last_failure}"
            )
        return Outcome(self._card, certainty, values, left_out, settled)

    def _run(
        self, stage: Stage, title: str, sets: Sequence[Observed], effort: Effort, scan: bool
    ) -> tuple[StageFit, bool]:
        fit = StageFit(self._simulator, self._plan, stage, sets, self._card, effort)
        self._begun += 1
        free = f"{len(stage.free)} parameters" if len(stage.free) > 1 else "1 parameter"
        self._tell(f"stage {self._begun}, {title}: {free}, {fit.points} points")
        settled = fit.run(
            lambda cost: self._tell_step(f"  cost {cost:.4g}, {self._simulator.simulations} simulations"), scan
        )
        self._card = fit.card
        return fit, settled


def errors_of(sets: Sequence[Observed], values: Sequence[Real], chosen: Sequence[Mask] = ()) -> dict[str, float]:
    """The rms of each error over all points, or over the chosen ones. Each device's are divided by its own largest."""
    misses = [each.misses(simulated) for each, simulated in zip(sets, values, strict=True)]
    largest: dict[object, float] = defaultdict(float)
    for each, own in zip(sets, misses, strict=True):
        for name, miss in own.items():
            largest[each.specimen.size, name] = max(largest[each.specimen.size, name], miss.largest)
    shares = defaultdict(list)
    for number, (each, own) in enumerate(zip(sets, misses, strict=True)):
        for name, miss in own.items():
            differences = miss.differences[chosen[number]] if chosen else miss.differences
            shares[name].append(differences[~np.isnan(differences)] / largest[each.specimen.size, name])
    pooled = {name: np.concatenate(parts) for name, parts in shares.items()}
    by_median = {name for own in misses for name, miss in own.items() if miss.by_median}
    errors = {}
    for name, share in pooled.items():
        if len(share):
            errors[name] = float(np.median(share) if name in by_median else np.sqrt(np.mean(share**2)))
    return errors


def _tested(
    sets: Sequence[Observed], values: Sequence[Real], chosen: Sequence[Mask], **about: Any
) -> dict[str, Any] | None:
    points = sum(int(mask.sum()) for mask in chosen)
    if not points:
        return None
    return {**about, "points": points, **errors_of(sets, values, chosen)}

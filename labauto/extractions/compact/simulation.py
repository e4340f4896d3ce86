"""Simulating data with many cards at once, on all cores."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np

from labauto.circuit_simulators import vacask
from labauto.circuits.twoport import Real
from labauto.errors import ConvergenceError, InputError

from .observed import Observed
from .shell import behind_resistances
from .wiring import Card, Wiring

_ZERO_CELSIUS = 273.15
_TOLERANCES = "reltol=1e-6 vntol=1e-8"
"""Far below the defaults, since slopes are taken from small differences."""
_MOST_POINTS_IN_A_RUN = 200_000
_LEAST_PATIENCE = 60.0
_PATIENCE_FOR_A_POINT = 2e-3
_ABSURD = 1e30


class Simulator:
    """Runs VACASK. One run takes several cards, since its start costs as much as a thousand points."""

    def __init__(self, wiring: Wiring, threads: int = 1) -> None:
        self.wiring = wiring
        self._threads = threads
        self.simulations = 0
        """How many cards were tried."""
        self.failures = 0
        self.last_failure = ""

    def values(self, data: Sequence[Observed], cards: Sequence[Card]) -> list[list[Real] | None]:
        """For each card, the values of all the data. It is None if any of them cannot be simulated."""
        if not cards:
            return []
        runs = []
        for observed in data:
            shares = ceil(self._threads / len(data))
            at_once = max(min(ceil(len(cards) / shares), _MOST_POINTS_IN_A_RUN // observed.measured.size), 1)
            runs += [(observed, cards[first : first + at_once]) for first in range(0, len(cards), at_once)]
        pool = ThreadPoolExecutor(self._threads)
        try:
            in_order = [values for run in pool.map(lambda run: self._try(*run), runs) for values in run]
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, no further run begins

        found: list[list[Real] | None] = []
        for number in range(len(cards)):
            solved = [values for values in in_order[number :: len(cards)] if values is not None]
            found.append(solved if len(solved) == len(data) else None)
        self.simulations += len(cards)
        self.failures += sum(values is None for values in found)
        return found

    def _try(self, observed: Observed, cards: Sequence[Card]) -> list[Real | None]:
        """One card that fails ends the whole run, so the halves are then tried apart."""
        try:
            return list(simulate(self.wiring, observed, cards))
        except (ConvergenceError, InputError) as error:  # a model's own checks may refuse a card
            if len(cards) == 1:
                self.last_failure = f"{observed.specimen}: {error}"
                return [None]
        half = len(cards) // 2
        return self._try(observed, cards[:half]) + self._try(observed, cards[half:])


def simulate(wiring: Wiring, observed: Observed, cards: Sequence[Card]) -> list[Real]:
    """The values for each card. All cards must name the same parameters. Raises `ConvergenceError` if any fails."""
    patience = _LEAST_PATIENCE + _PATIENCE_FOR_A_POINT * observed.measured.size * len(cards)
    results = vacask.run(_netlist(wiring, observed, cards), patience)
    found = []
    for number in range(len(cards)):
        name = f"card{number}"
        values = observed.simulated(results[name]) if name in results else np.empty(0)
        if values.shape != observed.measured.shape or not np.all(np.abs(values) < _ABSURD):
            raise ConvergenceError("the model gives no finite value at some of the points")
        found.append(values)
    return found


def _netlist(wiring: Wiring, observed: Observed, cards: Sequence[Card]) -> str:
    """The variable `k` counts the points, and each source looks its value up in a list. So any biases can be had."""
    setup = observed.setup()
    count = len(next(iter(setup.lists.values())))
    nodes, resistors = behind_resistances(observed.specimen.shell, setup.nodes)
    lines = [
        "labauto",
        *wiring.device(observed.specimen.size, cards[0], nodes),
        *resistors,
        "model vsource vsource",
        "model isource isource",
        *setup.lines,
        "control",
        "abort always",
        f'options rawfile="binary" {_TOLERANCES} temp={observed.specimen.temperature - _ZERO_CELSIUS!r}',
        f"var k=0 points={list(range(count))}",
        *(f"var {name}={np.asarray(values, float).tolist()}" for name, values in setup.lists.items()),
        f"save {' '.join(setup.saved)}",
    ]
    before = cards[0]
    for number, card in enumerate(cards):
        changed = {name: value for name, value in card.items() if value != before[name]}
        if changed:
            lines.append(f'alter model("fitted") {wiring.assignments(changed)}')
        lines += ['sweep point variable="k" values=points', f"analysis card{number} {setup.analysis}"]
        before = card
    return "\n".join([*lines, "endc"])

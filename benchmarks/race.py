"""Times labauto and its peers in turns, so that a busy machine slows them alike."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from statistics import median
from time import perf_counter

Runner = Callable[[], AbstractContextManager[Callable[[], object]]]
"""Sets up, gives the work to be timed, and then checks what it did."""


@dataclass(frozen=True)
class Ratio:
    """How many times as fast as the peer labauto is. Times are in seconds."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        verdict = "" if self.target is None else f"{self.target:.3g}× {'met' if ratio >= self.target else 'MISSED'}"
        return f"| {self.work} | {self.peer} | {self.ours:.3g} s | {self.theirs:.3g} s | {ratio:.2f}× | {verdict} |"


def race(work: str, ours: Runner, peers: dict[str, tuple[Runner, float | None]], rounds: int = 5) -> list[Ratio]:
    """Each one's median over the rounds. `peers` has, by name, each one's runner and the ratio to reach."""
    runners = [ours, *(runner for runner, _ in peers.values())]
    own, *others = map(median, zip(*([_time(runner) for runner in runners] for _ in range(rounds)), strict=True))
    return [Ratio(work, name, own, time, peers[name][1]) for name, time in zip(peers, others, strict=True)]


def _time(runner: Runner) -> float:
    with runner() as work:
        start = perf_counter()
        work()
        return perf_counter() - start

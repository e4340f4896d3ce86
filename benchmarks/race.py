"""Times labauto and its peers in turns, so that a busy machine slows them alike."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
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


def race(
    work: str, ours: Runner, peers: dict[str, tuple[Runner, float | None]], rounds: int = 5, apart: bool = False
) -> list[Ratio]:
    """Each one's median over the rounds. `peers` has, by name, each one's runner and the ratio to reach.

    `apart` gives each a process of its own, for a peer that changes what the others use.
    """
    with ExitStack() as processes:
        timers = [partial(_time, runner) for runner in (ours, *(runner for runner, _ in peers.values()))]
        if apart:
            pools = [processes.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for _ in timers]
            timers = [partial(_ask, pool, timer) for pool, timer in zip(pools, timers, strict=True)]
        own, *others = map(median, zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True))
    return [Ratio(work, name, own, time, peers[name][1]) for name, time in zip(peers, others, strict=True)]


def _ask(pool: ProcessPoolExecutor, timer: Callable[[], float]) -> float:
    return pool.submit(timer).result()


def _time(runner: Runner) -> float:
    with runner() as work:
        start = perf_counter()
        work()
        return perf_counter() - start

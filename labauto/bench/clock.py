"""Every wait and timestamp goes through the bench's clock, so that a simulated bench can count time, not spend it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Literal

_LONGEST_EXCHANGE = 3.0  # seconds: no reading takes longer, apart from those that are waited for on the clock

Activity = Literal[
    "VNA sweeps",
    "DC readings and sweeps",
    "settling",
    "ramps",
    "the prober",
    "the chuck",
    "the operator",
    "messages on the bus",
    "holds and other instruments",
]
"""What bench time is spent on."""


class Clock:
    def now(self) -> float:
        """Seconds since 1970, in UTC."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def counted_as(self, activity: Activity) -> AbstractContextManager[None]:
        """Say what the time in a block is spent on. Only a simulated clock keeps count."""
        return nullcontext()


class WatchedClock(Clock):
    """Another clock, on which it shows when the program has stood still: suspended, swapped out or in a debugger."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._stalls: list[float] | None = None
        self._expected = 0.0
        """The last reading, and the sleeps since."""

    def now(self) -> float:
        now = self.clock.now()
        if self._stalls is not None and now - self._expected > _LONGEST_EXCHANGE:
            self._stalls.append(now - self._expected)
        self._expected = now
        return now

    def sleep(self, seconds: float) -> None:
        self.clock.sleep(seconds)
        if self._stalls is not None:
            self._expected += seconds
            self.now()

    def counted_as(self, activity: Activity) -> AbstractContextManager[None]:
        return self.clock.counted_as(activity)

    @contextmanager
    def stalls(self) -> Iterator[list[float]]:
        """A list that gets the seconds of each stall within the block."""
        self.now()
        self._stalls = []
        try:
            yield self._stalls
            self.now()
        finally:
            self._stalls = None

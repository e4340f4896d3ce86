"""Virtual time: it is counted, and not waited for."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from labauto.bench.clock import Activity, Clock


class VirtualClock(Clock):
    """It starts at the real time, and moves only when something sleeps on it."""

    def __init__(self) -> None:
        self._start = time.time()
        self.elapsed = 0.0
        self.spent: dict[Activity, float] = defaultdict(float)
        """What the elapsed seconds went on."""
        self._activity: Activity | None = None
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()  # events that are due together keep the order in which they were asked for

    def now(self) -> float:
        return self._start + self.elapsed

    def sleep(self, seconds: float) -> None:
        end = self.elapsed + seconds
        while self._events and self._events[0][0] <= end:
            self.run_next()
        self._advance_to(end)

    def spend(self, seconds: float, activity: Activity) -> None:
        """Sleep, and count it as this activity whatever else is under way."""
        before = self._activity
        self._activity = activity
        try:
            self.sleep(seconds)
        finally:
            self._activity = before

    @contextmanager
    def counted_as(self, activity: Activity) -> Iterator[None]:
        """The outermost block counts, since a reading during a VNA's sweep takes no time of its own."""
        before = self._activity
        self._activity = before or activity
        try:
            yield
        finally:
            self._activity = before

    def call_later(self, seconds: float, event: Callable[[], None]) -> None:
        """Call `event` once so much time has passed. It is for what an instrument does on its own, such as a sweep."""
        heapq.heappush(self._events, (self.elapsed + seconds, next(self._order), event))

    def run_next(self) -> None:
        """Go straight to the time of the next event, and call it."""
        due, _, event = heapq.heappop(self._events)
        self._advance_to(due)
        event()

    def _advance_to(self, elapsed: float) -> None:
        if elapsed > self.elapsed:
            self.spent[self._activity or "holds and other instruments"] += elapsed - self.elapsed
            self.elapsed = elapsed

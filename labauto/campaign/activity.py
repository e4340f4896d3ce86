"""Keeping the database told of what a campaign is doing, for `labauto status` and the live page; and the user."""

import time
from collections.abc import Callable
from contextlib import suppress
from threading import Timer
from typing import Any

from labauto.bench.operator import Operator, Request
from labauto.errors import DatabaseError

from .notify import send
from .scheduler import Progress
from .session import Session

_EVERY = 2.0
"""The progress is written at most once in so many seconds."""


class Activity(Operator):
    """Stands between a campaign and its user: it passes on the progress and each request, and writes them down.

    The `orders` say how the user is notified.
    """

    def __init__(self, operator: Operator | None, progress: Progress, orders: dict[str, Any] | None = None) -> None:
        self._orders = orders
        self._operator = operator or Operator()
        self._progress = progress
        self._store: Callable[[dict[str, Any]], None] = lambda _: None
        self._said: dict[str, Any] = {}
        self._written = 0.0
        self._first: tuple[float, float] | None = None
        """The share that was done when this program began to measure, and the time of that."""

    def follow(self, session: Session) -> None:
        """From now on, write to this session's campaign."""
        self._store = lambda said: session.logbook.tell_activity(session.campaign_id, said)
        self._write()
        session.tell_after_a_kill(self._orders)

    def show(self, done: float, doing: str) -> None:
        now = time.monotonic()
        is_first = self._first is None
        self._first = self._first or (done, now)
        self._said = {"done": done, "doing": doing}
        first_done, began = self._first
        if done > first_done:
            self._said["time_left"] = (1 - done) * (now - began) / (done - first_done)
        if is_first or now - self._written > _EVERY:
            self._write()
        self._progress(done, doing)

    def ask(self, request: Request) -> bool:
        self._write(waiting=request.text)
        reminder = Timer(self._orders["after"] if self._orders else 0, send, (self._orders, "waiting", request.text))
        reminder.daemon = True
        reminder.start()
        try:
            return self._operator.ask(request)
        finally:
            reminder.cancel()
            self._write()

    def end(self) -> None:
        """Write how far it got."""
        self._write()

    def _write(self, **more: str) -> None:
        self._written = time.monotonic()
        with suppress(DatabaseError):  # the next point will meet the same trouble, and is the one to tell of it
            self._store(self._said | more | {"time": time.time()})

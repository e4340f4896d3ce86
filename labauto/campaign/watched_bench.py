"""A bench that has a watchdog for as long as it is connected. A campaign and the self-test both open theirs here."""

from contextlib import ExitStack
from typing import Any

from labauto.bench.bench import Bench
from labauto.bench.file import BenchFile
from labauto.bench.laboratory import Laboratory
from labauto.bench.rules import Rules
from labauto.interrupts import uninterrupted

from .watchdog import Watchdog


class WatchedBench:
    """`orders` are the watchdog's first; see `Watchdog.tell`. A bench inside this process gets no watchdog."""

    def __init__(self, file: BenchFile, laboratory: Laboratory, **orders: Any) -> None:
        self._file = file
        self._laboratory = laboratory
        self._orders = orders
        self._watchdog: Watchdog | None = None
        self._bench: Bench | None = None

    def connect(self, rules: Rules) -> Bench:
        """Call `close` afterwards, even if this fails."""

        def post_watchdog() -> None:
            with uninterrupted():
                self._watchdog = Watchdog(self._file.addresses)
            source = self._file.file
            self.tell(bench=source.text, path=str(source.path.resolve()), ramp=rules.ramp.model_dump(), **self._orders)

        # The watchdog is posted before the first command, since there may be outputs to bring down already.
        self._bench = Bench(self._file, self._laboratory, rules, post_watchdog)
        return self._bench

    def tell(self, **orders: Any) -> None:
        """Give the watchdog further orders, if there is one."""
        if self._watchdog:
            self._watchdog.tell(**orders)

    def close(self) -> None:
        """If an output is not confirmed off, the watchdog has a try of its own, and this waits for that."""
        with uninterrupted(), ExitStack() as ending:  # in reverse order, and each whatever the others raise
            if self._bench:
                ending.callback(self._bench.close)
            if self._watchdog:
                # If connecting has failed, it has just done all that the watchdog could.
                in_doubt = self._bench is not None and self._bench.live
                ending.callback(self._watchdog.close, in_doubt)
                ending.callback(self._laboratory.close)  # an instrument may take only one connection

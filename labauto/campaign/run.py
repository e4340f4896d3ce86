"""One sequence on one device, as that sequence sees it."""

from collections.abc import Callable, Iterable, Iterator, Sized
from numbers import Real
from typing import TypeVar

from labauto.bench.clock import Clock
from labauto.errors import InputError
from labauto.interrupts import uninterrupted
from labauto.readings import Point, Trace
from labauto.results.logbook import Logbook

T = TypeVar("T")

_COLUMNS = {*Point.__dataclass_fields__, "run_id", "n", "time", "temperature", "simulated"}


class Run:
    """What a sequence gets as `run`."""

    def __init__(
        self,
        logbook: Logbook,
        run_id: int,
        device_id: int,
        clock: Clock,
        temperature: float,
        report: Callable[[float], None],
    ) -> None:
        self.id = run_id
        self._logbook, self._device_id, self._clock = logbook, device_id, clock
        self._temperature, self._report = temperature, report
        self._count = 0

    def log(self, point: Point, *, s: Trace | None = None, **values: float) -> None:
        """Store a point, with its S-parameters and any further numbers. It is on the disk when this returns."""
        if not isinstance(point, Point) or not isinstance(s, Trace | None):
            raise InputError("run.log takes a point from `bias`, and as `s` a trace from `vna`")
        for name, value in values.items():
            if name in _COLUMNS or not isinstance(value, Real):
                raise InputError(f"run.log: `{name}` must be a real number, under a name that a point does not have")
        numbers = {name: float(value) for name, value in values.items()}
        with uninterrupted():
            key = {"run_id": self.id, "n": self._count}
            self._logbook.add_point(key, self._clock.now(), self._temperature, point, s, numbers)
            self._count += 1

    def progress(self, items: Iterable[T]) -> Iterator[T]:
        """Loop over the items, and move the progress bar."""
        for i, item in enumerate(items, 1):
            yield item
            if isinstance(items, Sized):
                self._report(i / len(items))

    def wait(self, seconds: float) -> None:
        """Wait on the bench's clock. A rehearsal counts the time, and does not spend it."""
        if not seconds >= 0:
            raise InputError(f"run.wait cannot wait for {seconds} s")
        self._clock.sleep(seconds)

    def bin(self, name: str) -> None:
        """Bin the device, as `good` for one. To bin it `dead` and spare it further steps, raise `DeadDeviceError`."""
        self._logbook.set_bin(self._device_id, name)

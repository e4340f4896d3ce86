"""The chuck as a sequence may know it: it can be read, and never set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from labauto.errors import InstrumentError
from labauto.units import celsius

_MOST_DRIFT = 0.3  # kelvin: about 1 % of the step between two temperatures


class ChuckWatch:
    """What a sequence gets as `chuck_watch`. A chuck that cannot be read is taken at its word."""

    def __init__(self, read: Callable[[], float], target: Callable[[], float]) -> None:
        """Either gives NaN for what is not known."""
        self._read, self._target = read, target

    @contextmanager
    def steady(self) -> Iterator[None]:
        """Raise unless the chuck is at the temperature that was set, and stays there through the block."""
        first = self._read()
        if abs(first - (target := self._target())) > 2 * _MOST_DRIFT:
            raise InstrumentError(
                f"the chuck has not settled: it is at {celsius(first)}, and was set to {celsius(target)}; "
                "check its controller, or lengthen `soak` under [chuck]"
            )
        yield
        if abs((last := self._read()) - first) > _MOST_DRIFT:
            raise InstrumentError(
                f"the chuck has not settled: it went from {celsius(first)} to {celsius(last)} during the measurement; "
                "check its controller, or lengthen `soak` under [chuck]"
            )

"""A free parameter, and the scale on which the search moves it."""

from dataclasses import dataclass
from math import exp, inf, log

_WIDE = 30.0
"""A range whose ends differ by this factor is searched on a logarithmic scale."""
_FACTOR_WITHOUT_A_RANGE = 1e3
_TINY = 1e-6
_MOST_RANGES = 8.0
_ON_THE_BOUND = 1e-6
_MOST_DEVIATION = 0.05
_MOST_RELATIVE = 0.2
_NEAR_ZERO = 0.005
"""A value near zero is determined if it is known to this share of its range."""


@dataclass(frozen=True)
class Unknown:
    """The search sees it as a `position`, which is 0 at the start and changes by 1 over its range."""

    name: str
    start: float
    low: float = -inf
    high: float = inf
    has_range: bool = False
    """Whether the bounds say where it is to be expected. Those that a model itself sets are often far wider."""
    typical: float | None = None
    """How far it may be expected to move, if it starts at zero and has no range."""

    @property
    def is_logarithmic(self) -> bool:
        if self.has_range:
            return self.low > 0 and self.high >= _WIDE * self.low
        return self.start > 0 and self.typical is None and (self.low >= 0 or self.start < _TINY)

    @property
    def span(self) -> float:
        """Its range, or that of its logarithm."""
        if self.is_logarithmic:
            return log(self.high / self.low if self.has_range else _FACTOR_WITHOUT_A_RANGE)
        if self.has_range:
            return self.high - self.low
        # A voltage that starts at 0.3 V may well end at -3 V.
        return min(self.typical or 10 * abs(self.start) or 1.0, self.high - self.low)

    def position(self, value: float) -> float:
        if not self.is_logarithmic:
            return (value - self.start) / self.span
        if value <= 0:
            return -_MOST_RANGES
        return min(log(value / self.start) / self.span, _MOST_RANGES)

    def value(self, position: float) -> float:
        if self.is_logarithmic:
            value = self.start * exp(position * self.span)
        else:
            value = self.start + position * self.span
        return float(min(max(value, self.low), self.high))

    def uncertainty(self, value: float, deviation: float) -> float:
        """That of its value, from that of its position."""
        return deviation * self.span * (value if self.is_logarithmic else 1)

    def is_on_bound(self, value: float) -> bool:
        position = self.position(value)
        return min(position - self.position(self.low), self.position(self.high) - position) < _ON_THE_BOUND

    def is_determined(self, value: float, deviation: float) -> bool:
        """Whether it is known closely enough for a linearised fit to tell its uncertainty."""
        if self.is_on_bound(value) or deviation > _MOST_DEVIATION:
            return False
        is_small = self.uncertainty(value, deviation) < _MOST_RELATIVE * abs(value)
        return is_small or (deviation < _NEAR_ZERO and not self.is_logarithmic)

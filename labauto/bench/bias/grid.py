"""Biases to loop over. Each kind knows its length, for the progress bar, and applies a bias as the loop reaches it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from labauto.bench.vna import Vna
from labauto.readings import Point, Trace

from .servo import OutOfReachError

if TYPE_CHECKING:
    from .guard import Bias


@dataclass(frozen=True)
class Grid:
    """Gives the point at each Vgs and Vds."""

    bias: "Bias"
    vgs: tuple[float, ...]
    vds: tuple[float, ...]
    reorder: bool = False

    def __len__(self) -> int:
        return len(self.vgs) * len(self.vds)

    def __iter__(self) -> Iterator[Point]:
        return (self.bias.apply(vgs, vds) for vgs, vds in self.pairs())

    def pairs(self) -> Iterator[tuple[float, float]]:
        return _pairs(self.vgs, self.vds, self.bias.device.sign, self.reorder)

    def with_traces(self, vna: Vna) -> "TracedGrid":
        return TracedGrid(self, vna)


@dataclass(frozen=True)
class TracedGrid:
    """Gives each point with its S-parameters. The currents are read while the VNA sweeps."""

    grid: Grid
    vna: Vna

    def __len__(self) -> int:
        return len(self.grid)

    def __iter__(self) -> Iterator[tuple[Point, Trace]]:
        return (self.grid.bias.apply_with(self.vna, vgs, vds) for vgs, vds in self.grid.pairs())


@dataclass(frozen=True)
class ServoGrid:
    """Gives each current density with the point that has it."""

    bias: "Bias"
    jd: tuple[float, ...]
    vds: tuple[float, ...]
    missed: Callable[[str], None]
    reorder: bool = False

    def __len__(self) -> int:
        return len(self.jd) * len(self.vds)

    def __iter__(self) -> Iterator[tuple[float, Point]]:
        for jd, vds in _pairs(self.jd, self.vds, 1, self.reorder):
            try:
                yield jd, self.bias.servo(jd, vds)
            except OutOfReachError as error:
                self.missed(str(error))


def _pairs(inner: Sequence[float], vds: Sequence[float], sign: int, reorder: bool) -> Iterator[tuple[float, float]]:
    """Each inner value at each Vds. Reordered, Vds only grows, and the others go towards on and back by turns."""
    if reorder:
        inner = sorted(inner, reverse=sign < 0)
        vds = sorted(vds, key=abs)
    for i, voltage in enumerate(vds):
        values = list(inner)
        if reorder and i % 2 == 1:
            values.reverse()
        for value in values:
            yield value, voltage

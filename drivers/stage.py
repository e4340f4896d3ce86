"""What the drivers of motorised probers share: no move begins or ends in contact, and each is read back."""

from abc import ABC, abstractmethod
from math import dist

from labauto.bench.link import Link
from labauto.errors import InstrumentError
from labauto.layout import Site

LONGEST_MOVE = 30.0
_TOLERANCE = 3.0  # micrometres


class MotorisedStage(ABC):
    """Fills `move_to` from two kinds of move, each of which returns where the prober says that it is."""

    _link: Link

    def move_to(self, site: Site) -> None:
        """Go to a site with the probes up. Raises `InstrumentError` if they are down before or after the move."""
        # In contact, some stations would drag the probes, and others land again by themselves.
        self._require_clear("is in contact, so it will not be moved; separate it first")
        if site.position is None:
            self._step(site)
        else:
            x, y = site.position
            self._travel(_micrometres(x), _micrometres(y))
        self._require_clear("went to contact by itself; switch off its automatic contact")

    def _require_clear(self, complaint: str) -> None:
        if self.in_contact():
            raise InstrumentError(f"{self._link} {complaint}")

    def _step(self, site: Site) -> None:
        wanted = (*site.die, site.device.subsite)
        remedy = f"load a wafer map there that has die {site.die} and subsite {site.device.subsite}"
        x, y, subsite = self._go_to_die(*wanted, remedy)
        if (x, y, subsite) != wanted:
            raise InstrumentError(f"{self._link} stopped at die ({x:g}, {y:g}), subsite {subsite:g}; {remedy}")

    def _travel(self, x: float, y: float) -> None:
        remedy = "check its home, and the pitch and the dies in the campaign file"
        reached = self._go_to_position(x, y, remedy)
        if not dist(reached, (x, y)) <= _TOLERANCE:
            raise InstrumentError(
                f"{self._link} stopped at ({reached[0]:g}, {reached[1]:g}) µm, and not at ({x:g}, {y:g}) µm; {remedy}"
            )

    @abstractmethod
    def in_contact(self) -> bool:
        """Ask the prober whether the probes are down. True also if it cannot be known."""

    @abstractmethod
    def _go_to_die(self, x: int, y: int, subsite: int, remedy: str) -> tuple[float, float, float]:
        """By the prober's own map, whose subsites count from 0."""

    @abstractmethod
    def _go_to_position(self, x: float, y: float, remedy: str) -> tuple[float, float]:
        """In micrometres from home."""


def _micrometres(metres: float) -> float:
    return round(1e6 * metres, 1) + 0.0  # the sum turns -0.0 into 0.0

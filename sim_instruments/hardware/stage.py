"""The stage behind every prober's twin, with a wafer map loaded. It will drag the probes if it is told to."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import dist

from labauto.device import Die
from labauto.layout import Position, Site

from ..wafer import Wafer

ROUTE = tuple((x, y) for y in (1, 0, -1) for x in (-1, 0, 1))
"""The dies that the map has selected, for a program that lets the station choose."""
_MAP_RADIUS = 100  # in dies
_PITCH = 5e-3  # where the campaign gives none
_TRAVEL = 0.3  # metres from home
_CENTRE = 150e3  # micrometres from the zero of each axis
_SPEED = 50e-3  # m/s
_SETTLING = 0.4  # seconds after each move
_Z_MOVE = 0.3  # seconds to land or to lift


class StageHardware:
    """Lengths are in micrometres, as on the stations, and count from home."""

    contact_height = 12_000.0
    separation = 500.0
    home = (151_230.0, 148_760.0)
    """From the zero of the axes."""

    def __init__(self, wafer: Wafer) -> None:
        self._wafer = wafer
        self.position: Position = (0.0, 0.0)
        self.die = wafer.layout.reference
        self.subsite = 0
        self.has_contact_height = True
        self.bins: dict[Die, int] = {}
        """The results that the station's own map holds."""

    @property
    def height(self) -> float:
        if self._wafer.in_contact:
            return self.contact_height
        return self.contact_height - self.separation

    @property
    def subsites(self) -> int:
        layout = self._wafer.layout
        return 1 + max(pads.subsite for pads in (*layout.devices, *layout.structures))

    def origin(self, reference: str) -> Position:
        """Where a station's coordinates count from: H is home, Z the axes' zero, C the centre, and R where it is."""
        x, y = self.home
        return {"H": (0.0, 0.0), "Z": (-x, -y), "C": (_CENTRE - x, _CENTRE - y), "R": self.position}[reference]

    def set_contact(self, contact: bool) -> None:
        self._wafer.clock.sleep(_Z_MOVE * (contact != self._wafer.in_contact))
        self._wafer.set_contact(contact)

    def reaches(self, x: float, y: float) -> bool:
        return abs(x) <= 1e6 * _TRAVEL and abs(y) <= 1e6 * _TRAVEL

    def has_site(self, die: Die, subsite: int) -> bool:
        return max(map(abs, die)) <= _MAP_RADIUS and self._wafer.layout.at_subsite(die, subsite) is not None

    def go_to_position(self, x: float, y: float) -> None:
        wafer = self._wafer
        reached = wafer.wiring.reached(x / 1e6, y / 1e6)
        self._travel((x, y), wafer.layout.at_position(reached))
        wafer.places.append((wafer.layout.axes[0] * reached[0], wafer.layout.axes[1] * reached[1]))

    def go_to_site(self, die: Die, subsite: int) -> None:
        site = self._wafer.layout.at_subsite(die, subsite)
        assert site is not None
        x, y = site.position or (die[0] * _PITCH, die[1] * _PITCH)
        self._travel((1e6 * x, 1e6 * y), site)

    @contextmanager
    def lifted(self, lands_again: bool = True) -> Iterator[None]:
        """For a station that separates by itself for a move that begins in contact."""
        was_in_contact = self._wafer.in_contact
        if was_in_contact:
            self.set_contact(False)
        yield
        if was_in_contact and lands_again:
            self.set_contact(True)

    def next_die(self) -> Die | None:
        """The die that follows on the route, or None at its end."""
        if self.die not in ROUTE:
            return ROUTE[0]
        if self.die == ROUTE[-1]:
            return None
        return ROUTE[ROUTE.index(self.die) + 1]

    def _travel(self, position: Position, site: Site | None) -> None:
        self._wafer.clock.sleep(_SETTLING + dist(position, self.position) / 1e6 / _SPEED)
        self.position = position
        if site is not None:
            self.die = site.die
            self.subsite = site.device.subsite
        self._wafer.move_to(site)

"""The role of `switch`: all that connects the VNA, the noise source and the noise receiver to the probes."""

from collections.abc import Collection
from typing import Annotated, Protocol

from pydantic import AfterValidator

from labauto.errors import InputError, suggest

ROUTES = {
    "vna": "the VNA to both probes",
    "calibration": "the noise source straight to the noise receiver",
    "direct_calibration": "the noise source straight to the noise receiver, around its mixer",
    "y_factor": "the noise source to the gate's probe, and the noise receiver to the drain's",
    "cold_source": "the VNA's port 1, or a load, to the gate's probe, and the noise receiver to the drain's",
    "source_pull": "the noise source through the tuner to the gate's probe, and the noise receiver to the drain's",
}
"""What each connects. A switch rests at `vna`, if it has that."""


def _known(name: str) -> str:
    route = name.strip().lower()
    if route not in ROUTES:
        raise ValueError(f"there is no route '{name}'; {suggest(name, ROUTES)}")
    return route


RouteName = Annotated[str, AfterValidator(_known)]


def require_route(route: str, routes: Collection[str]) -> None:
    if route not in routes:
        connects = f", which connects {ROUTES[route]}" if route in ROUTES else ""
        raise InputError(f"the switch has no route `{route}`{connects}; add it to `routes` under [switch]")


class Switch(Protocol):
    """What a driver must do that routes the VNA, the noise source and the noise receiver to the probes."""

    routes: tuple[str, ...]
    """Those of `ROUTES` that this bench has."""
    by_hand: bool
    """A person changes cables, so the device must have no bias meanwhile."""

    def select(self, route: str) -> None:
        """Go to a route, and let the switch settle. Raises `InputError` for a route that it does not have."""

    def read_route(self) -> str | None:
        """Return the present route, or None if it is at none of them or cannot know."""

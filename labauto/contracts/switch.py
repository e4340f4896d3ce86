"""The contract of a `switch`."""

from pathlib import Path
from typing import Any

from labauto.bench.roles.switch import ROUTES, Switch
from labauto.errors import InputError

from . import expect, expect_error


def knows_its_routes(switch: Switch) -> None:
    expect(switch.routes and set(switch.routes) <= set(ROUTES), f"its routes are among {', '.join(ROUTES)}")
    expect(switch.read_route() in (None, *switch.routes), "it is at one of them, or does not know")


def has_settled_when_it_returns(switch: Switch, wafer: Any) -> None:
    for route in (*reversed(switch.routes), *switch.routes):
        switch.select(route)
        expect(switch.read_route() == route == wafer.noise.route, f"it is at {route}, and not {wafer.noise.route}")


def refuses_a_route_that_it_lacks(switch: Switch, wafer: Any) -> None:
    switch.select(switch.routes[-1])
    with expect_error(InputError, "an unknown route raises an InputError"):
        switch.select("elsewhere")
    expect(switch.read_route() == switch.routes[-1] == wafer.noise.route, "a refused route changes nothing")


def usual_keys(folder: Path) -> dict[str, Any]:
    return {"routes": {"vna": [], "calibration": [1, 10], "y_factor": [2, 10], "cold_source": [2]}}


HARMLESS = (knows_its_routes,)
JUDGED = (has_settled_when_it_returns, refuses_a_route_that_it_lacks)

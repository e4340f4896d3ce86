"""A pytest plug-in that gives a user's own tests a simulated or a replayed bench. Nothing need be imported."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .campaign.simulated import SimulatedStation
    from .campaign.station import Station
    from .results.database import Database


@pytest.fixture
def labauto_campaign(tmp_path: Path) -> Path:
    """Give the campaign file behind the other fixtures: that of `labauto init`. Override it to test with your own."""
    from .templates import write_template

    return write_template(tmp_path / "labauto")


@pytest.fixture
def simulated_bench(labauto_campaign: Path, tmp_path: Path) -> Iterator["SimulatedStation"]:
    """Give a `Station` on a simulated wafer, with its probes down on the campaign's first device."""
    from .campaign.simulated import SimulatedStation

    with SimulatedStation(labauto_campaign, tmp_path / "simulated.db") as station:
        yield station


@pytest.fixture
def replayed_bench(
    labauto_campaign: Path, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Callable[..., "Station"]]:
    """Give a function that opens a `Station` on a recording, in place of instruments.

    Do with that station what was done when it was recorded. Traffic that is left over is an error.
    """
    from .campaign.station import Station

    with ExitStack() as held:
        yield lambda recording, exact=False: held.enter_context(
            Station(labauto_campaign, tmp_path_factory.mktemp("replay") / "results.db", replay=recording, exact=exact)
        )


@pytest.fixture
def replayed_campaign(labauto_campaign: Path, tmp_path_factory: pytest.TempPathFactory) -> Callable[..., "Database"]:
    """Give a function that runs the campaign again from a file of `labauto run --record`, and returns its database."""
    from .campaign.runner import run_campaign
    from .results.database import Database

    def replay(recording: str | PathLike[str], exact: bool = False) -> Database:
        db = tmp_path_factory.mktemp("replay") / "results.db"
        run_campaign(labauto_campaign, db, replay=recording, exact=exact)
        return Database(db)

    return replay

"""A pytest plug-in that gives a user's own tests a simulated bench. It loads with labauto; nothing need be imported."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .campaign.simulated import SimulatedStation


@pytest.fixture
def labauto_campaign(tmp_path: Path) -> Path:
    """The campaign file behind `simulated_bench`: that of `labauto init`. Override it to test with your own."""
    from .templates import write_template

    return write_template(tmp_path / "labauto")


@pytest.fixture
def simulated_bench(labauto_campaign: Path, tmp_path: Path) -> Iterator["SimulatedStation"]:
    """A `Station` on a simulated wafer, with its probes down on the campaign's first device."""
    from .campaign.simulated import SimulatedStation

    with SimulatedStation(labauto_campaign, tmp_path / "simulated.db") as station:
        yield station

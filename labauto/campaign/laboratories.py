"""Which laboratory a campaign runs in: the real one, a simulated one, or the recording of either."""

from dataclasses import dataclass
from pathlib import Path

from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Operator

from .file import Campaign


@dataclass(frozen=True)
class Mode:
    simulate: bool = False
    record: Path | None = None
    replay: Path | None = None


def open_laboratory(campaign: Campaign, mode: Mode, operator: Operator | None = None) -> Laboratory:
    if not mode.simulate:
        return Laboratory(campaign.bench.visa, operator)
    simulated: Laboratory = campaign.simulator(campaign.bench, campaign.simulation, campaign.layout, campaign.ambient)
    return simulated

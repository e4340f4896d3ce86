"""What a campaign tells its bench."""

from dataclasses import dataclass

from .limits import Limits, Ramp
from .roles.vna import VnaSetup


@dataclass(frozen=True)
class Rules:
    limits: Limits
    ramp: Ramp
    vna: VnaSetup
    check_wiring: bool = True

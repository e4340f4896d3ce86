"""A calibration standard or a dummy, as the campaign file describes it."""

from typing import Literal

from labauto.device import Die, Pads


class Structure(Pads):
    kind: Literal["open", "short", "load", "thru", "line", "open dummy", "short dummy"]
    die: Die | None = None
    """The one die that has it. If none is given, every die has one."""
    by_hand: bool = False
    """It is not on the wafer, as on a calibration substrate, so the operator lands the probes on it."""

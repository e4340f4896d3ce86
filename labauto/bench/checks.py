"""The checks of the guards that have names. A replay leaves out those that its recording does not hold."""

from collections.abc import Callable
from enum import Enum, auto


class Check(Enum):
    WIRING = auto()
    """Which SMU is at the gate, and which at the drain."""
    PINCH_OFF_BEFORE_A_SWEEP = auto()
    """Pinch-off is confirmed even if the drain's sweep starts at 0 V."""
    EVERY_OUTPUT = auto()
    """A laboratory's own sources come down, and so do the noise source and the LO after a step."""
    SIGNALS_OFF_BEFORE_A_MOVE = auto()
    """Before the probes move, the outputs that cannot bias a device are asked too."""
    STALLS = auto()
    """Whether the program stood still during a stress."""
    GENTLE_GATE = auto()
    """The gate first goes to pinch-off under a lower compliance, in case it is reversed."""


Makes = Callable[[Check], bool]
"""Says whether a check is to be made."""

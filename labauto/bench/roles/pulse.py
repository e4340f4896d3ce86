"""The role of `pulse`. Its voltages are those into an open circuit, which is the most that a device can get."""

from dataclasses import dataclass
from typing import Literal, Protocol

Terminal = Literal["drain", "gate"]


@dataclass(frozen=True)
class Shape:
    """One output: at `base`, and after `delay` at `top` for `width`, from the middle of one edge to the other's."""

    base: float
    top: float
    width: float
    delay: float = 0.0


@dataclass(frozen=True)
class Train:
    """Pulses that repeat until they are switched off. The source's trigger output rises as each period begins."""

    period: float
    drain: Shape
    gate: Shape | None = None


class PulseSource(Protocol):
    """A voltage source behind a resistance. It has no compliance, and measures nothing."""

    resistance: float
    """The resistance behind which its voltage stands."""
    edge: float
    """The seconds that an edge takes."""
    least: float
    """The smallest magnitude of a `top`."""
    most: float
    """The largest magnitude of a voltage."""

    def check(self, train: Train) -> None:
        """Raise `LimitError` if it cannot give this train."""

    def set_train(self, train: Train) -> None:
        """Set the pulses. Raises `LimitError` as `check` does.

        An output that is off stays off. One that is on may pause until `switch_on`.
        """

    def read_train(self) -> Train:
        """Ask the instrument for its pulses, as an open circuit would get them.

        Ask which load it expects too: if it is set for 50 Ω, it gives twice what it shows.
        """

    def switch_on(self) -> None:
        """Give the train that was set. If that has a gate, the gate is at its base before the drain is connected."""

    def switch_off(self, terminal: Terminal) -> None:
        """Disconnect one output. When the drain goes, the gate stays at its base."""

    def is_on(self, terminal: Terminal) -> bool:
        """Say whether an output is on, and True if in doubt. Ask the instrument; never answer from memory."""

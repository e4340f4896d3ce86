"""The role of `spectrum_analyser`. Powers are in watts, and one that overloads it is NaN."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Protocol

from pydantic import Field

from labauto.circuits.twoport import Real
from labauto.settings import Table
from labauto.units import Ohms


class CurrentAmplifier(Table):
    """The bench file's `[spectrum_analyser.amplifier]`, which takes the drain's current to the analyser."""

    transimpedance: Annotated[Ohms, Field(gt=0)]
    """The volts across the analyser's 50 Ω for each ampere."""
    input_resistance: Annotated[Ohms, Field(ge=0)] = 0.0
    """The resistance that the drain's current meets at the amplifier."""


@dataclass(frozen=True, eq=False)
class PowerTrace:
    """One sweep of a spectrum analyser, in watts."""

    frequency: Real
    power: Real
    """The mean over each point's share of the span."""
    noise_bandwidth: float


class SpectrumAnalyser(Protocol):
    """What the driver of a spectrum analyser must do. Powers are in watts, and one that overloads it is NaN."""

    amplifier: CurrentAmplifier | None
    """The current amplifier before it, if the bench file gives one."""

    def read_bandwidth(self) -> float:
        """Read the present resolution bandwidth."""

    def trace(self, start: float, stop: float, bandwidth: float, seconds: float) -> PowerTrace:
        """Take one sweep from `start` to `stop`, in about this `bandwidth`, and for so many `seconds`.

        If `start` equals `stop`, it stays at that frequency. Raises `LimitError` for a setting that is beyond it.
        """

    def tone(self, frequency: float, seconds: float = 0.01, meanwhile: Callable[[], object] | None = None) -> float:
        """Watch a `frequency` for so many `seconds`, and return the highest power.

        `meanwhile` is a function that is called while it watches, and that may make the tone.
        """

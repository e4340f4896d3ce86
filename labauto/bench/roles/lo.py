"""The role of `lo`: the generator of a noise receiver's mixer. It reaches no device. Powers are in dBm."""

from typing import Annotated, Protocol

from pydantic import AfterValidator, Field

from labauto.settings import Table
from labauto.units import Dbm, Hertz


def _require_rising(span: tuple[float, float]) -> tuple[float, float]:
    if not 0 < span[0] <= span[1]:
        raise ValueError('give the lowest and the highest frequency, as in ["50 GHz", "75 GHz"]')
    return span


Span = Annotated[tuple[Hertz, Hertz], AfterValidator(_require_rising)]


class Mixer(Table):
    """The bench file's `[lo.mixer]`: what lies between the generator, the noise and the receiver."""

    multiplier: Annotated[int, Field(ge=1, le=36)] = 1
    """The factor of the multiplier between the generator and the mixer."""
    lo: Span
    """Where the mixer can be pumped, after the multiplier."""
    power: Dbm
    """What the generator is to give. It never gives more."""
    passband: Span
    """Outside this nothing reaches the mixer, so an image must lie there."""
    intermediate: Span
    """The lowest and the highest frequency that the receiver may be tuned to."""
    spurs: tuple[Hertz, ...] = ()
    """Intermediate frequencies at which the receiver has a tone of its own."""
    clearance: Annotated[Hertz, Field(gt=0)] = 100e6
    """How far to stay from a spur, from the generator's own frequency, and with the image from the passband."""
    cold_source_only: bool = False
    """Only the routes `cold_source` and `calibration` lead through the mixer, so one bench serves two bands. The other
    methods calibrate the receiver on the route `direct_calibration`."""

    def lies_on(self, route: str | None) -> bool:
        """Whether the noise of this route of the switch comes through the mixer."""
        return not self.cold_source_only or route in ("cold_source", "calibration")


class LocalOscillator(Protocol):
    """What the driver of the generator that pumps a noise receiver's mixer must do."""

    mixer: Mixer
    """As the bench file describes it."""

    def generate(self, frequency: float) -> None:
        """Give the mixer's power at this frequency, before the multiplier. Raises `LimitError` if it is beyond it."""

    def switch_off(self) -> None:
        """Switch the output off. Raises `InstrumentError` unless the instrument confirms that."""

    def is_rf_on(self) -> bool:
        """Ask the instrument whether its output is on."""

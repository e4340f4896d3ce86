"""The options of the three noise extractions."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from labauto.analysis.options import Flag, Options
from labauto.extractions.small_signal.options import FetOptions
from labauto.settings import within
from labauto.units import TEMPERATURE, FrequencySweep, Hertz, Kelvin, Kind, Metres


def _in_kelvin(text: str) -> str:
    """After a flag, a bare number is in kelvin."""
    return f"{text} K" if text.strip()[-1:] in "0123456789." else text


def _gate_temperature(given: object, info: ValidationInfo) -> object:
    word = str(given).strip().lower()
    if word in ("auto", "fit", "ambient"):
        return word
    kelvin = TEMPERATURE(given, info)
    if not 0 < kelvin < 1e5:
        raise ValueError("it must be above 0 K, or one of auto, fit and ambient")
    return kelvin


def _rising(frequency: tuple[float, ...]) -> tuple[float, ...]:
    if any(lower >= higher for lower, higher in pairwise([0.0, *frequency])):
        raise ValueError("the frequencies must be above zero, and rise")
    return frequency


_DECIBELS = Kind("a ratio in dB", "0.1 dB", dict.fromkeys(("dB", "db"), "1"))
_KELVIN = Flag(metavar="K", read=_in_kelvin)
_Spread = Annotated[float, BeforeValidator(_DECIBELS), within(0, 3, "0 to 3 dB"), Flag(metavar="DB")]
_Ambient = Annotated[Kelvin, within(1, 800, "1 K to 800 K")]
_GateTemperature = Annotated[float | Literal["auto", "fit", "ambient"], BeforeValidator(_gate_temperature)]
_Frequencies = Annotated[FrequencySweep, AfterValidator(_rising)]
_Width = Annotated[Metres, within(1e-7, 1e-2, "100 nm to 10 mm")]


class CorrectionOptions(Options):
    """How raw readings are corrected. A file named here takes the place of what was stored or lies in the folder."""

    ambient: Annotated[_Ambient | None, _KELVIN] = None
    """The ambient, as 296 or 23C; by default that of the data, or 296 K."""
    input_chain: Path | None = None
    """From the noise source to the gate, in place of the stored one."""
    output_chain: Path | None = None
    """From the drain to the receiver, in place of the stored one."""
    enr: Path | None = None
    """An .enr file or a table, in place of the stored ENR."""
    enr_from: Literal["cold", "290K"] | None = None
    """Thot is T0·ENR above the cold temperature, or above 290 K."""
    cold_source: bool = False
    """Use only the cold reading through the device."""
    enr_uncertainty: _Spread = 0.07
    """The standard uncertainty of the ENR."""
    loss_uncertainty: _Spread = 0.02
    """The standard uncertainty of each chain's loss."""
    gain_uncertainty: _Spread = 0.02
    """The standard uncertainty of the device's |S21|."""
    reflection_uncertainty: Annotated[float, Field(ge=0, le=0.2), Flag(metavar="SIZE")] = 0.003
    """The standard uncertainty of each reflection."""


class YFactorOptions(CorrectionOptions):
    """The device's noise figure and gain, from Y-factor or cold-source powers.

    Example: labauto extract y-factor results.db --die=0,1 --json
    """

    kind = "y-factor"


class NoiseParametersOptions(CorrectionOptions):
    """NFmin, the best source reflection and Rn, from a source-pull or a Touchstone file's noise data.

    Example: labauto extract noise-parameters source-pull.csv --json
    """

    kind = "noise-parameters"
    de_embed: bool = False
    """Take the open and the short dummy off, with their noise."""


class NoiseSourceOptions(FetOptions, CorrectionOptions):
    """The options of every kind that fits noise sources to a FET's circuit."""

    gate_temperature: Annotated[_GateTemperature, _KELVIN] = "auto"
    """Hold Tg there; or ambient, fit, or by default auto."""
    shot: bool = False
    """Add the shot noise of the gate current."""
    channel: bool = False
    """Take (8/3)·kT·gm in place of a fitted Td."""
    noise_band: Annotated[tuple[Hertz, Hertz], AfterValidator(_rising)] | None = None
    """Fit only the noise figures in this band."""
    frequency: Annotated[_Frequencies | None, Flag(metavar="FREQUENCY")] = None
    """Where to give NFmin."""
    surface_voltage: Literal["vds", "vgs"] = "vds"
    """The voltage of the surfaces of Tg and Td."""


class NoiseModelOptions(NoiseSourceOptions):
    """The small-signal circuit with its noise temperatures, from S-parameters and noise figures.

    Example: labauto extract noise results.db --die=0,1 --save model.json
    """

    kind = "noise"
    has_model_file = True

    widths: Annotated[tuple[_Width, ...], Flag(metavar="WIDTH")] = ()
    """A unit width to give NFmin at."""

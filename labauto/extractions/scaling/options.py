"""The options of the scalable model."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from labauto.analysis.options import Flag
from labauto.extractions.noise.options import NoiseSourceOptions
from labauto.settings import within
from labauto.units import CurrentDensity, Kelvin, Volts


def _geometry(text: str) -> str:
    """It is checked now, and not after a fit that may take a minute."""
    from labauto.circuits.geometry import read_geometry

    read_geometry(text)
    return text


_Geometry = Annotated[str, AfterValidator(_geometry)]
_Temperature = Annotated[Kelvin, within(1, 800, "1 K to 800 K")]


class ScalingOptions(NoiseSourceOptions):
    """One model over size and bias, with whatever the data show of noise, temperature and process.

    Example: labauto extract scaling family --predict 4x070
    """

    kind = "scaling"
    takes_family = True
    has_model_file = True
    source_help = "A folder with subfolders such as 4x050, or a database."

    predict: Annotated[_Geometry | None, Flag(metavar="GEOMETRY")] = None
    """The size to print the model at: fingers and unit width in µm, as 4x070 or 4x070_250nm."""
    vgs: Annotated[Volts | None, Flag(metavar="VOLTS")] = None
    """The Vgs to print it at; by default that of the highest fT."""
    jd: Annotated[CurrentDensity | None, Flag(metavar="DENSITY")] = None
    """In place of Vgs: a current density, as 100mA/mm."""
    vds: Annotated[Volts | None, Flag(metavar="VOLTS")] = None
    """The Vds to print it at; by default that of the highest fT."""
    predict_temperature: Annotated[_Temperature | None, Flag(metavar="TEMPERATURE")] = None
    """The temperature to print it at, as 85C; by default that of its sizes."""
    corner: Literal["typical", "slow", "fast", "measured"] = "typical"
    """The corner to print it at; measured is the die that its sizes were measured on."""
    leave_out: Annotated[tuple[str, ...], Flag(metavar="GEOMETRY")] = ()
    """Keep a size, as 4x070, or a temperature, as 55C, out of the model, to test it on."""
    process_size: Annotated[_Geometry | None, Flag(metavar="GEOMETRY")] = None
    """The size whose spread gives the process; by default the one that is on the most dies."""
    hold_resistances: bool = False
    """Keep Rg, Rd and Rs as the single devices give them."""

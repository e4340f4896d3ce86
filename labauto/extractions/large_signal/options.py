"""The options of the large-signal extraction."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from labauto.analysis.options import Flag
from labauto.extractions.small_signal.options import FetOptions
from labauto.settings import within
from labauto.units import Kind, Metres

_RTH = Kind("a thermal resistance", "120 K/W", {"K/W": "1", "°C/W": "1", "C/W": "1", "K/mW": "1e3"})
_CTH = Kind("a heat capacity", "20 nJ/K", {"J/K": "1", "mJ/K": "1e-3", "uJ/K": "1e-6", "µJ/K": "1e-6", "nJ/K": "1e-9"})
_Rth = Annotated[float, BeforeValidator(_RTH), within(0, 1e7, "0 to 1e7 K/W")]
_Cth = Annotated[float, BeforeValidator(_CTH), within(1e-18, 1, "1e-18 to 1 J/K")]


class LargeSignalOptions(FetOptions):
    """The nonlinear electro-thermal model of a FET, from its DC and pulsed curves and its S-parameters over bias.

    Example: labauto extract large-signal results.db --die=0,1 --save hemt.json
    """

    kind = "large-signal"
    across_temperatures = True
    has_model_file = True

    rth: Annotated[_Rth | None, Flag(metavar="K/W")] = None
    """Rth, in place of what the data give; 0 for no self-heating."""
    cth: Annotated[_Cth | None, Flag(metavar="J/K")] = None
    """Cth, in place of what the data give, as in 20nJ/K."""
    scaling: Annotated[Path | None, Flag(metavar="MODEL")] = None
    """A file from `extract scaling --save`. The model then changes its size by those measured rules."""
    rth_offset: Annotated[Annotated[Metres, within(0, 0.01, "0 to 10 mm")] | None, Flag(metavar="LENGTH")] = None
    """The `a` of Rth = Rth0/(W + a), as `extract thermal-geometry` gives it. Without it, Rth scales as 1/W."""

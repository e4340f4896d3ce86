"""The options of the diode extraction."""

from typing import Annotated

from labauto.analysis.options import Options
from labauto.settings import within
from labauto.units import Amperes, SquareMetres


class DiodeOptions(Options):
    """A diode's ideality, saturation current and series resistance, from its I-V curve.

    Example: labauto extract diode junction.mdm --temperature 27C
    """

    kind = "diode"
    device_kinds = ("diode", "passive")
    currents: tuple[Amperes, Amperes] | None = None
    """The currents to fit n and Is between, such as 1nA:10uA. By default the data choose them."""
    area: Annotated[SquareMetres, within(1e-18, 1e-2, "1 nm2 to 100 cm2")] | None = None
    """The junction's area, such as 400um2, in place of the device's."""
    richardson: Annotated[float, within(0.01, 1000, "0.01 to 1000 A/(cm²·K²)")] | None = None
    """Richardson's constant in A/(cm²·K²), such as 26.4 for n-GaN. With the area, it gives a Schottky barrier."""

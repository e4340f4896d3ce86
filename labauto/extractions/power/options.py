"""The options of the power extraction."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from labauto.analysis.options import Flag, Options
from labauto.settings import within
from labauto.units import Dbm, Kind

_DECIBELS = Kind("a compression", "1 dB", dict.fromkeys(("dB", "db"), "1"))


class PowerOptions(Options):
    """P1dB, Psat, PAE, OIP3 and load-pull contours, with the large-signal model laid over them.

    Example: labauto extract power results.db --die=0,0 --report power.html
    """

    kind = "power"
    across_temperatures = True

    model_file: Annotated[Path | None, Flag("--model")] = None
    """A large-signal or a compact model, in place of the device's stored one."""
    drive: Annotated[Dbm, within(-100, 70, "-100 dBm to 70 dBm")] | None = None
    """Where to read a load-pull at equal drive, as 10dBm; by default the highest that all its loads have."""
    compression: Annotated[float, BeforeValidator(_DECIBELS), within(0.1, 20, "0.1 dB to 20 dB")] = 1.0
    """Where to read a load-pull at equal compression; by default 1 dB."""

"""The options of the TLM extraction."""

from typing import Annotated

from labauto.analysis.options import Flag, Options
from labauto.settings import within
from labauto.units import Metres

_Size = Annotated[Metres, within(1e-9, 0.1, "1 nm to 100 mm")]


class TlmOptions(Options):
    """The sheet and contact resistance of a row of resistors with different gaps, or one resistor's resistance.

    Example: labauto extract tlm results.db --die=0,0
    """

    kind = "tlm"
    reads_neighbours = True
    width: _Size | None = None
    """The width of the contacts, such as 100um, in place of the devices'."""
    gaps: Annotated[dict[str, _Size], Flag("--gap", "NAME=LENGTH")] = {}  # noqa: RUF012
    """The gap of a file or a device, such as r1.csv=5um, in place of what it states."""

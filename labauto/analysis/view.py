"""How a kind's result is shown. A view draws what was stored, and never fits or solves."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from labauto.units import show

from .blocks import Note, Section, Table, with_spread
from .sources import DeviceData
from .stored import Stored

Part = Literal["device", "points", "warnings"]


class View:
    """Turns a stored result into tables, figures and notes. Most kinds write only `sections`.

    Example:
        class OnOffView(View):
            def sections(self, stored):
                table = Table("", ["On/off"], [[f"{stored.document['on_off']:.3g}"]])
                return [Section("On/off ratio", tables=[table])]
    """

    heading: ClassVar[str] = ""
    """The heading of the page that `--report` writes, if not the kind's name."""
    place: ClassVar[int] = 100
    """Where its sections stand on a page. The lowest comes first."""
    shows: ClassVar[frozenset[Part]] = frozenset()
    """What its sections show, so that the report's general tables leave it out: its results of the whole `device`,
    those at its `points`, and its `warnings`."""
    on_every_page: ClassVar[bool] = False
    """Whether it is drawn at each of a device's temperatures, and not only at the one where it is stored."""
    counts_as_modelled: ClassVar[bool] = False
    """Whether a wafer's summary counts a device with this result as modelled."""
    first_on_maps: ClassVar[tuple[str, ...]] = ()
    """The results that a wafer's page shows at once. `Id` and `Vgs` stand for the bias."""
    best_bias_by: ClassVar[str | None] = None
    """A result. A wafer's page opens at the bias where its median is highest."""
    words: ClassVar[Mapping[str, str]] = {}
    """What a page calls its results, such as {"gm_max": "Peak gm"}."""

    def sections(self, stored: Stored) -> list[Section]:
        """Return this result's sections of the report."""
        return []

    def summary(self, stored: Stored) -> Sequence[Table | Note]:
        """Return what the terminal prints. By default it is the tables and notes of `sections`, or else the results."""
        blocks: list[Table | Note] = []
        for section in self.sections(stored):
            blocks += [*section.tables, *section.notes]
        return blocks or [_results_table(stored)]

    def before_extraction(self, data: DeviceData) -> list[Section]:
        """Return what the report shows of a device's measurements while this kind has stored nothing."""
        return []

    def held_voltages(self, name: str) -> tuple[str, ...]:
        """Name the voltages at which the result `name` holds. A figure of a whole curve has only one."""
        return ("vgs", "vds")

    def map_unit(self, name: str) -> tuple[str, float] | None:
        """Return the title of a result's wafer map, and the size of its unit in SI. With None, the values choose."""
        return None


def _results_table(stored: Stored) -> Table:
    rows = []
    for result in stored.results:
        places = []
        if result.n is not None:
            places.append(f"at point {result.n}")
        if result.frequency is not None:
            places.append(f"at {show(result.frequency, 'Hz')}")
        rows.append([result.name, with_spread(result.value, result.uncertainty, result.unit), ", ".join(places)])
    return Table(f"The results of {stored.kind}", [], rows)

"""The view of a kind that takes a few figures from each curve: a table of them, and the curves with their fits."""

from collections.abc import Mapping, Sequence
from math import floor, log10
from typing import Any, ClassVar

from labauto.analysis.blocks import Figure, Note, Section, Table, takes_prefix, with_power_of_ten, with_spread
from labauto.analysis.by_curve import Meaning
from labauto.analysis.stored import Stored
from labauto.analysis.view import View
from labauto.units import show

from .figures import Curve, fitted

Document = Mapping[str, Any]


class FitView(View):
    """A kind names its `figures`, and writes `plots`."""

    figures: ClassVar[Mapping[str, Meaning]]
    shows = frozenset({"device", "warnings"})

    def plots(self, found: Document) -> list[Figure]:
        raise NotImplementedError

    def tables(self, found: Document) -> list[Table]:
        tables = [figures_table(f"At {found['temperature']:g} K", found, found, self.figures)]
        if len(found["curves"]) > 1:
            tables.append(self.curves_table(found["curves"]))
        return tables

    def sections(self, stored: Stored) -> list[Section]:
        found = stored.document
        figures = self.plots(found)
        return [Section(self.heading, "", stored.warnings, self.tables(found), figures, reasons(found), "large")]

    def summary(self, stored: Stored) -> list[Table | Note]:
        return [*self.tables(stored.document), *reasons(stored.document)]

    def map_unit(self, name: str) -> tuple[str, float] | None:
        usual = self.figures[name].usual if name in self.figures else None
        if usual is None:
            return None
        return f"{name} ({usual[0]})", usual[1]

    def curves_table(self, curves: Sequence[Document]) -> Table:
        """A row for each curve. Its number stands for it in the plots, which take no text of the user's."""
        names = [name for name in self.figures if any(name in curve["values"] for curve in curves)]
        rows = []
        for number, curve in enumerate(curves, start=1):
            row = [f"{number}: {curve['label']}"]
            for name in names:
                if name in curve["values"]:
                    row.append(in_words(curve["values"][name], curve["uncertainty"][name], self.figures[name]))
                else:
                    row.append("–")
            rows.append(row)
        return Table("Each curve", ["curve", *names], rows)


def figures_table(caption: str, values: Document, about: Document, figures: Mapping[str, Meaning]) -> Table:
    """Each figure with its uncertainty, its meaning and the range that it rests on."""
    rows = []
    for name, meaning in figures.items():
        if name in about["uncertainty"]:
            value = in_words(values[name], about["uncertainty"][name], meaning)
            rows.append([name, value, meaning.text, _range(about["ranges"].get(name))])
    return Table(caption, ["figure", "value", "is", "taken"], rows)


def reasons(found: Document) -> list[Note]:
    """Why figures are missing, with each cause said once."""
    by_cause: dict[str, list[str]] = {}
    for name, why in found["missing"].items():
        by_cause.setdefault(why, []).append(name)
    return [Note(f"No {', '.join(names)}: {why}.") for why, names in by_cause.items()]


def in_words(value: float, spread: float, meaning: Meaning) -> str:
    """Such as "8.41 ± 0.02 fA", or "(1.20 ± 0.03)e17 cm⁻³" where no prefix serves."""
    if meaning.usual is None and takes_prefix(meaning.unit) and 1e-16 <= abs(value) < 1e15:
        return with_spread(value, spread, meaning.unit)
    unit, size = meaning.usual or (meaning.unit, 1.0)
    return with_power_of_ten(value / size, spread / size, unit)


def pairs_of(
    curves: Sequence[Document], x: str, y: str, x_size: float = 1.0, y_size: float = 1.0
) -> list[tuple[Curve, Curve]]:
    """The points `x`, `y` of each curve that has them, with its line `y_fit` over `y_fit_at`, in units of a size."""
    pairs = []
    for number, curve in enumerate(curves, start=1):
        drawn = curve["drawn"]
        if y not in drawn:
            continue
        label = f"curve {number}" if len(curves) > 1 else ""
        both = []
        for along, up in ((x, y), (f"{y}_fit_at", f"{y}_fit")):
            xs = [value / x_size for value in drawn.get(along, ())]
            ys = [value / y_size for value in drawn.get(up, ())]
            both.append(Curve(label, xs, ys))
        pairs.append((both[0], both[1]))
    return pairs


def over_decades(title: str, x_title: str, y_title: str, pairs: Sequence[tuple[Curve, Curve]], log: str) -> Figure:
    """Points with their fits, where the axes named in `log` span many decades."""
    figure = fitted(title, x_title, y_title, pairs)
    for axis in log:
        figure["layout"][f"{axis}axis"] |= {"type": "log", "exponentformat": "power"}
        values = [value for points, _ in pairs for value in getattr(points, axis) if value > 0]
        if values and 3 < max(values) / min(values) < 100:  # plotly would label these by a bare digit
            powers = range(floor(log10(min(values))), floor(log10(max(values))) + 2)
            figure["layout"][f"{axis}axis"]["tickvals"] = [m * 10.0**power for power in powers for m in (1, 2, 5)]
    return figure


def _range(span: Document | None) -> str:
    if span is None:
        return ""
    low = show(span["low"], span["unit"], 3)
    high = show(span["high"], span["unit"], 3)
    return f"at {low}" if low == high else f"from {low} to {high}"

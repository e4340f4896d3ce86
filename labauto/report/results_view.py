"""The rows of the `results` view as tables, whatever their names."""

from collections import defaultdict
from collections.abc import Sequence
from math import isfinite, nan

from labauto.analysis.blocks import Table, takes_prefix, unit_for, with_spread
from labauto.results.database import Row
from labauto.units import show

from .views import Views
from .words import is_share, words_for

Place = tuple[tuple[str, str], ...]
"""Where a figure holds: a heading and a cell for each voltage, for the frequency, and so on."""


def result_tables(results: Sequence[Row], views: Views, outdated: Sequence[str] = ()) -> list[Table]:
    """One row for each run, curve or frequency. Rows of one kind that go by the same conditions share a table.

    A result may have `about`, a `Place` that comes before its bias. The tables of `outdated` kinds are marked.
    """
    lines: dict[tuple[str, int, Place], list[Row]] = defaultdict(list)
    for row in results:
        held = views.of(row["kind"]).held_voltages(row["name"])
        lines[row["kind"], row["run_id"], _place(row, held)].append(row)
    tables: dict[tuple[str, ...], list[dict[str, str]]] = defaultdict(list)
    for (kind, _, place), line in lines.items():
        view = views.of(kind)
        caption = view.heading or kind.replace("_", " ").capitalize()
        along = [heading for heading, _ in place]
        if along and "about" not in line[0]:
            caption += f", by {' and '.join(along)}"
        if kind in outdated:
            caption += " (of earlier runs)"
        rows = tables[caption, kind, *along]
        cells = dict(place)
        for result in line:
            heading = words_for(result["name"], view)
            if heading in cells:  # one run has several values of this name
                rows.append(cells)
                cells = dict(place)
            cells[heading] = _cell(result)
        if not place and len(rows) == 1 and not cells.keys() & rows[0].keys():
            rows[0] |= cells  # figures of the whole device, though from several of its runs
        else:
            rows.append(cells)
    return [_table(key[0], rows) for key, rows in tables.items()]


def _table(caption: str, rows: Sequence[dict[str, str]]) -> Table:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    return Table(caption, headings, [[row.get(heading, "–") for heading in headings] for row in rows])


def _place(row: Row, held: Sequence[str]) -> Place:
    parts = list(row.get("about", ()))
    if row.get("label"):
        parts.append(("label", row["label"]))
    for name in held:
        voltage = row[name] if row[f"{name}_set"] is None else row[f"{name}_set"]
        if voltage is not None:
            parts.append((name.capitalize(), f"{voltage:.4g} V"))
    if row.get("vbs"):
        parts.append(("Vbs", f"{row['vbs']:.4g} V"))
    if row["frequency"] is not None:
        parts.append(("frequency", show(row["frequency"], "Hz")))
    return tuple(parts)


def _cell(row: Row) -> str:
    value = nan if row["value"] is None else row["value"]
    unit = row["unit"]
    if row["uncertainty"] is not None or not isfinite(value):
        return with_spread(value, row["uncertainty"] or 0.0, unit)
    if is_share(row["name"], unit):
        return f"{100 * value:.3g} %"
    if takes_prefix(unit):
        return show(value, unit)
    return f"{value:.4g} {unit_for(value, unit)[0]}".strip()

"""Power sweeps, two tones and load-pulls, from the JSON of `extract power`, with the model laid over each."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from math import ceil, isfinite, nan
from typing import Any

from labauto.analysis.blocks import Section, Table
from labauto.analysis.sources import DeviceData
from labauto.analysis.stored import Stored, with_nan
from labauto.analysis.view import View
from labauto.errors import ExtractionError
from labauto.report.figures import Curve, Figure, fitted, numbers
from labauto.results.database import temperatures

from .document import VERSION, as_stored
from .methods.power import power_figures
from .plane_view import INK, load_line_figures, load_plane
from .tables import Entry, figures_table, load_text, points_table, ways_of

Reading = Callable[[Entry], float]

_DRIVE = "Available power (dBm)"
_SHORT = 6
"""A table with more rows is set in two halves."""


class PowerView(View):
    heading = "Power"
    place = 50
    shows = frozenset({"points", "warnings"})
    on_every_page = True

    def summary(self, stored: Stored) -> list[Table]:
        entries = [(sweep["title"], sweep) for sweep in stored.document["sweeps"]]
        for pull in stored.document["load_pulls"]:
            entries += [(f"{pull['title']}, at {at}", way) for at, way in ways_of(pull)]
        tables = []
        for title, entry in entries:
            if "model" in entry:
                tables.append(Table(title, *figures_table(entry)))
            else:  # a prediction
                tables += [Table(title, *points_table(entry)), Table("", *figures_table(entry))]
        return tables

    def sections(self, stored: Stored) -> list[Section]:
        """One extraction holds all temperatures. Each sweep goes on the page of the temperature nearest to its own."""
        assert stored.model is not None
        if stored.model["version"] > VERSION:
            return [Section("Power", warnings=["a later labauto extracted these figures; upgrade labauto to see them"])]
        document = dict(stored.document)
        if stored.database and stored.device:
            known = temperatures(stored.database, stored.device["id"])
            for part in ("sweeps", "load_pulls"):
                document[part] = [each for each in document[part] if _nearest(known, each) == stored.temperature]
        return sections_of(document)

    def before_extraction(self, data: DeviceData) -> list[Section]:
        """Without a model, the figures are only read off the sweeps."""
        driven = [m for m in data.measurements if "p_out" in m.conditions]
        if not driven:
            return []
        try:
            return sections_of(as_stored(power_figures(driven, None, nan, 1.0))["extraction"])
        except ExtractionError:
            return []


def sections_of(document: Mapping[str, Any]) -> list[Section]:
    """Make a section for each sweep and each load-pull.

    A warning stands with the measurement whose title it begins with, and any other with the first.
    """
    whole = with_nan(document)
    sections = [*map(_sweep_section, whole["sweeps"]), *map(_pull_section, whole["load_pulls"])]
    general = [text for text in whole["warnings"] if not text.startswith(("Power sweep", "Two tones", "Load-pull"))]
    found = []
    for section in sections:
        start = f"{section.title}: "
        own = [text.removeprefix(start) for text in whole["warnings"] if text.startswith(start)]
        found.append(replace(section, warnings=general + own))
        general = []
    return found


def _nearest(known: list[float], entry: Entry) -> float:
    return min(known, key=lambda temperature: abs(temperature - entry["temperature"]))


def _sweep_section(sweep: Entry) -> Section:
    figures = list(_two_tones(sweep) if sweep["tones"] == 2 else _one_tone(sweep))
    if isinstance(sweep.get("load_lines"), Mapping):
        figures += load_line_figures(sweep["load_lines"])
    headings, lines = figures_table(sweep)
    tall = ceil(len(lines) / 2) if len(lines) > _SHORT else _SHORT
    tables = [Table("", headings, lines[i : i + tall]) for i in range(0, len(lines), tall)]
    return Section(sweep["title"], _hint(sweep), (), tables, figures)


def _pull_section(pull: Entry) -> Section:
    ways = list(ways_of(pull))
    tables = [Table(f"At {at}", *figures_table(way)) for at, way in ways]
    figures = []
    for name in ("p_out_dbm", "pae"):
        figures += [load_plane(way, name, at) for at, way in ways if name in way]
    hint = "Dots are the loads, and a star is the optimum. Contours end where the pattern does."
    if isinstance(ways[0][1]["model"], Mapping):
        hint += " Orange and dashed is the model, at the same levels. It is extrapolated at a red cross."
    return Section(pull["title"], hint, (), tables, figures)


def _hint(sweep: Entry) -> str:
    sentences = []
    if isinstance(sweep["gamma_load"][0], list):
        sentences.append(f"The load is {load_text(sweep['gamma_load'][0])}.")
    if isinstance(sweep.get("model"), Mapping):
        sentences.append("Circles are measured, and lines are the model.")
    if sweep["tones"] == 2:
        sentences.append("Powers are those of one tone.")
    return " ".join(sentences)


def _one_tone(sweep: Entry) -> Iterator[Figure]:
    def harmonic(i: int) -> Reading:
        return lambda point: (point["harmonics_dbm"][i:] or [nan])[0]

    harmonics = {f"{n}f": harmonic(n - 2) for n in range(2, 5)}
    yield _marked(_overlay("Output power", "dBm", sweep, {"": _key("p_out_dbm")}), sweep, "output")
    yield _marked(_overlay("Transducer gain", "dB", sweep, {"": _key("gain_db")}), sweep, "gain")
    if "pae_peak" in sweep:
        efficiencies = {"PAE": _key("pae", 100), "drain efficiency": _key("efficiency", 100)}
        yield _overlay("Efficiency", "%", sweep, efficiencies)
        yield _overlay("DC currents", "mA", sweep, {"Id": _key("ids", 1e3), "Ig": _key("igs", 1e3)})
    if any(isfinite(line) for point in sweep["points"] for line in point["harmonics_dbm"]):
        yield _overlay("Harmonics", "dBm", sweep, {"f": _key("p_out_dbm")} | harmonics)


def _two_tones(sweep: Entry) -> Iterator[Figure]:
    for side, name in (("low", "Lower"), ("high", "Upper")):
        lines = {"tone": _key("p_out_dbm"), "IM3": _key(f"im3_{side}_dbm"), "IM5": _key(f"im5_{side}_dbm")}
        figure = _overlay(f"{name} sideband", "dBm", sweep, lines)
        oip3 = sweep[f"oip3_{side}_dbm"]
        if isfinite(oip3):
            iip3 = oip3 - sweep["small_signal_gain_db"]
            first = next(p["p_available_dbm"] for p in sweep["points"] if isfinite(p[f"im3_{side}_dbm"]))
            x = [first, iip3, first]
            y = [oip3 - (iip3 - first), oip3, oip3 - 3 * (iip3 - first)]  # the slopes of 1 and 3 meet there
            slopes = {"x": numbers(x), "y": numbers(y), "mode": "lines", "showlegend": False, "hoverinfo": "skip"}
            figure["data"].insert(0, slopes | {"line": {"color": "#8793a0", "width": 1, "dash": "dot"}})
            figure["data"].append(_mark(iip3, oip3, f"OIP3 = {oip3:.1f} dBm", "top left") | {"cliponaxis": False})
        yield figure
    ratios: dict[str, Reading] = {f"IM3 {side}": _ratio(f"im3_{side}_dbm") for side in ("low", "high")}
    yield _overlay("IM3 against one tone", "dBc", sweep, ratios)


def _overlay(title: str, unit: str, sweep: Entry, readings: Mapping[str, Reading]) -> Figure:
    """Points of the sweep, and lines of the model if there is one. Crosses mark where a model is extrapolated."""
    lines = sweep["model"] if isinstance(sweep.get("model"), Mapping) else sweep
    drive = [point["p_available_dbm"] for point in sweep["points"]]
    pairs = []
    for label, read in readings.items():
        measured = [read(point) for point in sweep["points"]]
        if any(map(isfinite, measured)):
            modelled = [read(point) for point in lines["points"]]
            pairs.append((Curve(label, drive, measured), Curve(label, drive, modelled)))
    if not pairs:
        pairs.append((Curve("", [], []), Curve("", [], [])))
    figure = fitted(title, _DRIVE, unit, pairs)
    if len(pairs) == 1:
        points, line = figure["data"]
        points["showlegend"] = False
        if lines is sweep:
            line["line"]["color"] = points["marker"]["color"]
    outside = [i for i, point in enumerate(lines["points"]) if point.get("extrapolated") is True]
    if outside:
        x, y = zip(*((drive[i], list(line.y)[i]) for _, line in pairs for i in outside), strict=True)
        marker = {"symbol": "x-thin", "size": 5, "line": {"color": "#c0262d", "width": 1.1}}
        crosses = {"name": "extrapolated", "x": numbers(x), "y": numbers(y), "mode": "markers", "marker": marker}
        figure["data"].append(crosses)
    figure["layout"]["showlegend"] = len(pairs) > 1 or bool(outside)
    return figure


def _marked(figure: Figure, sweep: Entry, height: str) -> Figure:
    """Mark P1dB and P3dB, if the sweep reached them. `height` says what the figure shows: `gain` or `output`."""
    for name in ("p1db", "p3db"):
        drive = sweep[f"{name}_in_dbm"]
        output = sweep[f"{name}_out_dbm"]
        if not isfinite(drive):
            continue
        if height == "gain":
            figure["data"].append(_mark(drive, output - drive, f"P{name[1]}dB", "bottom left"))
        else:
            figure["data"].append(_mark(drive, output, f"P{name[1]}dB", "top left"))
    return figure


def _mark(x: float, y: float, text: str, position: str) -> dict[str, Any]:
    style = {"mode": "markers+text", "marker": {"symbol": "diamond", "size": 8, "color": INK}, "showlegend": False}
    return {"name": text, "x": numbers([x]), "y": numbers([y]), "text": [text], "textposition": position, **style}


def _key(name: str, scale: float = 1.0) -> Reading:
    return lambda point: float(scale * point[name])


def _ratio(name: str) -> Reading:
    return lambda point: float(point[name] - point["p_out_dbm"])

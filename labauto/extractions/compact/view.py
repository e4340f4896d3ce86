"""A compact model's errors and parameters, and its curves over the data."""

from collections.abc import Mapping
from math import isfinite, nan
from typing import Any

from labauto.analysis.blocks import Choice, Figure, Note, Section, Table, percent
from labauto.analysis.stored import Stored
from labauto.analysis.view import View
from labauto.report.figures import Curve, fitted

Document = Mapping[str, Any]

_ERRORS = {
    "dc_error": "Current",
    "gm_error": "gm",
    "log_error": "Current (decades)",
    "relative_error": "Current (relative)",
    "cv_error": "Capacitance",
    "s_error": "S-parameters",
}


class CompactView(View):
    heading = "Compact model"
    shows = frozenset({"device"})
    on_every_page = True
    first_on_maps = ("dc_error",)
    words = {"dc_error": "Error of the current", "gm_error": "Error of gm"}  # noqa: RUF012

    def sections(self, stored: Stored) -> list[Section]:
        found = stored.document
        hint = (
            "Each error is an rms. Those of the current, gm and capacitance are shares of the largest measured value."
        )
        choices = [Choice(device["label"], _figures(device)) for device in found["devices"]]
        return [
            Section(f"Compact model {found['module']}", hint, tables=[_errors(found)]),
            Section("The model over the data", "Circles are measured.", menu="Device", choices=choices),
            Section("Parameters", tables=[_parameters(found)], notes=_notes(found)),
        ]

    def summary(self, stored: Stored) -> list[Table | Note]:
        found = stored.document
        return [_parameters(found), *_notes(found), _errors(found)]


def _errors(found: Document) -> Table:
    names = [name for name in _ERRORS if isfinite(found[name])]
    rows = [("all the data", found)]
    for title in ("biases", "sizes"):
        if isinstance(found["left_out"][title], Mapping):
            rows.append((f"{title} left out", found["left_out"][title]))
    if len(found["devices"]) > 1:
        rows += [(device["label"], device["errors"]) for device in found["devices"]]
    cells = [[label, *(_error(name, errors.get(name, nan)) for name in names)] for label, errors in rows]
    return Table("Errors", ["", *(_ERRORS[name] for name in names)], cells, wide=True)


def _error(name: str, value: float) -> str:
    if name == "log_error" and isfinite(value):
        return f"{value:.3f}"
    return percent(value)


def _parameters(found: Document) -> Table:
    rows = []
    for name, value in found["parameters"].items():
        spread = found["uncertainty"].get(name)
        if spread is None:
            remark = "fixed"
        elif name in found["on_bound"]:
            remark = "on a bound"
        else:
            remark = f"± {spread:.2g}" if isfinite(spread) else "not determined"
        rows.append([name, f"{value:.5g}", remark])
    return Table("Parameters", ["Name", "Value", "Uncertainty"], rows)


def _notes(found: Document) -> list[Note]:
    notes = []
    if found["correlated"]:
        groups = "; ".join(", ".join(group) for group in found["correlated"])
        notes.append(Note(f"The data can hardly tell these apart: {groups}."))
    if isinstance(found["left_out"]["sizes"], Mapping):
        notes.append(Note(f"The sizes left out of the first fit: {', '.join(found['left_out']['sizes']['names'])}."))
    return notes


def _figures(device: Document) -> list[Figure]:
    figures = []
    for plot in device["plots"]:
        pairs = []
        for line in plot["lines"]:
            pairs.append((Curve(line["label"], line["x"], line["measured"]), Curve("", line["x"], line["model"])))
        for scale in plot["scales"]:
            log = "y" if scale == "log" else ""
            figures.append(
                fitted(plot["title"], plot["x_title"], plot["y_title"], pairs, log=log, legend=len(pairs) < 7)
            )
    return figures

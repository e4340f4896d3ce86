"""The large-signal model over what it was fitted to: DC curves, gm, capacitances and S-parameters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from labauto.analysis.blocks import Choice, Section, Table, percent
from labauto.analysis.stored import Stored
from labauto.analysis.view import View
from labauto.circuits.twoport import Real
from labauto.extractions.small_signal.view import element_list
from labauto.fitting.clusters import SAME_TEMPERATURE, clusters
from labauto.report.figures import Curve, Figure, complex_plane, fitted, thinned
from labauto.units import ZERO_CELSIUS, celsius, show

from .document import ELEMENTS
from .trap_view import trap_sections, trap_table

Columns = Mapping[str, Real]
"""By quantity, its value at each point."""

_HINT = "Circles are measured, and lines are the model."
_OTHER = {"vgs": "vds", "vds": "vgs"}
_LEAST_POINTS = 4
_SAME_SETTING = 0.004
"""Voltages that lie closer together than this share of their span are one setting."""
_FEW = {"vds": 9, "vgs": 4}
"""How many curves along each voltage are shown at first."""
_ABOVE_KNEE = 0.15
"""A curve along Vgs is drawn from this share of the highest Vds. Below it, Gds would dwarf that of the others."""


class _Line(NamedTuple):
    """One curve: the voltage that it holds, the voltages along it, and which points it has."""

    label: str
    x: Real
    points: np.typing.NDArray[np.intp]


class LargeSignalView(View):
    heading = "Large-signal model"
    place = 40
    counts_as_modelled = True
    words: ClassVar[Mapping[str, str]] = {
        "dc_error": "Error in Id",
        "s_error": "Error in S",
        "dc_error_left_out": "Error in Id, at biases left out",
        "s_error_left_out": "Error in S, at biases left out",
    }
    shows = frozenset({"warnings"})

    def summary(self, stored: Stored) -> list[Table]:
        fit = stored.document
        left_out = fit["left_out"]
        dc_count = len(_columns(stored, "dc")["vgs"])
        rf_count = len(_columns(stored, "rf")["vgs"])
        errors = [
            [f"Drain current, {dc_count} points", percent(fit["dc_error"]), percent(left_out["dc_error"])],
            [f"S-parameters, {rf_count} biases", percent(fit["s_error"]), percent(left_out["s_error"])],
        ]
        residue = ", ".join(f"{name} {percent(share)}" for name, share in fit["charge_residue"].items())
        facts = [["Charge residue:", residue]]
        if fit["Rth"]:
            facts.append(["Self-heating:", f"Rth {fit['Rth']:.4g} K/W, Cth {show(fit['Cth'], 'J/K')}"])
        facts += [[f"{name}:", text] for name, text in _further_parts(fit)]
        return [
            Table("Errors of the model", ["", "fitted", f"at {left_out['biases']} biases left out"], errors),
            Table("", [], facts),
            *trap_table(fit),
            element_list("Extrinsic elements", fit["extrinsic"]),
            Table("Assumed", [], [[text] for text in fit["assumptions"]]),
        ]

    def sections(self, stored: Stored) -> list[Section]:
        assert stored.model is not None
        fit = stored.document
        hint = f"{_HINT} Id is the rms miss over the highest current, and S the median error over the biases."
        warnings = fit.get("warnings", []) + [f"assumed: {text}" for text in fit.get("assumptions", ())]
        dc = _columns(stored, "dc")
        found = [Section(self.heading, hint, warnings, _tables(fit), menu="Curves", choices=_choices(dc, _dc))]
        found += trap_sections(fit, stored.model["comparison"].get("pulses", ()))
        elements = _choices(_columns(stored, "rf"), _elements)
        if elements:
            how = "Both are read from S-parameters with the model's shell taken off, as means over the lower band."
            found.append(Section("Its gm, Gds and capacitances", f"{_HINT} {how}", menu="Curves", choices=elements))
        return found + [_s_parameters(chart) for chart in stored.model["comparison"]["charts"]]


def _columns(stored: Stored, part: str) -> Columns:
    assert stored.model is not None
    return {name: np.array(values, float) for name, values in stored.model["comparison"][part].items()}


def _tables(fit: Mapping[str, Any]) -> list[Table]:
    if not fit:
        return []
    sides = {"fitted": fit, f"{fit['left_out']['biases']:g} biases left out": fit["left_out"]}
    errors = [[name, percent(side["dc_error"]), percent(side["s_error"])] for name, side in sides.items()]
    residue = fit["charge_residue"]
    tables = [
        Table("Errors", ["", "Id", "S"], errors),
        Table("What conserved charges cannot fit", list(residue), [list(map(percent, residue.values()))]),
    ]
    if fit["Rth"]:
        tables.append(Table("Self-heating", ["Rth", "Cth"], [[f"{fit['Rth']:.4g} K/W", show(fit["Cth"], "J/K")]]))
    further = dict(_further_parts(fit))
    if further:
        tables.append(Table("Further parts", list(further), [list(further.values())]))
    return tables


def _further_parts(fit: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The breakdown and the noise, in words. A result of release 0.2.0 does not mention them."""
    if "breakdown" not in fit:
        return
    paths = [
        f"{show(path['current'], 'A', 2)} to the {path['to']} at {path['voltage']:.3g} V" for path in fit["breakdown"]
    ]
    yield "Breakdown", ", ".join(paths) or "none was measured"
    error = fit["noise_error_db"]
    if error is None or np.isnan(error):
        yield "Noise", "none was measured"
    else:
        yield "Noise", f"misses the measured figures by {error:.2f} dB rms"


def _s_parameters(chart: Mapping[str, Any]) -> Section:
    """The two reflections share one figure, so that a bias takes one row."""
    frequency = np.array(chart["frequency"])
    measured = np.array(chart["s"], float) @ [1, 1j]
    model = np.array(chart["s_model"], float) @ [1, 1j]
    figures = {}
    for name, (i, j) in {"S11": (0, 0), "S22": (1, 1), "S21": (1, 0), "S12": (0, 1)}.items():
        figures[name] = complex_plane(name, frequency, measured[:, i, j], model[:, i, j], smith=i == j)
    reflections = figures["S11"]
    reflections["title"] = "S11 and S22"
    reflections["data"] += figures["S22"]["data"]
    ends = {"S11": complex(measured[-1, 0, 0]), "S22": complex(measured[-1, 1, 1])}
    labels = [{"text": name, "x": z.real, "y": z.imag, "showarrow": False, "yshift": 12} for name, z in ends.items()]
    reflections["layout"]["annotations"] = labels
    title = f"Its S-parameters at {chart['name']} error, {chart['error']:.2%}"
    hint = f"{chart['bias']}, {show(frequency[0], 'Hz')} to {show(frequency[-1], 'Hz')}."
    return Section(title, hint, figures=[reflections, figures["S21"], figures["S12"]])


def _choices(points: Columns, draw: Callable[[Columns, Real, bool], Iterator[Figure]]) -> list[Choice]:
    """A few curves and all of them, at each temperature. That with the most points comes first."""
    if not len(points["vgs"]):
        return []
    choices = []
    for chuck in sorted(clusters(points["temperature"], SAME_TEMPERATURE), key=len, reverse=True):
        for every, which in ((False, "a few"), (True, "all")):
            choices.append(Choice(f"{which}, at {_degrees(chuck)}", list(draw(points, chuck, every))))
    return [choice for choice in choices if choice.figures]


def _dc(points: Columns, chuck: Real, every: bool) -> Iterator[Figure]:
    both = 1e3 * np.array([points["ids"], points["ids_model"]])
    lines = _lines(points, chuck, "vds", every)
    if lines:
        yield _fitted(f"Output curves at {_degrees(chuck)}", "vds", "Id (mA)", _pairs(lines, both))
    lines = _lines(points, chuck, "vgs", every)
    if lines:
        yield _fitted(f"Transfer curves at {_degrees(chuck)}", "vgs", "Id (mA)", _pairs(lines, both))
        slopes = []
        for line in lines:
            middles = (line.x[1:] + line.x[:-1]) / 2
            measured, model = np.diff(both[:, line.points]) / np.diff(line.x)
            slopes.append((Curve(line.label, middles, measured), Curve(line.label, middles, model)))
        yield _fitted("DC transconductance", "vgs", "gm (mS)", slopes)


def _elements(points: Columns, chuck: Real, every: bool) -> Iterator[Figure]:
    """Against Vgs, or against Vds if only that was swept."""
    swept = "vgs" if _lines(points, chuck, "vgs", every) else "vds"
    lines = _lines(points, chuck, swept, every)
    if not lines:
        return
    for name, unit in ELEMENTS.items():
        both = np.array([points[name], points[f"{name}_model"]])
        yield _fitted(f"{name} at RF" if unit == "mS" else name, swept, unit, _pairs(lines, both))


def _lines(points: Columns, chuck: Real, swept: str, every: bool) -> list[_Line]:
    """Every curve, or a few, along the `swept` voltage, at one setting of the chuck."""
    drain = abs(points["vds"])
    least = _ABOVE_KNEE * drain.max() if swept == "vgs" and not every else 0
    here = np.flatnonzero((chuck[0] <= points["temperature"]) & (points["temperature"] <= chuck[-1]) & (drain >= least))
    if not len(here):
        return []
    along = points[f"{swept}_set"][here]
    held = points[f"{_OTHER[swept]}_set"][here]
    lines = []
    for setting in clusters(held, _SAME_SETTING * np.ptp(held)):
        own = np.flatnonzero((held >= setting[0]) & (held <= setting[-1]))
        own = own[np.argsort(along[own], kind="stable")]
        is_new_setting = np.diff(along[own], prepend=-np.inf) > _SAME_SETTING * np.ptp(along)
        own = here[own[is_new_setting]]
        x = points[swept][own]
        if len(own) >= _LEAST_POINTS and np.diff(x).all():
            lines.append(_Line(f"{round(float(np.median(setting)), 2):zg} V", x, own))
    if every or not lines:
        return lines
    longest = max(len(line.x) for line in lines)
    lines = [line for line in lines if 3 * len(line.x) >= longest]
    return [lines[i] for i in thinned(len(lines), _FEW[swept])]


def _pairs(lines: Sequence[_Line], both: Real) -> list[tuple[Curve, Curve]]:
    """`both` has the measured values in its first row, and the model's in its second."""
    return [(Curve(label, x, both[0, points]), Curve(label, x, both[1, points])) for label, x, points in lines]


def _fitted(title: str, swept: str, y_title: str, pairs: Sequence[tuple[Curve, Curve]]) -> Figure:
    figure = fitted(title, f"{swept.capitalize()} (V)", y_title, pairs, from_zero=True)
    figure["layout"]["legend"] = {"title": {"text": _OTHER[swept].capitalize()}, "tracegroupgap": 0}
    return figure


def _degrees(chuck: Real) -> str:
    return celsius(round(float(np.median(chuck)) - ZERO_CELSIUS) + ZERO_CELSIUS)

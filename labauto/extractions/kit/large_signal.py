"""A large-signal model's part of a kit: its netlists, its test benches, and its curves over the measured ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any
from warnings import catch_warnings

import numpy as np

from labauto.analysis.blocks import Choice, Note, Section, Table, percent
from labauto.analysis.kit_part import KitPart
from labauto.analysis.model_format import ModelFormat
from labauto.circuit_simulators import ngspice
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.twoport import Real
from labauto.errors import ConvergenceError, InputError, ValidityWarning
from labauto.extractions.large_signal import heading
from labauto.extractions.large_signal.extraction import own_measurements
from labauto.extractions.large_signal.methods.comparison import Comparison, compare
from labauto.extractions.small_signal.methods.fitting import model_error
from labauto.formats.models.schematic import Schematic
from labauto.readings import Measurement
from labauto.report.figures import Curve, fitted, thinned
from labauto.units import ZERO_CELSIUS

from .benches import round_frequency, write_bench
from .drawing import (
    Judges,
    at_frequencies,
    parameters_table,
    s_parameter_figures,
    shown,
    sweep_over,
    taken_evenly,
)
from .two_port import Case, Simulated

_MOST_SWEEPS = 12
_MOST_CURVES = 10
_FEWEST_POINTS = 4
_DC_POINTS = 61
_CLASS_AB = 0.3
"""The benches' quiescent current, as a share of the highest at their Vds."""


@dataclass(frozen=True)
class _Curve:
    """Measured points along one voltage: `swept` is 0 for Vgs and 1 for Vds."""

    swept: int
    points: Sequence[Measurement]

    @property
    def voltages(self) -> Real:
        """A row for Vgs, and one for Vds."""
        return np.array([(m.point.vgs, m.point.vds) for m in self.points]).T

    @property
    def temperature(self) -> float:
        return float(np.mean([m.temperature for m in self.points]))


def add_large_signal(model_format: ModelFormat[Any], model: LargeSignalModel, part: KitPart) -> None:
    """Put a large-signal model into a kit."""
    name = part.name
    what = "the large-signal model" if model.noise else "the large-signal model, WITHOUT noise,"
    part.warnings += model_format.export_spice(model, part.file(f"{name}.cir", f"{what} for ngspice"), name)
    part.warnings += model_format.export_verilog_a(model, part.file(f"{name}.va", f"{what} in Verilog-A"), name)
    with catch_warnings(action="ignore", category=ValidityWarning):  # the page shows where the model holds
        bias = _quiescent(model)
        _write_benches(model, bias, part)
        _add_sections(model, bias, part)


def _limits(model: LargeSignalModel) -> tuple[Real, Real]:
    """The lowest and the highest Vgs that were measured, and the same of Vds."""
    strips = np.array(model.region.strips)
    return np.array([strips[:, 2].min(), strips[:, 3].max()]), np.array([strips[:, 0].min(), strips[:, 1].max()])


def _quiescent(model: LargeSignalModel) -> tuple[float, float]:
    """A bias in class AB, at half of the measured Vds."""
    gate, drain = _limits(model)
    vds = round(float(max(drain, key=abs)) / 2, 1)
    vgs = np.linspace(gate[0], gate[1], 41)
    current = np.abs(model.currents(vgs, vds)[1])
    return round(float(vgs[np.argmin(np.abs(current - _CLASS_AB * current.max()))]), 2), vds


def _write_benches(model: LargeSignalModel, bias: tuple[float, float], part: KitPart) -> None:
    gate, drain = _limits(model)
    bench = partial(write_bench, part, bias=bias, celsius=model.temperature - ZERO_CELSIUS)
    bench("curves.cir", "curves.cir", "DC output curves", gate=gate.round(1), drain=drain.round(1))
    # The drive swings the gate, from a 50 Ω source, by up to a quarter of its measured range.
    most_dbm = round(10 * np.log10(1e3 * (np.ptp(gate) / 4) ** 2 / 400))
    frequency = round_frequency((model.band[0], max(model.band[0], model.band[1] / 4)))
    powers = list(range(most_dbm - 15, most_dbm + 1, 5))
    settling = 20 if model.traps else 4  # in periods; a trap that follows a peak needs a slow way back
    timing = {"frequency": frequency, "settling": settling, "periods": 20 + 5 * settling}
    bench("power.cir", "power.cir", "output power and efficiency against drive", powers=powers, **timing)
    bench("balance.sim", "verilog_a.sim", "harmonic balance in VACASK", frequency=frequency, dbm=most_dbm)


def _add_sections(model: LargeSignalModel, bias: tuple[float, float], part: KitPart) -> None:
    swap_ports = model.provenance.get("options", {}).get("swap_ports", False)
    comparison = compare(model, [m for data in part.measured for m in own_measurements(data, swap_ports)])
    errors = {number: swept[3] for number, swept in enumerate(comparison.swept)}
    drawn = [comparison.swept[number] for number in taken_evenly(list(errors), errors, _MOST_SWEEPS)]
    cases = [Case({}, model.temperature, sweep_over(np.array(model.band)), bias)]
    cases += [
        Case({}, m.temperature, sweep_over(trace.frequency), (m.point.vgs, m.point.vds)) for m, trace, *_ in drawn
    ]
    own = [_by_labauto(model, case) for case in cases]
    judges = Judges(part, has_noise=bool(model.noise))
    results = judges.run(cases, own)

    schematic = Schematic(model)
    told = Table("What its files say of it", [], [["", line] for line in _told(model, schematic)])
    hint = f"In ngspice: .include {part.name}.cir, and then X1 gate drain source {part.name}"
    part.sections += [Section("Parameters and range", hint, tables=[parameters_table(schematic.parameters), told])]
    part.sections += [judges.section(), _errors(model, comparison)]
    if comparison.dc:
        part.sections.append(_dc_section(model, comparison, part))
    if not drawn:
        figures = s_parameter_figures(cases[0].frequency, own[0].s, results[0].s)
        hint = f"NO MEASUREMENTS are shown. ○ labauto's own model  ━ {judges.drawn_by}"
        hint += f" · Vgs = {bias[0]:g} V, Vds = {bias[1]:g} V"
        part.sections.append(Section("S-parameters", hint, figures=figures, size="small"))
        return
    choices = []
    for (m, trace, *_), case, result in zip(drawn, cases[1:], results[1:], strict=True):
        modelled = at_frequencies(case.frequency, result.s, trace.frequency)
        figures = s_parameter_figures(trace.frequency, trace.s, modelled)
        error = f"error {percent(model_error(modelled, trace.s))}"
        choices.append(Choice(f"{m.point}, {m.temperature:.4g} K", figures, error))
    hint = f"○ measured  ━ {judges.drawn_by} · {shown(len(drawn), len(errors))}"
    most_gain = int(np.argmax([abs(result.s[0, 1, 0]) for result in results[1:]]))
    menu: dict[str, Any] = {"menu": "Bias", "choices": choices, "first_choice": most_gain}
    part.sections.append(Section("S-parameters", hint, size="small", **menu))


def _told(model: LargeSignalModel, schematic: Schematic) -> list[str]:
    """The heading of its netlists, less what the page has elsewhere."""
    notes = "\n".join(heading.heading(model, schematic)).replace("\n    ", " ").splitlines()
    return [note for note in notes if not note.startswith(("Parameter", "Warning", "software", "time", "dc_", "s_e"))]


def _by_labauto(model: LargeSignalModel, case: Case) -> Simulated:
    point = model.at(vgs=case.bias[0], vds=case.bias[1], temperature=case.temperature)
    if model.noise:
        return Simulated.of(point.noisy(case.frequency))
    s = point.s_parameters(case.frequency)
    return Simulated(s, np.zeros_like(s))


def _errors(model: LargeSignalModel, comparison: Comparison) -> Section:
    """As the extraction found them, or else from the measurements at hand."""
    meanings = {
        "dc_error": "DC: the rms miss of the drain current, over its highest value",
        "s_error": "S-parameters: the median error over the biases",
    }
    rows = []
    for name, meaning in meanings.items():
        error = model.extraction.get(name)
        if not (isinstance(error, float) and isfinite(error)):
            error = getattr(comparison, name)
        rows.append([meaning, percent(error)])
    note = Note("The model was fitted to these data. `labauto extract power` tests it under drive.")
    return Section("Errors against the measurements", tables=[Table("", [], rows)], notes=[note])


def _dc_section(model: LargeSignalModel, comparison: Comparison, part: KitPart) -> Section:
    groups = dict(_curves(comparison.dc))
    every = [curve for curves in groups.values() for curve in curves]
    try:
        currents = dict(zip(map(id, every), _in_ngspice(every, part), strict=True))
        drawn_by = f"{part.name}.cir in {ngspice.version()}"
    except (InputError, ConvergenceError) as error:
        currents = {}
        for curve in every:
            vgs, vds = _path(curve)
            currents[id(curve)] = model.currents(vgs, vds, curve.temperature)[1]
        drawn_by = f"labauto's own model, NOT a simulator: {error}"
    by_temperature = defaultdict(list)
    for (kelvin, swept), curves in groups.items():
        pairs = []
        for curve in curves:
            label = f"{curve.points[0].point.nominal[1 - swept]:.3g} V"
            measured = Curve(label, curve.voltages[swept], [1e3 * m.point.ids for m in curve.points])
            pairs.append((measured, Curve(label, _path(curve)[swept], 1e3 * currents[id(curve)])))
        along, held = ("Vgs", "Vds") if swept == 0 else ("Vds", "Vgs")
        by_temperature[kelvin].append(fitted(f"Ids (mA), at each {held}", f"{along} (V)", "", pairs))
    choices = [Choice(f"{kelvin} K", figures) for kelvin, figures in sorted(by_temperature.items())]
    hint = f"○ measured  ━ {drawn_by} · at most {_MOST_CURVES} curves of each kind"
    return Section("DC curves", hint, size="large", menu="Chuck", choices=choices)


def _curves(dc: Sequence[Measurement]) -> Iterator[tuple[tuple[int, int], list[_Curve]]]:
    """By temperature and by the voltage that is swept: the points that share the other voltage."""
    for kelvin in sorted({round(m.temperature) for m in dc}):
        for swept in (1, 0):
            sharing = defaultdict(list)
            for m in dc:
                if round(m.temperature) == kelvin:
                    sharing[round(m.point.nominal[1 - swept], 2)].append(m)
            curves = []
            for _, points in sorted(sharing.items()):
                if len({round(m.point.nominal[swept], 2) for m in points}) >= _FEWEST_POINTS:
                    curves.append(_Curve(swept, sorted(points, key=lambda m: m.point.nominal[swept])))
            if curves:
                yield (kelvin, swept), [curves[i] for i in thinned(len(curves), _MOST_CURVES)]


def _path(curve: _Curve) -> Real:
    """Vgs and Vds along a curve, in finer steps. The cables' resistance lets the held voltage sag a little."""
    swept = curve.voltages[curve.swept]
    rising = np.argsort(swept)
    fine = np.linspace(swept.min(), swept.max(), _DC_POINTS)
    return np.array([np.interp(fine, swept[rising], volts[rising]) for volts in curve.voltages])


def _in_ngspice(curves: Sequence[_Curve], part: KitPart) -> list[Real]:
    """The drain current along each curve's path. A sweep counts the points, and tables give their voltages."""
    paths = np.hstack([_path(curve) for curve in curves])
    circuit = [f".include {part.name}.cir", f"X1 g d 0 {part.name}", "Vcount count 0 0", "Vsense supply d 0"]
    for node, volts in zip(("g", "supply"), paths, strict=True):
        table = "\n+ ".join(f", {number}, {value:.6g}" for number, value in enumerate(volts))
        circuit.append(f"B{node} {node} 0 V = pwl(V(count){table})")
    analyses = []
    for number, curve in enumerate(curves):
        first = number * _DC_POINTS
        commands = f"option temp={curve.temperature - ZERO_CELSIUS:.6g}\ndc Vcount {first} {first + _DC_POINTS - 1} 1"
        analyses.append((commands, "i(Vsense)"))
    done = ngspice.run("\n".join(circuit), analyses, [part.folder / f"{part.name}.cir"])
    return [found["i(vsense)"] for found in done.analyses]

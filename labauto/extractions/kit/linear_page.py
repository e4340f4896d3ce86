"""A linear model's part of a kit's page: how it is used, where it holds, and how it lies over the measurements."""

from collections.abc import Sequence
from math import nan

import numpy as np

from labauto.analysis.blocks import Choice, Figure, Note, Section, Table, percent
from labauto.analysis.kit_part import KitPart
from labauto.circuits import fet
from labauto.circuits.decibels import to_db
from labauto.circuits.fet_model import Circuit, FetModel, bias_in_words
from labauto.circuits.noise import noise_factor
from labauto.circuits.twoport import Real
from labauto.extractions.small_signal.exports import ports_of
from labauto.extractions.small_signal.methods.fitting import model_error
from labauto.formats.models.netlist import Parameter
from labauto.formats.models.scalable_schematic import is_ignored, monte_carlo_die
from labauto.readings import Point
from labauto.report.figures import Curve, fitted
from labauto.units import show

from .benches import round_frequency
from .drawing import Judges, at_frequencies, parameters_table, s_parameter_figures, shown, sweep_over, taken_evenly
from .linear_benches import MONTE_CARLO_DIES, usual_bias
from .linear_evidence import Figures, Setting, Sweep, measured_noise, measured_sweeps, setting_of, what_was_measured
from .two_port import Case, Simulated

PADS_AT_THE_SOURCE = (
    "The pads' capacitances return to the source pin, since that was ground in the measurement. "
    "For a transistor inside a chip, or one whose source is not at ground, set pads=0"
)
_MOST_SWEEPS = 36
_MOST_NOISE_BIASES = 16
"""So many are simulated and drawn. The table of errors has them all."""


def add_sections(model: FetModel, parameters: Sequence[Parameter], part: KitPart) -> None:
    """Run the kit's files in the simulators that are at hand, and draw what they give."""
    sweeps = list(measured_sweeps(model, part.measured))
    noise = list(measured_noise(model)) if model.has_noise else []
    s_errors = {each: model_error(each.setting.circuit.s_parameters(each.frequency), each.s) for each in sweeps}
    nf_errors = {each: _nf_error(each) for each in noise}
    drawn_sweeps = taken_evenly(sweeps, s_errors, _MOST_SWEEPS)
    drawn_noise = taken_evenly(noise, nf_errors, _MOST_NOISE_BIASES)

    usual = model.at(geometry=model.families[0].geometry, corner="measured")
    at_usual = setting_of(model, usual.geometry, Point(usual.vgs, usual.vds, ids=usual.ids), model.measured_at)
    settings = [(at_usual, sweep_over(np.array(model.band)))]
    drawn: list[Sweep | Figures] = [*drawn_sweeps, *drawn_noise]
    settings += [(each.setting, sweep_over(each.frequency)) for each in drawn]
    cases = [_case(parameters, setting, frequency) for setting, frequency in settings]
    own = [_by_labauto(setting.circuit, frequency) for setting, frequency in settings]
    judges = Judges(part, model.has_noise)
    results = judges.run(cases, own)
    pairs = [(case.frequency, result) for case, result in zip(cases, results, strict=True)]

    usage = [parameters_table(parameters), Table("What was measured", [], what_was_measured(model))]
    ports = Note(f"{ports_of(model)}. {PADS_AT_THE_SOURCE}.")
    part.sections.append(Section("Parameters and range", _example(part.name, model), tables=usage, notes=[ports]))
    part.sections.append(judges.section())
    if sweeps or noise:
        part.sections.append(_errors(s_errors, nf_errors))
    if sweeps:
        choices = [_sweep_choice(each, *pair) for each, pair in zip(drawn_sweeps, pairs[1:], strict=False)]
        hint = f"○ measured  ━ {judges.drawn_by} · {shown(len(choices), len(sweeps))}"
        part.sections.append(Section("S-parameters", hint, size="small", menu="Sweep", choices=choices))
    else:
        figures = s_parameter_figures(cases[0].frequency, own[0].s, results[0].s)
        hint = f"NO MEASUREMENTS are shown. ○ labauto's own model  ━ {judges.drawn_by} · {at_usual}"
        part.sections.append(Section("S-parameters", hint, figures=figures, size="small"))
    if noise:
        last = pairs[-len(drawn_noise) :]
        choices = [_noise_choice(each, *pair) for each, pair in zip(drawn_noise, last, strict=True)]
        hint = f"○ measured  ━ {judges.drawn_by} · {shown(len(choices), len(noise))}"
        part.sections.append(Section("Noise", hint, menu="Noise at", choices=choices))
    if model.process:
        part.sections.append(_process(model))


def _example(name: str, model: FetModel) -> str:
    size = model.families[0].geometry
    settings = ({"nf": size.fingers, "wu": size.unit_width} if size else {}) | usual_bias(model)
    instance = " ".join([f"X1 gate drain source {name}", *(f"{key}={value:.4g}" for key, value in settings.items())])
    return f"In ngspice: .include {name}.cir, and then {instance}"


def _case(parameters: Sequence[Parameter], setting: Setting, frequency: Real) -> Case:
    size = setting.circuit.geometry
    given = {"jd": 0.0, "ids": 0.0, "typical": 0.0, **setting.bias}
    if size:
        given |= {"nf": size.fingers, "wu": size.unit_width, "lg": size.gate_length or 0.0}
    if not setting.bias:
        given = {"typical": 0.0}
    values = {each.name: given.get(each.name, each.default) for each in parameters if not is_ignored(each)}
    return Case(values, setting.circuit.temperature, frequency)


def _by_labauto(circuit: Circuit, frequency: Real) -> Simulated:
    if circuit.noise and circuit.intrinsic["gm"] + circuit.intrinsic["Cgd"]:
        return Simulated.of(circuit.noisy(frequency))
    s = circuit.s_parameters(frequency)
    return Simulated(s, np.zeros_like(s))


def _nf_error(figures: Figures) -> float:
    device = figures.setting.circuit.noisy(figures.frequency)
    return _rms(to_db(noise_factor(device.correlation, figures.gamma)) - figures.nf_db)


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _errors(s_errors: dict[Sweep, float], nf_errors: dict[Figures, float]) -> Section:
    rows = []
    measured: list[Sweep | Figures] = [*s_errors, *nf_errors]
    for device in dict.fromkeys(each.setting.device for each in measured):
        of_s = [error for each, error in s_errors.items() if each.setting.device == device] or [nan]
        of_nf = [error for each, error in nf_errors.items() if each.setting.device == device]
        row = [device, str(np.isfinite(of_s).sum()), percent(float(np.median(of_s))), percent(max(of_s))]
        row += [str(len(of_nf)), f"{np.median(of_nf):.3f} dB", f"{max(of_nf):.3f} dB"] if of_nf else ["0", "–", "–"]
        rows.append(row)
    headings = ["Device", "Sweeps", "S: median", "S: worst", "Noise biases", "NF: median", "NF: worst"]
    method = Note(
        "The error of a sweep is the mean over the four S-parameters of rms |model − measured| / max |measured|. That "
        "of a noise figure is the rms over frequency. labauto computed both at every bias, for the die that was "
        "modelled. The model was fitted to these data, unless the extraction left a device out."
    )
    return Section("Errors against the measurements", tables=[Table("", headings, rows)], notes=[method])


def _sweep_choice(sweep: Sweep, frequency: Real, result: Simulated) -> Choice:
    modelled = at_frequencies(frequency, result.s, sweep.frequency)
    figures = s_parameter_figures(sweep.frequency, sweep.s, modelled)
    return Choice(str(sweep.setting), figures, f"error {percent(model_error(modelled, sweep.s))}")


def _noise_choice(figures: Figures, frequency: Real, result: Simulated) -> Choice:
    """The source's reflection differs from point to point, so the model is also drawn at each point's own."""
    device = result.noisy
    at_points = at_frequencies(frequency, device.correlation, figures.frequency)
    modelled = to_db(noise_factor(at_points, figures.gamma))
    measured_ghz = figures.frequency / 1e9
    gigahertz = frequency / 1e9
    nothing = Curve("", [], [])

    def line(title: str, values: Real) -> Figure:
        return fitted(title, "Frequency (GHz)", "", [(nothing, Curve("", gigahertz, values))], from_zero=True)

    pair = (Curve("", measured_ghz, figures.nf_db), Curve("", *_with_gaps(measured_ghz, modelled)))
    drawn = [fitted("Noise figure at the bench's source (dB)", "Frequency (GHz)", "", [pair], from_zero=True)]
    drawn += [line("NFmin (dB)", device.parameters.nfmin_db), line("Rn (Ω)", device.parameters.rn)]
    return Choice(str(figures.setting), drawn, f"rms error {_rms(modelled - figures.nf_db):.3f} dB")


def _with_gaps(x: Real, y: Real) -> tuple[Real, Real]:
    """No line is drawn across the gap between two bands."""
    gaps = 1 + np.flatnonzero(np.diff(x) > 0.3 * np.ptp(x)) if len(x) > 5 else np.array([], int)
    return np.insert(x, gaps, nan), np.insert(y, gaps, nan)


def _process(model: FetModel) -> Section:
    assert model.process is not None
    size = model.families[0].geometry
    bias = usual_bias(model)
    spot = round_frequency(model.band)

    def figures(**place: object) -> dict[str, float]:
        circuit = model.at(geometry=size, **bias, **place)  # type: ignore[arg-type]
        found = {"Vgs (V)": circuit.vgs, "gm (mS)": 1e3 * circuit.intrinsic["gm"]}
        found["Intrinsic fT (GHz)"] = fet.intrinsic_ft(circuit.intrinsic) / 1e9
        found["|S21| (dB)"] = float(to_db(abs(circuit.s_parameters(spot)[0, 1, 0]) ** 2))
        if circuit.noise:
            found["NFmin (dB)"] = float(circuit.noisy(spot).parameters.nfmin_db[0])
        return found

    corners = [figures(corner=corner) for corner in ("slow", "typical", "fast")]
    modes = len(model.process.modes)
    dies = [figures(z=monte_carlo_die(number, modes)) for number in range(1, MONTE_CARLO_DIES + 1)]
    rows = []
    for name in corners[0]:
        spread = np.std([die[name] for die in dies], ddof=1)
        rows.append([name, *(f"{corner[name]:.4g}" for corner in corners), f"{spread:.2g}"])
    headings = ["", "Slow: corner=-1", "Typical", "Fast: corner=1", f"σ over mc=1 to {MONTE_CARLO_DIES}"]
    typical = model.at(geometry=size, **bias)  # type: ignore[arg-type]
    where = bias_in_words(typical.vgs, typical.vds, 3)
    if "jd" in bias:
        where = f"{bias['jd']:g} mA/mm and Vds = {bias['vds']:g} V"
    hint = f"{size} at {where}, and {show(spot, 'Hz')} · from {model.process.dies} dies"
    note = Note(
        f"The real die nearest to typical is {model.process.nearest_die}. labauto computed this table; the benches "
        "corners.cir and monte_carlo.cir give the same in ngspice. The spread is from die to die, and not between the "
        "transistors of one die."
    )
    return Section("Corners and statistics", hint, tables=[Table("", headings, rows)], notes=[note])

"""What a scalable model has of noise, temperature and process, beside the data that these rest on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite, nan
from typing import Any

import numpy as np

from labauto.analysis.blocks import Choice, Note, Section, Table, percent
from labauto.circuits.fet_model import Circuit, FetModel
from labauto.circuits.geometry import read_geometry
from labauto.extractions.small_signal import quantities
from labauto.report.figures import Curve, Figure, curves, fitted
from labauto.units import show

Entry = dict[str, Any]

_FIGURES = {
    "vgs": ("Vgs (V)", 1.0, 3),
    "gm": ("gm (mS)", 1e-3, 1),
    "Cgs": ("Cgs (fF)", 1e-15, 1),
    "Cgd": ("Cgd (fF)", 1e-15, 2),
    "Gds": ("Gds (mS)", 1e-3, 2),
    "ft_intrinsic": ("Intrinsic fT (GHz)", 1e9, 1),
    "Td": ("Td (K)", 1.0, 0),
    "nfmin_db": ("NFmin (dB)", 1.0, 3),
}
"""The figures of a die: the heading of each, the size of its unit, and its decimal places."""
_AGAINST_TEMPERATURE = ("vth", "ids", "gm", "Gds", "Cgs", "Cgd", "Rs", "Rd", "Td")
_NAMES = {"vth": "Threshold", "ids": "Id"}
_CELSIUS = 273.15


def part(found: Entry, key: str) -> Entry:
    """Return a part of the JSON, or an empty one if it was not measured or an earlier release stored the model."""
    return found[key] if isinstance(found.get(key), dict) else {}


def summary(found: Entry, circuit: Entry) -> list[Table | Note]:
    """For the terminal: the noise of the predicted circuit, the temperature law, and the corners."""
    blocks: list[Table | Note] = []
    if part(circuit, "noise"):
        blocks.append(_noise_table(circuit["noise"]))
    law = part(found, "temperature_law")
    if law:
        blocks += [_law_table(law), _errors_table(law)]
    process = part(found, "process")
    if process:
        blocks += [_corner_table(process), Note(_nearest(process))]
    if found.get("lacks"):
        blocks.append(Note("\n".join(map(_as_a_sentence, found["lacks"]))))
    return blocks


def _as_a_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def sections(model: FetModel, found: Entry) -> list[Section]:
    """For a page. A part that was not measured has a sentence in the place of its figures."""
    every = []
    if model.has_noise and part(found, "noise"):
        every += _noise_sections(model, found)
    if part(found, "temperature_law"):
        every.append(_temperature_section(model, found["temperature_law"]))
    if part(found, "process"):
        every.append(_process_section(found["process"]))
    if model.lacks():
        every.append(Section("Not in this model", notes=[Note(_as_a_sentence(text)) for text in model.lacks()]))
    return every


def _noise_table(noise: Entry) -> Table:
    rows = []
    for row in noise["parameters"]:
        gamma = complex(*row["gamma_opt"])
        best = f"{abs(gamma):.3f} at {np.degrees(np.angle(gamma)):.0f}°"
        numbers = [f"{row[key]:.2f}" if isfinite(row[key]) else "–" for key in ("nf50_db", "associated_gain_db")]
        rows.append([show(row["frequency"], "Hz"), f"{row['nfmin_db']:.2f}", best, f"{row['rn']:.1f}", *numbers])
    headings = ["Frequency", "NFmin (dB)", "Γopt", "Rn (Ω)", "NF50 (dB)", "Gain at Γopt (dB)"]
    return Table(f"Noise, with Tg = {noise['Tg']:.0f} K and Td = {noise['Td']:.0f} K", headings, rows)


def _noise_sections(model: FetModel, found: Entry) -> list[Section]:
    choices = []
    for device in found["devices"]:
        for temperature in sorted({each["temperature"] for each in device["noise"]}):
            there = [each for each in device["noise"] if each["temperature"] == temperature]
            for vds in dict.fromkeys(show(each["vds"], "V", 2) for each in there):
                biases = [each for each in there if show(each["vds"], "V", 2) == vds]
                label = f"{device['geometry']}, {temperature:g} K, Vds = {vds}"
                choices.append(Choice(label, [_figures_of(biases, read_geometry(device["geometry"]).width)]))
    hint = f"{found['geometry']} at Vgs = {show(found['vgs'], 'V', 3)} and Vds = {show(found['vds'], 'V', 3)}"
    figures = list(_predicted_noise(model, found))
    predicted = Section("Noise of the model", hint, tables=[_noise_table(found["noise"])], figures=figures)
    if not choices:
        return [predicted]
    hint = "○ measured  ━ the model, at the same source reflection and current density"
    return [predicted, Section("Noise figures", hint, size="large", menu="Device", choices=choices)]


def _figures_of(biases: Sequence[Entry], width: float) -> Figure:
    pairs = []
    for bias in biases:
        label = f"Vgs = {show(bias['vgs'], 'V', 3)}"
        if isfinite(bias["ids"]):
            label = f"{abs(bias['ids']) / width:.0f} mA/mm"
        rows = sorted((row["frequency"] / 1e9, row["nf_db"], row["model_db"]) for row in bias["figures"])
        gigahertz, measured, modelled = np.transpose(rows)
        pairs.append((Curve(label, gigahertz, measured), Curve(label, gigahertz, modelled)))
    worst = max(bias["error_db"] for bias in biases)
    return fitted(f"Noise figure (dB), missed by {worst:.2f} dB rms at most", "Frequency (GHz)", "", pairs)


def _predicted_noise(model: FetModel, found: Entry) -> Iterator[Figure]:
    """NFmin against unit width, and against the biases at which noise was measured."""
    geometry = read_geometry(found["geometry"])
    frequency = [row["frequency"] for row in found["noise"]["parameters"]][::2]
    family = model.families[0]

    def figure(x_title: str, x: Sequence[float], circuits: Sequence[Circuit]) -> Figure:
        table = np.transpose([circuit.noisy(frequency).parameters.nfmin_db for circuit in circuits])
        lines = [Curve(show(f, "Hz"), x, nfmin_db) for f, nfmin_db in zip(frequency, table, strict=True)]
        return curves("NFmin of the model (dB)", x_title, "", lines)

    widths = sorted({device["unit_width"] for device in found["devices"]})
    if len(widths) > 1:
        widths = np.geomspace(widths[0], widths[-1], 9).tolist()
        sizes = [replace(geometry, unit_width=width) for width in widths]
        circuits = [model.at(geometry=size, vgs=found["vgs"], vds=found["vds"]) for size in sizes]
        yield figure("Unit width (µm)", [1e6 * width for width in widths], circuits)
    currents = [abs(core.ids) for core in family.noise]
    if family.geometry and np.isfinite(currents).all() and max(currents) > 1.2 * min(currents):
        densities = (np.linspace(min(currents), max(currents), 9) / family.geometry.width).tolist()
        circuits = [model.at(geometry=geometry, jd=jd, vds=found["vds"]) for jd in densities]
        yield figure("Current density (mA/mm)", densities, circuits)


def _law_table(law: Entry) -> Table:
    """The slope of x = ln(T/T0) is the change for each kelvin, times T0."""
    rows = []
    for name, slope in law["terms"][0].items():
        unit, size = ("mV/K", 1e3) if name == "vth" else ("%/K", 100)
        scale = size / law["reference"]
        doubt = law["uncertainty"].get(name, nan)
        text = f"{scale * slope:+.3f} ± {scale * doubt:.3f} {unit}"
        if not isfinite(doubt) or (name == "Tg" and slope == 1):
            text = "follows the ambient"
        rows.append([_NAMES.get(name, quantities.symbol(name)), text])
    return Table(f"Change with temperature, at {law['reference']:g} K and equal Vgs − Vth", [], rows)


def _errors_table(law: Entry) -> Table:
    rows = []
    for temperature in sorted({device["temperature"] for device in law["devices"]}):
        for left_out in (False, True):
            there = [d for d in law["devices"] if (d["temperature"], d["left_out"]) == (temperature, left_out)]
            if there:
                worst = percent(max(device["error"] for device in there))
                rows.append([f"{temperature:g} K", str(len(there)), worst, "left out" * left_out])
    return Table("", ["temperature", "devices", "worst error", ""], rows)


def _temperature_section(model: FetModel, law: Entry) -> Section:
    """Each device is shown from its own value at the model's temperature, or at the nearest to that."""
    known = [device["temperature"] for device in law["devices"]]
    kelvin = np.linspace(min(known), max(known), 15)
    modelled = [model.change(temperature, typical=0.0) for temperature in kelvin]
    figures = []
    for name in _AGAINST_TEMPERATURE:
        if name not in law["terms"][0] and name not in ("vth", "Td"):
            continue
        showing = [device for device in law["devices"] if name in device["change"]]
        changes = []
        for device in showing:
            own = [d for d in showing if (d["die"], d["geometry"]) == (device["die"], device["geometry"])]
            origin = min(own, key=lambda d: abs(d["temperature"] - law["reference"]))
            from_the_law = model.change(origin["temperature"], typical=0.0)[name]
            changes.append(device["change"][name] - origin["change"][name] + from_the_law)
        if len({device["temperature"] for device in showing}) > 1:
            celsius = [device["temperature"] - _CELSIUS for device in showing]
            points = Curve("", celsius, _shown(name, changes), flagged=[device["left_out"] for device in showing])
            line = Curve("", kelvin - _CELSIUS, _shown(name, [change[name] for change in modelled]))
            title = f"{_NAMES.get(name, name)} ({'mV' if name == 'vth' else '%'})"
            figures.append(fitted(title, "Temperature (°C)", "", [(points, line)]))
    hint = f"The change from {law['reference']:g} K, at equal Vgs − Vth · ○ each device  ━ the model"
    return Section("Temperature", hint, tables=[_law_table(law), _errors_table(law)], figures=figures, size="small")


def _shown(name: str, changes: Sequence[float]) -> Any:
    if name == "vth":
        return 1e3 * np.array(changes)
    return 100 * np.expm1(changes)


def _corner_table(process: Entry) -> Table:
    rows = []
    for name, deviation in process["deviation"].items():
        heading, size, places = _FIGURES[name]
        if name == "nfmin_db":
            heading = f"NFmin at {show(process['frequency'], 'Hz')} (dB)"
        values = [*(process["corners"][corner][name] for corner in ("slow", "typical", "fast")), deviation]
        rows.append([heading, *(f"{value / size:.{places}f}" for value in values)])
    bias = f"Vds = {show(process['vds'], 'V', 3)}"
    if isfinite(process["ids"]):
        bias += f" and {show(process['ids'], 'A', 3)}"
    return Table(f"Process of {process['geometry']}, at {bias}", ["", "slow", "typical", "fast", "σ"], rows)


def _nearest(process: Entry) -> str:
    return f"Of {process['count']} dies, the nearest to typical is {process['nearest_die']}"


def _process_section(process: Entry) -> Section:
    rows = []
    for name in _AGAINST_TEMPERATURE:
        if name in process["entries"]:
            unit, size = ("mV", 1e3) if name == "vth" else ("%", 100)
            deviations = [process["entries"][name][key] for key in ("observed", "scatter", "process")]
            rows.append([f"{_NAMES.get(name, name)} ({unit})", *(f"{size * each:.2f}" for each in deviations)])
    headings = ["", "as measured", "of the measurement", "of the process"]
    spread = Table("Standard deviation, at equal Vgs − Vth", headings, rows)
    figures = []
    for name in ("vgs", "Cgs", "ft_intrinsic", "nfmin_db"):
        if name in process["deviation"]:
            figures.append(_against_gm(process, name))
    hint = f"{_nearest(process)} · ○ each die  ━ from the slow corner to the fast one"
    if any(die["outlier"] for die in process["dies"]):
        hint += "  ✕ left out"
    return Section("Process", hint, tables=[_corner_table(process), spread], figures=figures, size="small")


def _against_gm(process: Entry, name: str) -> Figure:
    heading, size, _ = _FIGURES[name]

    def curve(entries: Sequence[Entry]) -> Curve:
        return Curve("", [1e3 * each["gm"] for each in entries], [each[name] / size for each in entries])

    dies = replace(curve(process["dies"]), flagged=[die["outlier"] for die in process["dies"]])
    corners = curve([process["corners"][corner] for corner in ("slow", "typical", "fast")])
    return fitted(heading, _FIGURES["gm"][0], "", [(dies, corners)])

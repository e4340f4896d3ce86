"""The thermal extraction: its options, and its model as JSON and as rows of the `results` view."""

from dataclasses import fields, is_dataclass, replace
from math import isfinite, log, log10
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from labauto.errors import ExtractionError, InputError
from labauto.extraction.thermal import ThermalModel, thermal_model
from labauto.extraction.thermal_chuck import celsius
from labauto.extraction.thermal_fits import MOST_SECTIONS
from labauto.readings import Measurement
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location, is_database, path_of
from labauto.settings import dotted, within
from labauto.units import Seconds, show

from .extraction import Extraction
from .sources import DeviceData, Selection
from .thermal_files import read_thermal_files
from .thermal_stack import Stack, read_stack

UNITS = {"Rth": "K/W", "Cth": "J/K", "tau_th": "s"}
_LAG_ROWS = {"gate_lag": ("gate_lag", ""), "drain_lag": ("drain_lag", ""), "ron": ("dynamic_ron", "Ω")}
_Time = Annotated[Seconds, within(1e-10, 1, "0.1 ns to 1 s")]


class Thermal(Extraction[ThermalModel]):
    kind = "thermal"
    across_temperatures = True
    sample_time: _Time | None = None
    """From a pulse's edge to the middle of its sampling window, in place of what the data say."""
    tau_th: _Time | None = None
    """For the correction of the pulsed Rth, in place of what the data give."""
    sections: int | None = Field(default=None, ge=1, le=MOST_SECTIONS)
    stack: Stack | None = None

    def model(self, data: DeviceData) -> ThermalModel:
        model = thermal_model(data.measurements, self.sample_time, self.tau_th, self.sections)
        warnings, estimate = data.warnings + model.warnings, None
        try:
            estimate = self.stack.estimate(data.device) if self.stack else None
        except ExtractionError as error:
            warnings.append(f"3-D estimate: {error}")
        simulated = bool(data.device and data.device["simulated"])
        return replace(model, warnings=warnings, estimate=estimate, simulated=simulated)

    def document(self, model: ThermalModel) -> dict[str, Any]:
        return dict(plain(model))

    def findings(self, model: ThermalModel) -> Findings:
        """`Rth` is the best value, which the `points` view takes for the channel's temperature."""
        crossing = model.pulsed.crossings[0].pulsed.measurements[0] if model.pulsed else None
        sweep, droop = (method.measurement if method else None for method in (model.ac, model.transient))
        first: Measurement = sweep or crossing or droop or model.lag[0].curve.measurements[0]
        results = []
        for part, at, names in (
            (model, first, {name: name for name in UNITS}),
            (model.ac, sweep, {"Rth": "Rth_ac", "Cth": "Cth_ac"}),
            (model.pulsed, crossing, {"Rth": "Rth_pulsed", "Rth_corrected": "Rth_corrected"}),
            (model.transient, droop, {"Cth": "Cth_transient"}),
            (model.estimate, first, {"Rth": "Rth_estimate"}),
        ):
            if part and at:
                results += [
                    Result(name, getattr(part, key), UNITS.get(key, "K/W"), at.run_id, None, part.uncertainty[key])
                    for key, name in names.items()
                ]
        for lag in model.lag:
            at = min(lag.curve.measurements, key=lambda m: abs(m.point.vds - lag.vds))
            results += [
                Result(name, getattr(lag, key), unit, at.run_id, at.n, lag.uncertainty[key])
                for key, (name, unit) in _LAG_ROWS.items()
            ]
        method = "+".join(name for name in ("ac", "pulsed", "transient") if getattr(model, name)) or "lag"
        return Findings(method, [result for result in results if isfinite(result.value)], model.warnings)

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if is_database(source):
            return super()._read_one(source, selection)
        if selection != Selection():
            raise InputError(f"{source} is no database, so there is nothing to select from; leave the selection out")
        return read_thermal_files(path_of(source))


def plain(value: Any) -> Any:
    """A model without the data that it keeps for figures."""
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value) if each.repr}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def figure(part: Any, name: str, unit: str) -> str:
    """One of a model's numbers with its uncertainty, such as "18.25 ± 0.27 nJ/K"."""
    value, spread = getattr(part, name), part.uncertainty[name]
    if not isfinite(value):
        return "–"
    if not unit:
        return f"{value:.3f} ± {spread:.3f}"
    number, _, prefixed = show(value, unit).partition(" ")
    scale = 1000.0 ** round(log(value / float(number), 1000)) if value and prefixed else 1.0
    decimals = max(0, 3 - int(log10(max(abs(value) / scale, 1))))
    return f"{value / scale:.{decimals}f} ± {spread / scale:.{decimals}f} {prefixed or unit}"


def side_by_side(model: ThermalModel) -> list[list[str]]:
    """A row for each method: its name, Rth, Cth and τth, and what they rest on."""

    def row(title: str, part: Any, basis: str, rth: str = "Rth") -> list[str]:
        names = {rth if name == "Rth" else name: unit for name, unit in UNITS.items()}
        return [title, *(figure(part, *each) if each[0] in part.uncertainty else "" for each in names.items()), basis]

    rows = []
    if ac := model.ac:
        bias = f"Vgs = {ac.vgs:.3g} V, Vds = {ac.vds:.3g} V, {celsius(ac.temperature)}"
        rows.append(row("AC conductance", ac, f"{bias}; plateau from {show(ac.plateau[0], 'Hz', 2)}"))
    if pulsed := model.pulsed:
        rows.append(
            row("pulsed, as it is", pulsed, f"{len(pulsed.crossings)} crossing{'s' * (len(pulsed.crossings) > 1)}")
        )
        if isfinite(pulsed.Rth_corrected):
            basis = f"{100 * pulsed.heated:.1f} % heated at {show(pulsed.sample_time, 's', 3)}"
            rows.append(row("pulsed, corrected", pulsed, basis, "Rth_corrected"))
    if droop := model.transient:
        rows.append(
            row("transient", droop, f"Id droops by {100 * droop.droop:.1f} % in {show(droop.time[-1], 's', 2)}")
        )
    if estimate := model.estimate:
        rows.append(row("3-D estimate", estimate, f"the layer stack; {show(estimate.Rth_peak, 'K/W')} at the peak"))
    return [*rows, row("best", model, "the measurements together")]


def extract_thermal(
    source: Location,
    *,
    sample_time: float | str | None = None,
    tau_th: float | str | None = None,
    sections: int | None = None,
    stack: Path | str | None = None,
    lot: str | None = None,
    wafer: str | None = None,
    die: tuple[int, int] | None = None,
    device: str | None = None,
    simulated: bool | None = None,
    store: bool = False,
) -> ThermalModel:
    """The thermal model from a folder of files, or from one device of a results database at all its temperatures.

    `stack` is the file of a layer stack, for the 3-D estimate. `lot`, `wafer`, `die`, `device` and `simulated` select
    the device, and `store` writes the model back.
    """
    layers = None if stack is None else read_stack(Path(stack))
    options = {"sample_time": sample_time, "tau_th": tau_th, "sections": sections, "stack": layers}
    extraction = Thermal.read(options, dotted, in_file=False)
    return extraction.one(source, Selection(lot, wafer, die, device, simulated), store)

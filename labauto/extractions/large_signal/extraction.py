"""The large-signal extraction: its model as JSON and as rows of the `results` view."""

import re
from collections import Counter
from dataclasses import replace
from math import isfinite, nan
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from labauto.analysis.extraction import Extraction
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.marks import characteristic, declared
from labauto.analysis.models import load_model
from labauto.analysis.sources import DeviceData
from labauto.analysis.stored import Stored
from labauto.circuits.fet_model import FetModel
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.errors import ExtractionError, InputError
from labauto.extractions.noise.extraction import Noise
from labauto.extractions.noise.gathering import spectra_in
from labauto.extractions.power.columns import is_under_drive
from labauto.extractions.small_signal.methods.model import SmallSignalModel
from labauto.extractions.small_signal.points import to_model
from labauto.fitting.clusters import chuck_settings
from labauto.readings import Measurement
from labauto.readings.pulsed import is_pulsed
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location, is_database, path_of
from labauto.selection import Selection
from labauto.settings import MisplacedError

from .document import comparison_document, pulses_document, traps_document
from .methods.comparison import compare
from .methods.heating import find_heating
from .methods.model import LargeSignalFit, large_signal, require_currents
from .methods.noise import with_noise, with_slow_noise
from .methods.scaling import require_scalable, with_scaling
from .methods.shell import small_signal_for
from .model_format import NONLINEAR
from .options import LargeSignalOptions
from .view import LargeSignalView

_OF_BIASES = re.compile("ends on a bound at|the device is passive at")
"""The elements at each bias only start the fit, which wants pinched-off ones too. These do not concern the model."""


class LargeSignal(LargeSignalOptions, Extraction[LargeSignalFit]):
    view = LargeSignalView()
    model_format = NONLINEAR
    _scalable: FetModel | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _read_scaling(self) -> Self:
        """Now, so that a campaign does not learn of a fault in the file after the first device."""
        if self.scaling is None:
            return self
        try:
            self._scalable = load_model(self.scaling)
        except InputError as error:
            raise MisplacedError(str(error), "scaling") from error
        if not isinstance(self._scalable, FetModel) or not any(family.rules for family in self._scalable.families):
            remedy = "make one with `labauto extract scaling --save`"
            raise MisplacedError(f"{self.scaling} is no scalable model; {remedy}", "scaling")
        return self

    def model(self, data: DeviceData) -> LargeSignalFit:
        require_scalable(data.geometry, self._scalable, self.rth_offset)
        own = own_measurements(data, self.swap_ports)
        require_currents(own)
        small = self._small_signal(data)
        conductance = _of("ac_conductance", data)
        gummel = _of("gummel", data)
        breakdown = [m for m in data.measurements if m.conditions.get("sequence") == "breakdown"]
        heating = find_heating(own + conductance, self.rth, self.cth)
        fit = large_signal(own, small, heating, gummel, breakdown)
        fit, noise_points = self._with_noise(fit, data)

        warnings = _left_out(own, data)
        warnings += [f"small-signal: {warning}" for warning in small.warnings if not _OF_BIASES.search(warning)]
        further = [m for m in noise_points if m not in own]
        used = replace(data, measurements=own + conductance + gummel + breakdown + further)
        model = replace(fit.model, geometry=data.geometry, provenance=self.provenance_of(used))
        model = with_scaling(model, self._scalable, self.rth_offset)
        return replace(fit, model=model, warnings=fit.warnings + warnings)

    def stamped(self, model: LargeSignalFit, data: DeviceData) -> LargeSignalFit:
        """The circuit travels without the fit, so it carries the fit's errors and warnings itself."""
        fit = super().stamped(model, data)
        return replace(fit, model=replace(fit.model, extraction=self.document(fit)))

    def document(self, model: LargeSignalFit) -> dict[str, Any]:
        found = model.model
        heating = found.heating
        tau = float(np.dot(heating.network.shares, heating.network.taus))
        return {
            "dc_error": model.dc_error,
            "s_error": model.s_error,
            "left_out": model.left_out,
            "charge_residue": model.charge_residue,
            "assumptions": model.assumptions,
            "warnings": model.warnings,
            "simulated": model.simulated,
            "Rth": heating.Rth,
            "Cth": tau / heating.Rth if heating.Rth else nan,
            "extrinsic": found.extrinsic,
            "pads": found.topology.pads,
            "lags": dict(vars(found.lags)),
            "traps": traps_document(model.traps),
            "pulse_error": model.traps.error,
            "breakdown": [dict(vars(path)) for path in found.breakdown],
            "noise_error_db": model.noise_error_db,
        }

    def findings(self, model: LargeSignalFit) -> Findings:
        figures = {"dc_error": model.dc_error, "s_error": model.s_error}
        figures |= {f"{name}_left_out": model.left_out[name] for name in figures}
        run = model.comparison.swept[0][0].run_id
        results = [Result(name, value, "", run) for name, value in figures.items() if isfinite(value)]
        stored = NONLINEAR.to_document(model.model)
        stored["comparison"] = comparison_document(model.model, model.comparison)
        stored["comparison"]["pulses"] = pulses_document(model.traps)
        return Findings("table", results, model.warnings, model=stored)

    @classmethod
    def kept_model(cls, model: LargeSignalFit) -> LargeSignalModel:
        return model.model

    @classmethod
    def brought_up_to_date(cls, stored: Stored) -> Stored:
        """Release 0.2.0 stored only the model, so that is solved again at the points of its runs."""
        if stored.model is None or "comparison" in stored.model:
            return stored
        model = NONLINEAR.from_document(stored.model, "the stored model")
        swap_ports = model.provenance.get("options", {}).get("swap_ports", False)
        data = DeviceData("", stored.read_measurements(), stored.device)
        comparison = comparison_document(model, compare(model, own_measurements(data, swap_ports)))
        return replace(stored, model={**stored.model, "comparison": comparison})

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        data = super()._read_one(source, selection)
        if is_database(source) or not path_of(source).is_dir():
            return data
        return Noise().with_its_folder(data, path_of(source))

    def _with_noise(self, fit: LargeSignalFit, data: DeviceData) -> tuple[LargeSignalFit, list[Measurement]]:
        """Add noise to the fit, if any was measured. Also return the points that it rests on."""
        warnings: list[str] = []
        assumptions = list(fit.assumptions)
        spectra, slow = spectra_in(data, warnings)
        found = Noise(swap_ports=self.swap_ports).noise_in(data, slow, warnings)
        sweeps = found.sweeps if found else []
        model, error = with_noise(fit.model, sweeps, fit.has_gate_current, assumptions, warnings)
        used = [sweep.measurement for sweep in sweeps]
        if slow and model.noise:
            model = with_slow_noise(model, slow, spectra)
            used += spectra
        elif slow:
            warnings.append("without noise figures the model has no noise, so the low-frequency spectra are left out")
        warnings = fit.warnings + [f"noise: {warning}" for warning in dict.fromkeys(warnings)]
        return replace(fit, model=model, noise_error_db=error, assumptions=assumptions, warnings=warnings), used

    def _small_signal(self, data: DeviceData) -> SmallSignalModel:
        """At the temperature that has the most S-parameters."""
        offered = characteristic(data.measurements)
        if not (swept := chuck_settings(m for m in offered if m.trace and not m.structure)):
            raise ExtractionError("a large-signal model needs S-parameters over bias; add cold and hot points")
        most = max(swept, key=len)
        there = [m for m in offered if m.structure or most[0] - 1 <= m.temperature <= most[-1] + 1]
        kept, warnings = to_model(replace(data, measurements=there, device=data.device or {}, warnings=[]))
        small = small_signal_for(kept, self.options_for(data))
        return replace(small, warnings=warnings + small.warnings)


@keywords_of(LargeSignal)
def extract_large_signal(source: Location, **keywords: Any) -> LargeSignalFit:
    """Extract the nonlinear model from a file, a folder, or one device of a database at all its temperatures.

    `lot`, `wafer`, `die`, `device` and `simulated` select that device, and `store` writes the result back.
    The other keywords are `rth`, `cth`, `scaling`, `rth_offset`, and the options of `extract_small_signal`.

    Example: `extract_large_signal("results.db", die=(0, 0)).model.at(vgs=-1.5, vds=8).ids`
    """
    return extract(LargeSignal, source, keywords)


def _left_out(own: list[Measurement], data: DeviceData) -> list[str]:
    """Warnings of the points that the model does not rest on."""
    flags = Counter(flag for m in own if not m.trace for flag in m.point.flags)
    warnings = [f"DC and pulsed points flagged {flag} are left out: {n}" for flag, n in sorted(flags.items())]
    driven = sum(map(is_under_drive, data.measurements))
    if driven:
        warnings.append(f"points with an RF output power are no DC curves, and are left out: {driven}")
    return warnings


def own_measurements(data: DeviceData, swap_ports: bool) -> list[Measurement]:
    """The transistor's curves, sweeps and pulses. Points under RF drive are none of these."""
    data = replace(data, measurements=[m for m in data.measurements if not is_under_drive(m)])
    pulses = [m for m in data.measurements if is_pulsed(m) and declared(m) == "all"]
    steady = to_model(replace(data, device=data.device or {}))[0]
    turned = [replace(m, trace=replace(m.trace, s=m.trace.s[:, ::-1, ::-1])) if m.trace else m for m in steady]
    return (turned if swap_ports else steady) + pulses


def _of(sequence: str, data: DeviceData) -> list[Measurement]:
    return [m for m in data.measurements if m.conditions.get("sequence") == sequence and declared(m) == "dc"]

"""The extraction of one model over size, bias, noise, temperature and process."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from labauto.analysis.family import Family, FamilyExtraction
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData
from labauto.analysis.stored import as_json
from labauto.circuits.fet_model import Circuit, FetModel
from labauto.circuits.geometry import Geometry, geometry_in, read_geometry
from labauto.errors import ExtractionError, InputError
from labauto.extractions.noise.gathering import NoiseFitting, for_the_circuit, spectra_in
from labauto.extractions.small_signal.model_format import LINEAR
from labauto.extractions.small_signal.points import to_model
from labauto.formats.measurements.bias_notes import temperatures_in_name
from labauto.results.logbook import Findings, Result
from labauto.results.storage import Location
from labauto.selection import Selection

from .document import document, prediction
from .methods.process import FEWEST_DIES
from .methods.samples import Sample
from .methods.whole import Choices, WholeModel, whole_model
from .options import ScalingOptions
from .sources import Devices, read_devices
from .view import ScalingView


class Scaling(ScalingOptions, NoiseFitting[WholeModel], FamilyExtraction[WholeModel]):
    view = ScalingView()
    model_format = LINEAR
    joins_dies_from = FEWEST_DIES

    def family_model(self, family: Family) -> WholeModel:
        assert isinstance(family, Devices)
        if self.bounds:
            raise InputError("a family's elements can be fixed, but not bounded")
        samples = [self._sample(die, data) for die, data in zip(family.dies, family.members, strict=True)]
        samples = [sample for sample in samples if sample.hot] or samples
        return whole_model(samples, self._choices(samples))

    def stamped(self, model: WholeModel, data: DeviceData) -> WholeModel:
        model = super().stamped(model, data)
        fet = replace(model.fet, provenance=self.provenance_of(data))
        return replace(model, fet=fet)

    def document(self, model: WholeModel) -> dict[str, Any]:
        return document(model, self._predicted(model), self.frequency)

    def findings(self, model: WholeModel) -> Findings:
        results = []
        if model.gate_length:
            runs = [run for source in model.fet.provenance["sources"] for run in source["runs"]]
            for name, unit in (("exponent", ""), ("vsat", "m/s")):
                results.append(Result(name, model.gate_length[name], unit, next(iter(runs), None)))
        stored = LINEAR.to_document(self.kept_model(model))
        stored["predicted"] = as_json(prediction(model, self._predicted(model), self.frequency))
        return Findings(self.kind, results, model.warnings, model=stored)

    @classmethod
    def kept_model(cls, model: WholeModel) -> FetModel:
        return replace(model.fet, extraction=document(model, model.fet.at()))

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        return read_devices(source, selection, self.with_its_folder)

    def _sample(self, die: str, data: DeviceData) -> Sample:
        assert data.geometry is not None
        warnings = list(data.warnings)
        try:
            noise = self.noise_in(data, spectra_in(data, warnings)[1], warnings)
            measurements, left_out = to_model(for_the_circuit(data))
        except ExtractionError as error:
            raise ExtractionError(f"{data.label}: {error}") from error
        options = self.options_for(data)
        name = data.device["name"] if data.device else ""
        return Sample(die, data.geometry, data.temperature, measurements, options, noise, warnings + left_out, name)

    def _predicted(self, model: WholeModel) -> Circuit:
        bias: dict[str, Any] = {"vgs": self.vgs, "vds": self.vds, "jd": self.jd}
        return model.fet.at(geometry=self.predict, temperature=self.predict_temperature, corner=self.corner, **bias)

    def _choices(self, samples: Sequence[Sample]) -> Choices:
        sizes = []
        temperatures = []
        for name in self.leave_out:
            if geometry_in(name) or not temperatures_in_name(name):
                sizes += _sizes_named(name, samples, "to leave out")
                continue
            temperatures += temperatures_in_name(name)[-1:]
            if not any(sample.is_at(temperatures[-1]) for sample in samples):
                known = ", ".join(f"{kelvin:g} K" for kelvin in sorted({sample.temperature for sample in samples}))
                raise InputError(f"nothing was measured at {name}, so it cannot be left out; choose from {known}")
        process_size = None
        if self.process_size:
            process_size = _sizes_named(self.process_size, samples, "to take the process from")[0]
        return Choices(sizes, temperatures, self.hold_resistances, process_size)


def _sizes_named(name: str, samples: Sequence[Sample], purpose: str) -> list[Geometry]:
    """A name without a gate length stands for every length."""
    wanted = read_geometry(name)
    known = list(dict.fromkeys(sample.geometry for sample in samples))
    named = [each for each in known if wanted in (each, replace(each, gate_length=None))]
    if not named:
        raise InputError(f"there is no {wanted} {purpose}; choose from {', '.join(map(str, known))}")
    return named


@keywords_of(Scaling)
def extract_scaling(source: Location, **keywords: Any) -> WholeModel:
    """Extract one model over size and bias, with the noise, the temperatures and the dies that the source has.

    The source is a database, or a folder with a subfolder for each size. `lot`, `wafer`, `die`, `simulated` and
    `temperature` narrow it, and `store` writes the model back. The other keywords are the options of a campaign file.

    Example: `extract_scaling("family", leave_out=["4x070"]).fet.at(geometry="4x070")`
    """
    return extract(Scaling, source, keywords)

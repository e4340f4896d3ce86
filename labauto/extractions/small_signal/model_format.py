"""The file of a linear model, and its exports. The noise model and the scalable model have the same."""

from collections.abc import Collection, Iterator, Mapping
from math import isfinite, nan
from pathlib import Path
from typing import Any, Protocol, TypeVar

from labauto.analysis.kit_part import KitPart
from labauto.analysis.model_format import ModelFormat
from labauto.circuits import fet
from labauto.circuits.fet_model import FetModel
from labauto.circuits.fet_variation import variation_faults
from labauto.circuits.noise_fet import SOURCES
from labauto.errors import InputError

from .exports import as_mdif, as_subcircuit, as_touchstone


class _HasAShell(Protocol):
    @property
    def topology(self) -> fet.Topology: ...


M = TypeVar("M", bound=_HasAShell)


class ShellFormat(ModelFormat[M]):
    """The file of a model that has a FET's shell. Version 2 adds the `extras` of its topology.

    A model without extras is written as version 1, which every release can read.
    """

    version = 2

    def to_document(self, model: M) -> dict[str, Any]:
        document = super().to_document(model)
        if not model.topology.extras:
            del document["topology"]["extras"]
            document["version"] = 1
        return document

    def from_document(self, document: Any, where: str) -> M:
        if isinstance(document, Mapping) and document.get("version") == 1:
            document = {**document, "version": self.version}
        return super().from_document(document, where)


class LinearFormat(ShellFormat[FetModel]):
    name = "labauto-model"
    model_type = FetModel
    nature = "linear"

    def to_document(self, model: FetModel) -> dict[str, Any]:
        """Version 3 adds temperature and process. A release that would pass over them must refuse the file."""
        document = super().to_document(model)
        for key in ("temperature", "temperature_law", "process"):
            if document[key] is None:
                del document[key]
        if model.temperature_law or model.process:
            document["version"] = 3
        return document

    def from_document(self, document: Any, where: str) -> FetModel:
        if isinstance(document, Mapping) and document.get("version") == 3:
            document = {**document, "version": self.version}
        return super().from_document(document, where)

    def export_spice(self, model: FetModel, path: Path, name: str, **where: Any) -> list[str]:
        return as_subcircuit(model, path, name, **where)

    def export_verilog_a(self, model: FetModel, path: Path, name: str, **where: Any) -> list[str]:
        raise InputError(
            "this needs a large-signal model; make one with `labauto extract large-signal`. "
            "`labauto export kit` writes a linear model as Verilog-A"
        )

    def export_touchstone(self, model: FetModel, path: Path, **where: Any) -> list[str]:
        return as_touchstone(model, path, **where)

    def export_mdif(self, model: FetModel, path: Path, **where: Any) -> list[str]:
        return as_mdif(model, path, **where)

    def export_kit(self, model: FetModel, part: KitPart) -> None:
        from labauto.extractions.kit.linear import add_linear  # only here, since it loads the simulators and the report

        add_linear(model, part)

    def prepared(self, document: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**document, "families": _unknown_bias_as_nan(document.get("families"))}

    def fault(self, model: FetModel) -> str | None:
        return next(_faults(model), None)


LINEAR = LinearFormat()


def name_faults(table: Mapping[str, float], names: Collection[str]) -> Iterator[str]:
    """What is wrong with a table of elements that should have just these `names`."""
    for name in sorted(table.keys() ^ set(names)):
        yield f"{name} is missing" if name in names else f"{name} is no element here"


def value_faults(table: Mapping[str, float]) -> Iterator[str]:
    for name, value in table.items():
        if not (isfinite(value) and value >= 0):
            yield f"{name} must be a number, zero or above"


def topology_faults(topology: fet.Topology) -> Iterator[str]:
    extras = topology.extras
    yield from name_faults(extras, extras.keys() & fet.EXTRAS.keys())
    yield from value_faults(extras)
    for lead in "gd":
        if f"delay_{lead}" in extras and not extras.get(f"Z{lead}"):
            yield f"delay_{lead} needs the impedance of its line, Z{lead}, above zero"
    via = topology.via
    if via and not 0 < len(via.frequency) == len(via.resistance) == len(via.reactance):
        yield "the via needs a resistance and a reactance for each frequency"


def _faults(model: FetModel) -> Iterator[str]:
    if not model.families or not all(family.points for family in model.families):
        yield "it needs a family, and each family a point"
    for family in model.families:
        yield from name_faults(family.extrinsic, fet.EXTRINSIC)
        yield from value_faults(family.extrinsic)
        for core in family.points:
            yield from name_faults(core.intrinsic, fet.INTRINSIC)
            yield from value_faults(core.intrinsic)
        for core in family.noise:
            names = set(core.intrinsic)
            if names != set(family.noise[0].intrinsic) or not {"Ta", "Tg", "Td"} <= names <= set(SOURCES):
                yield f"each bias of its noise needs Ta, Tg and Td, and the same ones of {', '.join(SOURCES)}"
            yield from value_faults(core.intrinsic)
    if len({bool(family.noise) for family in model.families}) > 1:
        yield "either all its families must have noise, or none"
    lengths = [family.gate_length or 0.0 for family in model.families]
    if len(lengths) > 1 and (lengths != sorted(set(lengths)) or not lengths[0]):
        yield "its families must each have a gate length, and go from the shortest"
    yield from topology_faults(model.topology)
    yield from variation_faults(model.temperature, model.temperature_law, model.process)


def _unknown_bias_as_nan(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _unknown_bias_as_nan(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_unknown_bias_as_nan(item) for item in value]
    return nan if value is None and key in ("vgs", "vds", "ids", "vds_set") else value

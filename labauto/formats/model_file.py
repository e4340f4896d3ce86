"""A model as JSON, in SI units. The same document is a model file, and what a database keeps of a model."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from math import isfinite, nan
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from labauto.circuits import fet
from labauto.circuits.fet_model import FetModel
from labauto.circuits.noise_fet import SOURCES
from labauto.errors import InputError
from labauto.settings import dotted

from .text import read_text, write_text

_FORMAT, _VERSION = "labauto-model", 1
_MODEL = TypeAdapter(FetModel)


def to_document(model: FetModel) -> dict[str, Any]:
    """What was not measured is null."""
    return {"format": _FORMAT, "version": _VERSION, **json.loads(to_json(model, inf_nan_mode="null"))}


def from_document(document: Any, where: str) -> FetModel:
    if not isinstance(document, Mapping) or document.get("format") != _FORMAT:
        raise InputError(f"{where} is no model; make one with `labauto extract small-signal SOURCE --save FILE`")
    if document.get("version") != _VERSION:
        raise InputError(f"{where} is a model of version {document.get('version')!r}; read it with a newer labauto")
    try:
        model = _MODEL.validate_python({**document, "families": _with_nan(document.get("families"))})
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"{where}, {dotted(error['loc'])}: {error['msg'].lower()}") from None
    if fault := _fault(model):
        raise InputError(f"{where}: {fault}")
    return model


def write_model(model: FetModel, path: Path) -> Path:
    document = to_document(model)
    document["provenance"].setdefault("time", datetime.now(UTC).isoformat(timespec="seconds"))
    return write_text(path, json.dumps(document, indent=1) + "\n")


def read_model(path: Path) -> FetModel:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}); give a model file") from None
    return from_document(document, str(path))


def _with_nan(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: _with_nan(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return nan if value is None and key in ("vgs", "vds", "ids", "vds_set") else value


def _fault(model: FetModel) -> str | None:
    if not model.families or not all(family.points for family in model.families):
        return "it needs a family, and each family a point"
    for family in model.families:
        for table, names in ((family.extrinsic, fet.EXTRINSIC), *((p.intrinsic, fet.INTRINSIC) for p in family.points)):
            for name in sorted(table.keys() ^ names.keys()):
                return f"{name} is {'missing' if name in names else 'no element here'}"
            for name in (name for name, value in table.items() if not (isfinite(value) and value >= 0)):
                return f"{name} must be a number, zero or above"
        for table in (core.intrinsic for core in family.noise):
            if table.keys() != family.noise[0].intrinsic.keys() or not {"Ta", "Tg", "Td"} <= set(table) <= set(SOURCES):
                return f"each bias of its noise needs Ta, Tg and Td, and the same ones of {', '.join(SOURCES)}"
            for name in (name for name, value in table.items() if not (isfinite(value) and value >= 0)):
                return f"{name} must be a number, zero or above"
    if len({bool(family.noise) for family in model.families}) > 1:
        return "either all its families must have noise, or none"
    lengths = [family.gate_length or 0.0 for family in model.families]
    if len(lengths) > 1 and (lengths != sorted(set(lengths)) or not lengths[0]):
        return "its families must each have a gate length, and go from the shortest"
    via = model.topology.via
    if via and not 0 < len(via.frequency) == len(via.resistance) == len(via.reactance):
        return "the via needs a resistance and a reactance for each frequency"
    return None

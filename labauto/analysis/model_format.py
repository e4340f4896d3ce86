"""How one sort of model is saved and exported. A kind of extraction names its format in `model_format`."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from labauto.errors import InputError
from labauto.formats.text import put_heading, write_text
from labauto.settings import dotted

from .blocks import Note, Section
from .kit_part import KitPart
from .stored import as_json

K = TypeVar("K")


class ModelFormat(Generic[K]):
    """The file of a model that is a dataclass, and the exports that it has.

    The file is JSON in SI units, and a database keeps the same document. Write a method for each export that the
    model has. Each gets only the options that the user gave, and returns its warnings.

    Example:
        class ResistorFormat(ModelFormat[Resistor]):
            name = "acme-resistor"
            model_type = Resistor

            def export_spice(self, model, path, name, **where):
                ...
    """

    name: ClassVar[str]
    """The `format` key of its files, by which `load_model` knows them."""
    version: ClassVar[int] = 1
    model_type: type[K]
    nature: ClassVar[str] = "other"
    """"linear" or "nonlinear" for the circuit of a FET, which `labauto export` finds in a database without `--kind`."""

    def export_spice(self, model: K, path: Path, name: str, **where: Any) -> list[str]:
        """Write a SPICE subcircuit of this `name`. `where` may have a `geometry`, `vgs`, `vds` and `jd`."""
        raise self._lacks("SPICE")

    def export_verilog_a(self, model: K, path: Path, name: str, **where: Any) -> list[str]:
        """Write a Verilog-A module of this `name`. `where` may have a `geometry`."""
        raise self._lacks("Verilog-A")

    def export_touchstone(self, model: K, path: Path, **where: Any) -> list[str]:
        """Write S-parameters at one bias. `where` is as for SPICE, and may have a `frequency`."""
        raise self._lacks("Touchstone")

    def export_mdif(self, model: K, path: Path, **where: Any) -> list[str]:
        """Write S-parameters over bias. `where` may have a `geometry`, and lists of `frequency`, `vgs` and `vds`."""
        raise self._lacks("MDIF")

    def export_kit(self, model: K, part: KitPart) -> None:
        """Put the model into a kit. By default that is its SPICE subcircuit and its Verilog-A module, if it has them.

        Write your own to add test benches, or sections of the kit's page that lay the model over `part.measured`.
        """
        exports = {"export_spice": (".cir", "*", "for SPICE"), "export_verilog_a": (".va", "//", "in Verilog-A")}
        own = [method for method in exports if getattr(type(self), method) is not getattr(ModelFormat, method)]
        if not own:
            raise self._lacks("a kit")
        for method in own:
            suffix, comment, language = exports[method]
            path = part.file(part.name + suffix, f"the model {part.name} {language}")
            warnings = getattr(self, method)(model, path, part.name)
            put_heading(path, comment, heading_of(model, warnings))
            part.warnings += warnings
        unchecked = Note("Its files were not run in any simulator, and are not laid over the measurements here.")
        part.sections.append(Section("What a simulator makes of the files", notes=[unchecked]))

    def fault(self, model: K) -> str | None:
        """Say what is wrong with a model that was read, or return None. Write this to check more than its types."""
        return None

    def to_document(self, model: K) -> dict[str, Any]:
        """Return the model as a dictionary for JSON. What was not measured is null."""
        return {"format": self.name, "version": self.version, **as_json(model)}

    def from_document(self, document: Any, where: str) -> K:
        """Make a model of what `to_document` gave. `where` names its file or database, for an error."""
        if not isinstance(document, Mapping) or document.get("format") != self.name:
            raise no_model(where)
        if document.get("version") != self.version:
            raise InputError(f"{where} is a model of version {document.get('version')!r}; read it with a newer labauto")
        try:
            model = self._adapter.validate_python(self.prepared(document))
        except ValidationError as failure:
            error = failure.errors()[0]
            raise InputError(f"{where}, {dotted(error['loc'])}: {error['msg'].lower()}") from None
        fault = self.fault(model)
        if fault:
            raise InputError(f"{where}: {fault}")
        return model

    def prepared(self, document: Mapping[str, Any]) -> Mapping[str, Any]:
        """Change a document before it becomes a model, such as to put NaN for null. By default it is left as it is."""
        return document

    def write(self, model: K, path: Path) -> Path:
        """Save a model as a JSON file, and return its path."""
        document = self.to_document(model)
        document.setdefault("provenance", {}).setdefault("time", datetime.now(UTC).isoformat(timespec="seconds"))
        return write_text(path, json.dumps(document, indent=1) + "\n")

    @cached_property
    def _adapter(self) -> TypeAdapter[K]:
        return TypeAdapter(self.model_type)

    def _lacks(self, export: str) -> InputError:
        return InputError(f"a model of the format {self.name} cannot be exported as {export}")


def heading_of(model: object, warnings: Sequence[str]) -> list[str]:
    """What an export says of itself, if its format writes no heading of its own."""
    notes = [f"Warning: {warning}" for warning in warnings]
    if getattr(model, "simulated", False):
        notes.insert(0, "From SIMULATED data")
    return notes


def no_model(where: object) -> InputError:
    return InputError(f"{where} is no model; make one with `labauto extract KIND SOURCE --save FILE`")

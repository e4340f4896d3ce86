"""The file of a fitted compact model, and its export as a card."""

from pathlib import Path
from typing import Any

from labauto.analysis.model_format import ModelFormat
from labauto.errors import InputError

from .cards import write_ngspice_card
from .result import CompactModel


class CompactFormat(ModelFormat[CompactModel]):
    name = "labauto-compact-model"
    version = 1
    model_type = CompactModel

    def export_spice(self, model: CompactModel, path: Path, name: str, **where: Any) -> list[str]:
        """Write the card as a `.model` of this name."""
        if where:
            raise InputError(f"a card holds for every size and bias, so it takes no {', '.join(where)}; leave that out")
        write_ngspice_card(model, path, name)
        return list(model.warnings)

    def fault(self, model: CompactModel) -> str | None:
        """These names go into netlists, so they must be names and nothing more."""
        definition = model.definition
        for name in (definition.module, *model.parameters, *definition.sizes):
            if not (name.isascii() and name.isidentifier()):
                return f"'{name}' is no name of a module or a parameter"
        if not (definition.ngspice or "").isprintable():
            return "definition.ngspice must be one line"
        return None

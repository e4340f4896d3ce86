"""The file of a fitted compact model, and its export as a card."""

from pathlib import Path
from typing import Any

from labauto.analysis.kit_part import KitPart
from labauto.analysis.model_format import ModelFormat
from labauto.errors import InputError

from .cards import write_ngspice_card
from .kit import add_compact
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

    def export_kit(self, model: CompactModel, part: KitPart) -> None:
        add_compact(model, part)

    def fault(self, model: CompactModel) -> str | None:
        """These names go into netlists, so they must be names and nothing more."""
        definition = model.definition
        of_instances = [name for device in model.devices for name in device.instance]
        for name in (definition.module, *model.parameters, *definition.sizes, *of_instances):
            if not (name.isascii() and name.isidentifier()):
                return f"'{name}' is no name of a module or a parameter"
        if not model.devices or not all(device.label.isprintable() for device in model.devices):
            return "devices must list what was fitted, each with a label of one line"
        if not (definition.ngspice or "").isprintable():
            return "definition.ngspice must be one line"
        return None

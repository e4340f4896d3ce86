"""How a large-signal model changes with the number of fingers and with their width."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import fet
from ..geometry import Geometry
from ..scaling_rules import Rule, ideal_rule


@dataclass(frozen=True)
class Scaling:
    """What a family of sizes has shown. An element without a rule scales ideally, and currents grow with the width."""

    rules: dict[str, Rule] = field(default_factory=dict)
    reference: Geometry | None = None
    """The device that the rules start from, if it is not the model's own."""
    measured: tuple[Geometry, ...] = ()
    """The sizes that the rules were fitted to."""
    rth_offset: float | None = None
    """The `a` of Rth = Rth0/(W + a), in metres. Without it, Rth falls as 1/W."""

    def factors(self, fingers: Any, unit_width: Any, own: Geometry) -> dict[str, Any]:
        """Return the ratio to the `own` size of the `width`, `Rth`, each element, and the lags that elements make."""
        reference = self.reference or own
        width = fingers * unit_width
        offset = self.rth_offset or 0.0
        found = {"width": width / own.width, "Rth": (own.width + offset) / (width + offset)}
        for name in fet.UNITS:
            rule = self.rules.get(name, ideal_rule(name))
            at_own_size = rule(own, reference)
            by_fingers = rule.fingers(fingers / reference.fingers)
            by_unit_width = rule.unit_width(unit_width / reference.unit_width)
            found[name] = np.maximum(by_fingers * by_unit_width / at_own_size, 0.0)
        found["tau_gs"] = found["Ri"] * found["Cgs"]
        found["tau_gd"] = found["Rj"] * found["Cgd"]
        return found

    def doubts(self, geometry: Geometry, has_heat: bool) -> list[str]:
        """Say in what ways the model of this other size rests on no data."""
        found = []
        if not self.rules:
            found.append("by ideal rules, which no data have tested")
        elif self.measured and not self._covers(geometry):
            found.append(f"beyond the sizes that its rules were measured on ({', '.join(map(str, self.measured))})")
        if has_heat and self.rth_offset is None:
            found.append("with Rth as 1/W, which makes a wider device too cool")
        return found

    def _covers(self, geometry: Geometry) -> bool:
        fingers = [size.fingers for size in self.measured]
        widths = [size.unit_width for size in self.measured]
        has_fingers = min(fingers) <= geometry.fingers <= max(fingers)
        return has_fingers and 0.999 * min(widths) <= geometry.unit_width <= 1.001 * max(widths)

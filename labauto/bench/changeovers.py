"""The changeovers of a bench, which the operator throws between steps that need different instruments."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from labauto.errors import InputError

from .guards import GUARDS
from .operator import Operator, Request


@dataclass
class Changeovers:
    guards: Collection[str]
    """The names of those that the bench has."""
    has_smus: bool
    operator: Operator
    require_all_off: Callable[[], None]
    _drain_side: str = ""
    _meter_side: str = ""

    def connect_drain_for(self, names: Collection[str]) -> None:
        """A bench with two of VNA, pulse head and power bench has a changeover at the drain."""
        sides = {name: guard.side for name, guard in GUARDS.items() if guard.side and name in self.guards}
        asked = {"pulses" if name == "scope" else name for name in names}
        needed = [side for name, side in sides.items() if name in asked]
        if len(needed) > 1:
            raise InputError(
                f"the drain is either on its {needed[0]} or on the {needed[1]}; make two steps of this one"
            )
        if needed and needed[0] != self._drain_side and len(sides) > 1:
            self.require_all_off()
            self.operator.ask(Request(f"Set the changeover to the {needed[0]}.", "attend", route=needed[0]))
            self._drain_side = needed[0]

    def connect_meter(self, is_wanted: bool) -> None:
        """A bench with both an LCR meter and SMUs has a changeover at the probes."""
        side = "LCR meter" if is_wanted else "SMUs"
        if "lcr" in self.guards and self.has_smus and side != self._meter_side:
            self.require_all_off()
            self.operator.ask(Request(f"Connect the probes to the {side}.", "attend", route=side))
            self._meter_side = side

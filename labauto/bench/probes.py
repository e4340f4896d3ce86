"""The probes under guard, for a sequence that visits calibration standards or dummies."""

from collections.abc import Callable, Iterable

from labauto.errors import InputError, suggest
from labauto.structure import Structure


class Probes:
    """What a sequence gets as `probes`. Such a sequence has no `bias`."""

    def __init__(self, structures: Iterable[Structure], land: Callable[[Structure], None]) -> None:
        self.structures = {structure.name: structure for structure in structures}
        """Those of the campaign file, by name."""
        self._land = land

    def land(self, name: str) -> Structure:
        """Switch the RF off, lift, and land on a structure: on the present die, unless it has a die of its own."""
        if name not in self.structures:
            raise InputError(f"the campaign has no [[structures]] named '{name}'; {suggest(name, self.structures)}")
        self._land(self.structures[name])
        return self.structures[name]

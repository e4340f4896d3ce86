"""What every driver of a role must be seen to do: one module for each role.

A module lists its checks as `HARMLESS`, which take the driver, leave every output off and move nothing, so that they
may run on a real bench; and as `JUDGED`, which take the driver and the simulated wafer that its twin is wired to.
Its `usual_keys`, if it has that, gives the wiring that a trial assumes where the caller names none.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_MODULES = {"gate": "smu", "drain": "smu", "rf_drive_2": "rf_drive", "load_tuner": "tuner"}
_MODULES |= dict.fromkeys(("output_sensor", "reflection_sensor"), "power_sensor")


class ContractError(AssertionError):
    """A driver does not do what its role asks."""


def expect(holds: object, fact: str) -> None:
    """Unlike `assert`, this is not left out under `python -O`."""
    if not holds:
        raise ContractError(f"expected that {fact}")


def contract_of(role: str) -> ModuleType | None:
    """None for a role that a laboratory has made up."""
    name = f"{__name__}.{_MODULES.get(role, role)}"
    module = import_module(name) if role.isidentifier() and find_spec(name) else None
    return module if hasattr(module, "HARMLESS") else None

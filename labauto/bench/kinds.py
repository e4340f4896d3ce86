"""The terminals of each kind of device, and the roles of the bench that they are wired to.

Every voltage counts from the terminal that is grounded: the source, the emitter, the cathode or the low end.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator

from labauto.device import DeviceKind
from labauto.errors import InputError
from labauto.settings import Written
from labauto.units import CURRENT, VOLTAGE, SegmentsOf

SENSE_ROLES = ("sense_high", "sense_low")
"""The two SMUs that read the voltage of a Kelvin structure."""
ORDER_UP = ("bulk", "gate", *SENSE_ROLES, "drain")
"""What holds a device off comes on first, and what powers it last."""


@dataclass(frozen=True)
class Terminal:
    name: str
    role: str
    voltage: str
    current: str
    """What its voltage and its current are called."""
    limits: tuple[str, str, str]
    """The keys of `[limits]` for its lowest voltage, its highest voltage and its current."""

    @property
    def follows_polarity(self) -> bool:
        """Its voltage limits are magnitudes, in reverse and forward, as those of a drain are."""
        return self.limits[0].endswith("_reverse")


def _two_terminals(name: str) -> tuple[Terminal, ...]:
    return (Terminal(name, "drain", "v", "i", ("v_min", "v_max", "current")),)


TERMINALS: dict[DeviceKind, tuple[Terminal, ...]] = {
    "fet": (
        Terminal("gate", "gate", "vgs", "igs", ("vgs_min", "vgs_max", "gate_current")),
        Terminal("drain", "drain", "vds", "ids", ("vds_reverse", "vds_max", "drain_current")),
        Terminal("bulk", "bulk", "vbs", "ibs", ("vbs_min", "vbs_max", "bulk_current")),
    ),
    "bipolar": (
        Terminal("base", "gate", "vbe", "ib", ("vbe_min", "vbe_max", "base_current")),
        Terminal("collector", "drain", "vce", "ic", ("vce_reverse", "vce_max", "collector_current")),
        Terminal("substrate", "bulk", "vse", "isub", ("vse_min", "vse_max", "substrate_current")),
    ),
    "diode": _two_terminals("anode"),
    "resistor": _two_terminals("high end"),
    "capacitor": _two_terminals("top plate"),
    "passive": _two_terminals("high end"),
}
TRANSISTORS: tuple[DeviceKind, ...] = ("fet", "bipolar")
_BIPOLAR_FLAGS = {"gate_compliance": "base_compliance", "drain_compliance": "collector_compliance"}


def tell_flags(flags: Iterable[str], kind: str) -> str:
    """A point's flags for a message, by the terminals of this kind of device. They are stored by those of a FET."""
    names = _BIPOLAR_FLAGS if kind == "bipolar" else {}
    return ", ".join(sorted(names.get(flag, flag) for flag in flags))


class LevelTable(dict[str, tuple[float, ...]]):
    """Voltages and currents by name. A step's parameter of this type is checked against the limits."""


class ByQuantity(dict[str, float]):
    """Settings by the name of a voltage or a current. The device of a step with such a parameter must have each."""


class BodyBiases(tuple[float, ...]):
    """Values of Vbs. A step's parameter of this type is checked against the limits."""


def _read_levels(given: Any) -> LevelTable:
    if not isinstance(given, Mapping):
        raise InputError('it must be a table of voltages and currents, as in { vds = "1 V" }')
    table = LevelTable()
    for key, sweep in given.items():
        name = str(key).lower()
        if name in table:
            raise InputError(f"{name} is given twice; remove one")
        try:
            table[name] = SegmentsOf(CURRENT if name.startswith("i") else VOLTAGE)(sweep)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return table


_AnySweep = Annotated[Any, Written(SegmentsOf(VOLTAGE), SegmentsOf(CURRENT))]
Levels = Annotated[dict[str, tuple[float, ...]], PlainValidator(_read_levels), Written(dict[str, _AnySweep])]
"""A table such as `{ vce = "1 V", ib = ["1 uA", "2 uA"] }`. Each entry is one value, or any sweep."""

"""A device as the campaign file describes it."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, StrictInt, model_validator

from labauto.settings import MisplacedError, Table, within
from labauto.units import Metres, SquareMetres, Volts

_Offset = Annotated[Metres, within(-0.5, 0.5, "-0.5 m to 0.5 m")]
_Index = Annotated[StrictInt, Field(gt=-(10**6), lt=10**6)]
Die = tuple[_Index, _Index]
"""Its column, which counts to the right, and its row, which counts upwards."""

DeviceKind = Literal["bipolar", "fet", "diode", "resistor", "capacitor", "passive"]
KINDS: tuple[DeviceKind, ...] = get_args(DeviceKind)
"""From the most telling to the least: a FET whose capacitance was measured too is still a FET."""
QUANTITIES: dict[DeviceKind, dict[str, str]] = {
    "bipolar": {"vgs": "vbe", "vds": "vce", "igs": "ib", "ids": "ic", "vbs": "vse", "ibs": "isub"},
    "fet": {name: name for name in ("vgs", "vds", "igs", "ids", "vbs", "ibs")},
}
"""What each number of a `Point` is called for a transistor of that kind.

A device with two terminals leaves those numbers empty. Its points have the further values `v` (its first terminal
less its second), `i` (into its first terminal) and `c` (its capacitance).
"""


class Pads(Table):
    """Something for the probes to land on, and where it lies within its die."""

    name: str = Field(min_length=1)
    """Its name, which no other device or structure may have."""
    subsite: int = Field(default=0, ge=0)
    """Its number in the prober's own map of a die, if the wafer has no `pitch`."""
    offset: tuple[_Offset, _Offset] = (0.0, 0.0)
    """Its place in the die, to the right and upwards, if the wafer has a `pitch`."""


_SIZES = ("given_width", "length", "area")
_KEYS: dict[DeviceKind, tuple[str, ...]] = {
    "fet": ("fingers", "unit_width", "gate_length", "polarity", "mode", "pinch_off"),
    "bipolar": ("polarity", *_SIZES),
    "diode": (*_SIZES, "kelvin"),
    "resistor": (*_SIZES, "kelvin"),
    "capacitor": _SIZES,
    "passive": (*_SIZES, "kelvin"),
}
"""Those that make sense for each kind."""
_Size = Annotated[Metres, within(1e-9, 0.1, "1 nm to 100 mm")]


class Device(Pads):
    """One design of device, found on every die. It is a FET, unless its `kind` says otherwise."""

    kind: DeviceKind = "fet"
    """What it is. That decides which terminals, sizes and limits it has."""
    fingers: int = Field(default=1, ge=1, le=1000)
    """The number of gate fingers. A FET must give it."""
    unit_width: Annotated[Metres, within(1e-8, 5e-3, "10 nm to 5 mm")] = 0.0
    """The width of one gate finger. A FET must give it."""
    gate_length: Annotated[Metres, within(1e-9, 1e-3, "1 nm to 1 mm")] = 0.0
    """The length of the gate. A FET must give it."""
    polarity: Literal["n", "p"] = "n"
    """With "p", it is a p-channel FET, whose Vds is negative, or a pnp transistor."""
    mode: Literal["depletion", "enhancement"] = "depletion"
    """Whether a FET is on at Vgs = 0 (depletion), or off (enhancement)."""
    pinch_off: Volts = 0.0
    """A Vgs that holds a FET firmly off. A depletion-mode device must give one."""
    given_width: _Size | None = Field(default=None, alias="width")
    """The width of a device that is no FET."""
    length: _Size | None = None
    """The length of a device that is no FET. Of a resistor, the gap between its contacts."""
    area: Annotated[SquareMetres, within(1e-18, 1e-2, "1 nm2 to 100 cm2")] | None = None
    """The area of a junction, an emitter or a capacitor's plate."""
    kelvin: bool = False
    """Whether its voltage is read by two further probes, which carry no current."""

    @classmethod
    def _also_required(cls, given: Mapping[str, Any]) -> Iterable[str]:
        if given.get("kind", "fet") == "fet":
            return ("fingers", "unit_width", "gate_length")
        return ()

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        foreign = self.model_fields_set - {*Pads.model_fields, "kind", *_KEYS[self.kind]}
        if foreign:
            key = min(foreign).removeprefix("given_")
            raise MisplacedError(f'a device of kind "{self.kind}" has no {key}; remove it, or set its `kind`', key)
        if self.kind == "fet":
            self._check_pinch_off()
        return self

    def _check_pinch_off(self) -> None:
        side = "negative" if self.polarity == "n" else "positive"
        if self.mode == "depletion" and self.sign * self.pinch_off >= 0:
            raise MisplacedError(
                f"a depletion-mode {self.polarity}-channel device is on at 0 V: give the {side} Vgs that pinches it "
                'off, or set mode = "enhancement"',
                "pinch_off",
            )
        if self.sign * self.pinch_off > 0:
            raise MisplacedError(f"it must be zero or {side} to hold a {self.polarity}-channel device off", "pinch_off")

    @property
    def sign(self) -> int:
        """The sign of Vds, or of Vce, in normal operation."""
        return 1 if self.polarity == "n" else -1

    @property
    def width(self) -> float:
        """The width of all fingers together. It is zero if it is not known."""
        return self.given_width or self.fingers * self.unit_width

    @property
    def surface(self) -> float:
        """Its area, as given or from its width and length. It is zero if it is not known."""
        return self.area or self.width * (self.length or self.gate_length)

    @property
    def sizes(self) -> dict[str, Any]:
        """Its sizes, by the names of the database's columns."""
        if self.kind == "fet":
            return {"fingers": self.fingers, "unit_width": self.unit_width, "gate_length": self.gate_length}
        return {"width": self.given_width, "gate_length": self.length, "area": self.surface or None}

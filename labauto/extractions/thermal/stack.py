"""A layer stack as a file or a campaign describes it, and the 3-D estimate of Rth from it."""

from decimal import Decimal
from math import log
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from labauto.errors import ExtractionError
from labauto.formats.toml import TomlFile
from labauto.settings import Table, within
from labauto.units import Kelvin, Kind, Metres, PowerDensity, show

if TYPE_CHECKING:
    from labauto.results.database import Row

    from .methods.model import Estimate

_ROOM = 300.0
_MOST_STRIPS = 200_000
"""The series has terms in proportion to the strip lengths across the die, and more would take minutes."""


def _spellings(forms: tuple[str, ...], sizes: dict[str, str]) -> dict[str, Decimal]:
    return {form.format(part): Decimal(size) for form in forms for part, size in sizes.items()}


_CONDUCTIVITY = Kind(
    "a thermal conductivity",
    "150 W/m/K",
    _spellings(("W/{}/K", "W/{}K", "W/({}K)", "W/({}·K)", "W/({}*K)"), {"m": "1", "cm": "100"}),
    bare=False,
)
_INTERFACE = Kind(
    "a boundary resistance",
    "30 m2K/GW",
    _spellings(("m2K/{}", "m²K/{}", "m^2K/{}", "m²·K/{}"), {"W": "1", "MW": "1e-6", "GW": "1e-9"}),
    bare=False,
)
_Size = Annotated[Metres, within(1e-9, 0.05, "1 nm to 50 mm")]


class Layer(Table):
    name: str = ""
    """What the layer is called."""
    thickness: Annotated[Metres, within(1e-10, 0.05, "0.1 nm to 50 mm")]
    """The layer's thickness."""
    conductivity: Annotated[float, BeforeValidator(_CONDUCTIVITY), within(0.01, 5000, "0.01 to 5000 W/m/K")]
    """The layer's thermal conductivity at 300 K."""
    interface: Annotated[float, BeforeValidator(_INTERFACE), within(0, 1e-2, "0 to 0.01 m2K/W")] = 0.0
    """The thermal resistance of the interface to the layer below, or to the chuck."""


class Stack(Table):
    """The layers run from the top. A device of a database brings its own fingers, width and gate length."""

    version: Literal[1] = 1
    """The version of this format."""
    layers: tuple[Layer, ...] = Field(min_length=1, max_length=100)
    """The layers, from the top."""
    exponent: Annotated[float, within(0, 3, "0 to 3")] = 0.0
    """Every conductivity falls as T to minus this power."""
    tolerance: Annotated[float, within(0, 1, "0 to 1")] = 0.1
    """The relative uncertainty of the conductivities."""
    fingers: int | None = Field(default=None, ge=1, le=1000)
    """The number of gate fingers. A device of a database brings its own."""
    unit_width: _Size | None = None
    """The width of a finger. A device of a database brings its own."""
    gate_length: _Size | None = None
    """The length of the gate. A device of a database brings its own."""
    pitch: _Size = 50e-6
    """The distance from gate to gate."""
    heat_length: _Size = 0.4e-6
    """The length of the strip of heat, whose middle is at the gate's drain edge."""
    region: Literal["gate", "heat"] = "gate"
    """Where Rth is the mean rise: under the gate, or over the strip of heat."""
    die: tuple[_Size, _Size] = (2e-3, 2e-3)
    """The die's size across the fingers, and along them."""
    power: Annotated[PowerDensity, within(1e-3, 1e6, "1 uW/mm to 1000 W/mm")] = 2e3
    """The dissipation."""
    temperature: Annotated[Kelvin, within(1, 1273.15, "1 K to 1000 °C")] = 298.15
    """The temperature of the chuck."""

    def estimate(self, device: "Row | None" = None) -> "Estimate":
        """Rth of a device on this stack. It imports the method only now, since the commands' help loads this file."""
        from labauto.circuits.thermal_stack import Slab, Span, kirchhoff, resistance

        from .methods.model import Estimate

        fingers, width, length = self._geometry(device or {})
        # Neighbouring fingers share a drain or a source, so every other one is mirrored.
        gates = [((i - (fingers - 1) / 2) * self.pitch, length) for i in range(fingers)]
        strips = [(middle + (-1) ** i * length / 2, self.heat_length) for i, (middle, _) in enumerate(gates)]
        self._require_fit(fingers, width, length)
        from_300_k = (self.temperature / _ROOM) ** -self.exponent
        slabs = [Slab(layer.thickness, layer.conductivity * from_300_k, layer.interface) for layer in self.layers]
        power = self.power * fingers * width

        def rise(regions: list[Span], along: float) -> float:
            linear = power * resistance(slabs, self.die, strips, regions, (width, along))
            return kirchhoff(linear, self.temperature, self.exponent)

        mean = rise(gates if self.region == "gate" else strips, width)
        peak = max(rise([(strips[i][0], 0.0)], 0.0) for i in {(fingers - 1) // 2, fingers // 2})
        if peak > 2000:
            raise ExtractionError(f"at {self.power / 1e3:g} W/mm the stack runs away thermally; give a lower `power`")

        def spread(of: float) -> float:
            """Return the uncertainty of the Rth that gives this rise. Kirchhoff's variable goes as the resistivity."""
            hotter = 1 + of / self.temperature
            n = 1 - self.exponent
            if abs(n) > 1e-9:
                variable = self.temperature * (hotter**n - 1) / n
            else:
                variable = self.temperature * log(hotter)
            return float(self.tolerance * variable * hotter**self.exponent / power)

        uncertainty = {"Rth": spread(mean), "Rth_peak": spread(peak)}
        at = self.temperature
        return Estimate(mean / power, peak / power, uncertainty, power, at, at + mean, at + peak)

    def _geometry(self, device: "Row") -> tuple[int, float, float]:
        given = {name: device.get(name) or getattr(self, name) for name in ("fingers", "unit_width", "gate_length")}
        missing = [name for name, value in given.items() if value is None]
        if missing:
            raise ExtractionError(f"the stack has no device on it; add its {', '.join(missing)}")
        return given["fingers"], given["unit_width"], given["gate_length"]

    def _require_fit(self, fingers: int, width: float, length: float) -> None:
        one = length + self.heat_length
        if fingers > 1 and self.pitch < one:
            raise ExtractionError(f"fingers at a pitch of {show(self.pitch, 'm')} would overlap; correct `pitch`")
        if (fingers - 1) * self.pitch + one > self.die[0] or width > self.die[1]:
            raise ExtractionError("the device is larger than the die; give a larger `die`")
        if max(self.die[0] / self.heat_length, self.die[1] / width) > _MOST_STRIPS / fingers**0.5:
            raise ExtractionError("the die is too large beside the strip of heat; give a smaller `die`")


def read_stack(path: Path) -> Stack:
    file = TomlFile(path)
    return Stack.read(file.tables, file.locate)

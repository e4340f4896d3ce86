"""The campaign's `[simulation]` table."""

from typing import Annotated, Literal, Self
from zlib import crc32

import numpy as np
from pydantic import Field, model_validator

from labauto.errors import suggest
from labauto.settings import MisplacedError, Table, within
from labauto.units import Ohms, Seconds, Volts

from .physics.lags import Lags, TrapKind
from .physics.presets import PRESETS
from .wiring import DEFECTS, MISTAKES

_TimeConstant = Annotated[Seconds, within(10e-9, 1, "10 ns to 1 s")]
_Section = tuple[Annotated[float, Field(gt=0)], _TimeConstant]


class Simulation(Table):
    """What the simulated wafer and its bench are like."""

    preset: str = "gan-60nm"
    """The process: "gan-60nm", "gan-100nm", "gan-250nm", "gan-on-si" or "mosfet"."""
    seed: int = Field(default=1, ge=0)
    """The same seed gives the same wafer and the same noise."""
    left_over: int | None = Field(default=None, ge=0)
    """If given, the instruments start as some last user left them. Each number gives another such state."""
    dead_fraction: float = Field(default=0.1, ge=0, le=1)
    """The share of devices that are open, shorted at the gate, or do not pinch off."""
    outlier_fraction: float = Field(default=0.0, ge=0, le=1)
    """The share of working devices that are weak, or whose threshold is far from the others'."""
    spread: float = Field(default=1.0, ge=0, le=3)
    """A factor on the differences between dies."""
    threshold: Annotated[Volts, within(-30, 30, "-30 V to 30 V")] | None = None
    """Moves the preset's threshold to that of the user's own devices."""
    cable_resistance: tuple[Annotated[Ohms, Field(ge=0)], Annotated[Ohms, Field(ge=0)]] | None = None
    """The true resistance of the gate's and the drain's cable, if it is not what the bench file says."""
    wiring: tuple[str, ...] = ()
    """The mistakes that were made in cabling the bench. A wrong name lists them."""
    ageing: Literal["settles", "power law"] = "settles"
    """Whether a FET's drift under drain voltage ends, as after a burn-in, or goes on as a power of the time."""
    missed_landings: float = Field(default=0.0, ge=0, le=1)
    """The share of landings that make no electrical contact."""
    vna_drift: float = Field(default=1.0, ge=0, le=1000)
    """A factor on the drift of the analyser's error terms."""
    bench_errors: float = Field(default=0.0, ge=0, le=10)
    """A factor on the errors that a good calibration and a careful landing leave. With 0, both are exact."""
    thermal_sections: Annotated[tuple[_Section, ...], Field(min_length=1, max_length=8)] | None = None
    """The weight in Rth and the time constant of each RC section. If given, any preset's S-parameters show them."""
    gate_lag: float = Field(default=0.0, ge=0, le=0.5)
    """The share of a step at the gate that the channel feels only after `trap_time`."""
    drain_lag: float = Field(default=0.0, ge=0, le=0.2)
    """The volts by which the gate seems lower for each volt that the drain has just fallen. This trap fills at once."""
    gate_trap: TrapKind = Lags.gate_trap
    """What the gate's trap follows under RF drive: the "mean" of Vgs, or its lowest "peak"."""
    drain_trap: TrapKind = Lags.drain_trap
    """What the drain's trap follows under RF drive: the "mean" of Vds, or its highest "peak"."""
    trap_time: _TimeConstant = Lags.trap_time
    """The time constant of the traps."""

    @model_validator(mode="after")
    def _check_preset(self) -> Self:
        if self.preset not in PRESETS:
            raise MisplacedError(f"there is no preset '{self.preset}'; {suggest(self.preset, PRESETS)}", "preset")
        return self

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        known = MISTAKES + DEFECTS
        for mistake in self.wiring:
            if mistake not in known:
                raise MisplacedError(f"there is no wiring mistake '{mistake}'; {suggest(mistake, known)}", "wiring")
        return self

    @property
    def lags(self) -> Lags:
        """The heat and the traps of every device."""
        given = self.thermal_sections or Lags.sections
        total = sum(weight for weight, _ in given)
        sections = tuple((weight / total, tau) for weight, tau in given)
        slow_heat = self.thermal_sections is not None or PRESETS[self.preset].slow_heat
        return Lags(sections, self.gate_lag, self.drain_lag, self.trap_time, slow_heat, self.gate_trap, self.drain_trap)

    def generator(self, *purpose: object) -> np.random.Generator:
        """Random numbers that depend on the seed and the purpose alone, and not on what else is simulated."""
        return np.random.default_rng([self.seed, crc32(repr(purpose).encode())])

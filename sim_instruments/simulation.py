"""The campaign's `[simulation]` table."""

from typing import Annotated, Self
from zlib import crc32

import numpy as np
from pydantic import Field, model_validator

from labauto.errors import suggest
from labauto.settings import MisplacedError, Table, within
from labauto.units import Ohms, Volts

from .presets import PRESETS


class Simulation(Table):
    preset: str = "gan-60nm"
    seed: int = Field(default=1, ge=0)
    dead_fraction: float = Field(default=0.1, ge=0, le=1)
    outlier_fraction: float = Field(default=0.0, ge=0, le=1)
    """The share of working devices that are weak, or whose threshold is far from the others'."""
    spread: float = Field(default=1.0, ge=0, le=3)
    """A factor on the differences between dies."""
    threshold: Annotated[Volts, within(-30, 30, "-30 V to 30 V")] | None = None
    """Moves the preset's threshold to that of the user's own devices."""
    cable_resistance: tuple[Annotated[Ohms, Field(ge=0)], Annotated[Ohms, Field(ge=0)]] | None = None
    """Of the gate's and the drain's cable, if it is not what the bench file says."""
    missed_landings: float = Field(default=0.0, ge=0, le=1)
    """The share of landings that make no electrical contact."""
    vna_drift: float = Field(default=1.0, ge=0, le=1000)
    """A factor on the drift of the analyser's error terms."""

    @model_validator(mode="after")
    def _check_preset(self) -> Self:
        if self.preset not in PRESETS:
            raise MisplacedError(f"there is no preset '{self.preset}'; {suggest(self.preset, PRESETS)}", "preset")
        return self

    def generator(self, *purpose: object) -> np.random.Generator:
        """Random numbers that depend on the seed and the purpose alone, and not on what else is simulated."""
        return np.random.default_rng([self.seed, crc32(repr(purpose).encode())])

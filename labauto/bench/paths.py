"""The keys that a role adds to those of its driver. Most describe the path between the instrument and the device."""

from math import inf
from typing import Annotated

from pydantic import Field

from labauto.settings import Table, within
from labauto.units import Amperes, Dbm, Ohms, Volts

from .chains import Chain, Chains


class BiasPath(Table):
    """The cable, bias tee and probe between an SMU and the device."""

    max_voltage: Annotated[Volts, Field(gt=0)] = inf
    """The voltage rating of the bias tee and the probe."""
    max_current: Annotated[Amperes, Field(gt=0)] = inf
    """The current rating of the bias tee and the probe."""
    resistance: Annotated[Ohms, within(0, 1e3, "0 to 1 kohm")] = 0.0
    """The resistance of the cable and the bias tee. Its drop is taken off the stored voltage, unless `remote_sense`
    is on. The sequence `cable_resistance` can measure it."""


class RfPath(Table):
    """The cables, bias tees and probes on the analyser's ports."""

    max_power: Dbm = inf
    """The most that may reach the probes."""


class PulsePath(Table):
    """The pulse head, at the drain's probe."""

    sense_resistance: Annotated[Ohms, within(1, 1e3, "1 ohm to 1 kohm")] = 50.0
    """The nominal value of the sense resistor. The calibration measures it, and refuses one that is 10 % off."""


class ChainPath(Table):
    """What lies between the device and an instrument of the power bench."""

    chain: Chain | None = None
    """The parts between this instrument and the device, in the order in which the signal meets them. Each is a
    Touchstone file, or as in "1.5 dB loss" or "30 dB gain"."""


class GeneratorPath(ChainPath):
    max_power: Dbm = inf
    """The most that the generator may give, as for the sake of the amplifier behind it."""


class DrivePath(GeneratorPath):
    chains: Chains = "two_tier"
    """Where all chains of the power bench end. With "two_tier" they end at the bias tees, which that set-up step
    measures. With "files" they reach the probe tips."""


class SensorPath(ChainPath):
    min_power: Dbm = -60.0
    """The least power that the sensor reads true."""
    max_power: Dbm = 20.0
    """The most power that the sensor reads true."""


class Stage(Table):
    """How the prober's stage is built."""

    invert_x: bool = False
    """Whether the stage's x falls as the probes go to the right on the wafer."""
    invert_y: bool = False
    """Whether the stage's y falls as the probes go up the wafer."""
    height_compensation: bool = False
    """Whether the stage follows the wafer as heat moves it, so that no operator need set the contact height again."""

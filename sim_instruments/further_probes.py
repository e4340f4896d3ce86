"""The probes besides those of gate and drain: the bulk's, the two of a Kelvin structure, and the LCR meter's."""

from math import sqrt

import numpy as np
from scipy.optimize import brentq

from labauto.bench.roles.smu import Reading
from labauto.readings import AMBIENT

from .damage import HARMLESS_BIAS
from .physics.dc_solver import OPEN_CIRCUIT, Drive, OperatingPoint
from .physics.parts import KELVIN_LEAD, Junction

BODY_FACTOR = 0.4  # gamma, in √V
SURFACE_POTENTIAL = 0.7  # 2φ, in volts
FATAL_BULK_CURRENT = 0.02
_BULK = Junction(1e-15)
_BULK_LEAKAGE = 1e-11  # siemens


class FurtherProbes:
    """None of them loads the gate or the drain."""

    def __init__(self) -> None:
        self.drives: dict[str, Drive] = dict.fromkeys(("bulk", "sense_high", "sense_low", "lcr"), OPEN_CIRCUIT)

    def is_live(self) -> bool:
        return any(abs(drive.voltage) > HARMLESS_BIAS for drive in self.drives.values())

    def bulk(self, sign: int) -> Reading:
        """Of a device with this polarity. Its junction to the source conducts when the bulk goes towards on."""
        drive = self.drives["bulk"]

        def current(v: float) -> float:
            return float(sign * _BULK.current(sign * v, AMBIENT) + _BULK_LEAKAGE * v)

        if abs(current(drive.voltage)) <= drive.limit:
            return Reading(drive.voltage, current(drive.voltage), False)
        voltage = float(brentq(lambda v: abs(current(v)) - drive.limit, 0.0, drive.voltage))
        return Reading(voltage, current(voltage), True)

    def threshold_shift(self, sign: int) -> float:
        """Gamma·(√(2φ − Vbs) − √(2φ)), as for an n-channel device."""
        if not self.drives["bulk"].voltage:
            return 0.0
        depleted = max(SURFACE_POTENTIAL - sign * self.bulk(sign).voltage, 0.0)
        return BODY_FACTOR * (sqrt(depleted) - sqrt(SURFACE_POTENTIAL))

    def sense(self, role: str, point: OperatingPoint, drain_cable: float) -> Reading:
        """What the SMU at a sense tap reads."""
        current = point.drain.current
        tap = KELVIN_LEAD * current
        if role == "sense_high":
            tap = point.drain.voltage - (drain_cable + KELVIN_LEAD) * current
        drive = self.drives[role]
        drawn = float(np.clip((drive.voltage - tap) / KELVIN_LEAD, -drive.limit, drive.limit))
        return Reading(tap + drawn * KELVIN_LEAD, drawn, abs(drawn) == drive.limit)

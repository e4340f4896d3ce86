"""The devices that are tortured, and their limits. To add a kind, add it to `DEVICES`."""

from dataclasses import dataclass

WIDTH = 100e-6
GATE_CURRENT = 2 * WIDTH  # amperes
DRAIN_CURRENT = 500 * WIDTH
POWER = 1500 * WIDTH  # watts
VDS_MAX = 12.0
PINCH_OFF_VDS = 1.0
RF_DBM = 0.0
RAMP_STEP = 2.0
RAMP_RATE = 20.0  # V/s
SETTLE = 0.15  # seconds, in the trials that save time. It is longer than the pause of a ramp
CABLE = 0.5  # ohms

MOST_OVERDRIVE = 0.85
"""No step takes the gate further above the threshold than this, while the drain has power."""


@dataclass(frozen=True)
class Fet:
    """Its voltages are given as for an n-channel device. `sign` mirrors them."""

    mode: str
    threshold: float
    pinch_off: float
    gate_span: tuple[float, float]
    sign: int = 1

    @property
    def polarity(self):
        return "n" if self.sign > 0 else "p"

    def __str__(self):
        return f"{self.polarity} {self.mode}"

    def vgs(self, overdrive):
        """The gate voltage that lies this far above the threshold."""
        return round(self.sign * (self.threshold + overdrive), 3)

    def vds(self, magnitude):
        return self.sign * magnitude

    def tables(self, pinches_off):
        """Its part of the campaign file. Unless it `pinches_off`, the wafer's threshold is beyond `pinch_off`."""
        device = {
            "name": "2x050",
            "fingers": 2,
            "unit_width": f"{WIDTH / 2:g} m",
            "gate_length": "60 nm",
            "polarity": self.polarity,
            "mode": self.mode,
            "pinch_off": self.sign * self.pinch_off,
        }
        vgs_min, vgs_max = sorted(self.sign * voltage for voltage in self.gate_span)
        limits = {
            "vgs_min": vgs_min,
            "vgs_max": vgs_max,
            "vds_max": VDS_MAX,
            "gate_current": f"{GATE_CURRENT / WIDTH:g} mA/mm",
            "drain_current": f"{DRAIN_CURRENT / WIDTH:g} mA/mm",
            "power": f"{POWER / WIDTH / 1e3:g} W/mm",
            "pinch_off_vds": PINCH_OFF_VDS,
            "rf_power": f"{RF_DBM:g} dBm",
        }
        threshold = self.threshold if pinches_off else self.pinch_off - 0.5
        return {"devices": [device], "limits": limits, "simulation": {"threshold": self.sign * threshold}}


DEVICES = (
    Fet("depletion", threshold=-1.85, pinch_off=-3.0, gate_span=(-4.0, 1.0)),
    Fet("depletion", threshold=-1.85, pinch_off=-3.0, gate_span=(-4.0, 1.0), sign=-1),
    Fet("enhancement", threshold=0.5, pinch_off=-1.0, gate_span=(-4.0, 2.0)),
    Fet("enhancement", threshold=0.5, pinch_off=0.0, gate_span=(-4.0, 2.0)),
    Fet("enhancement", threshold=0.5, pinch_off=0.0, gate_span=(-4.0, 2.0), sign=-1),
)

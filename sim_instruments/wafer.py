"""The simulated wafer under its probes. Every twin is wired to it, and it keeps a record of what is done to it."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Annotated, Self
from zlib import crc32

import numpy as np
from pydantic import Field, model_validator

from labauto.bench.roles import Reading
from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.device import Device, Site
from labauto.errors import suggest
from labauto.settings import MisplacedError, Table, within
from labauto.units import Volts

from .clock import VirtualClock
from .dc_solver import Drive, OperatingPoint, solve
from .presets import PRESETS
from .transistor import Transistor

_DEFECTS = ("open", "gate short", "no pinch-off")
_ENHANCEMENT_THRESHOLD = 0.9
_FATAL_POWER = 10e3  # W/m
_FATAL_GATE_CURRENT = 50.0  # A/m
_FATAL_TEMPERATURE = 620.0
_FATAL_RF_POWER = 25.0  # dBm
_WAFER_RADIUS = 4.0  # in dies: the scale of the trends across the wafer


class Simulation(Table):
    """The campaign's `[simulation]` table."""

    preset: str = "gan-60nm"
    seed: int = Field(default=1, ge=0)
    dead_fraction: float = Field(default=0.1, ge=0, le=1)
    spread: float = Field(default=1.0, ge=0, le=3)
    """A factor on the differences between dies."""
    threshold: Annotated[Volts, within(-30, 30, "-30 V to 30 V")] | None = None
    """Moves the preset's threshold to that of the user's own devices."""

    @model_validator(mode="after")
    def _check_preset(self) -> Self:
        if self.preset not in PRESETS:
            raise MisplacedError(f"there is no preset '{self.preset}'; {suggest(self.preset, PRESETS)}", "preset")
        return self


@dataclass(frozen=True)
class Moment:
    """What the device under the probes saw after one change. The voltages are those at the SMUs."""

    time: float
    site: Site
    vgs: float
    vds: float
    igs: float
    ids: float


class Wafer:
    def __init__(
        self, simulation: Simulation, devices: list[Device], cables: tuple[float, float], ambient: float
    ) -> None:
        self.clock = VirtualClock()
        self.devices, self.temperature = devices, ambient
        self.site: Site | None = None
        self.in_contact = False
        self.rf_power: float | None = None
        self.drives = {"gate": Drive(0.0, 1e-3), "drain": Drive(0.0, 1e-3)}
        self.history: deque[Moment] = deque(maxlen=100_000)
        self.damage: list[str] = []
        """Each harm that a device or a probe has come to."""
        self._simulation, self._cables = simulation, cables
        self._transistors: dict[Site, Transistor] = {}
        self._point: OperatingPoint | None = None

    def generator(self, *purpose: object) -> np.random.Generator:
        """Random numbers that depend on the seed and the purpose alone, and not on what else is simulated."""
        return np.random.default_rng([self._simulation.seed, crc32(repr(purpose).encode())])

    def transistor(self, site: Site) -> Transistor:
        """The truth about a device, for tests. Sequences and extraction have no way here."""
        if site not in self._transistors:
            self._transistors[site] = self._make(site)
        return self._transistors[site]

    def true_elements(self, site: Site, vgs: float, vds: float) -> dict[str, float]:
        """A device's extrinsic and intrinsic elements with these voltages at its terminals."""
        device = self.transistor(site)
        point = solve(device, Drive(vgs, np.inf), Drive(vds, np.inf), (0.0, 0.0), self.temperature)
        return device.shell | device.elements(point.inner)

    def drive(self, terminal: str, drive: Drive) -> None:
        if self.drives[terminal] != drive:
            self.drives[terminal] = drive
            self._settle()

    def read(self, terminal: str) -> Reading:
        """The noiseless voltage and current at the SMU on `gate` or `drain`."""
        if self._point is None:
            return Reading(self.drives[terminal].voltage, 0.0, False)
        return self._point.gate if terminal == "gate" else self._point.drain

    def apply_rf(self, power: float | None) -> None:
        self.rf_power = power
        if self._point is not None and power is not None and power > _FATAL_RF_POWER:
            self._destroy(f"{power:g} dBm of RF")

    def s_parameters(self, frequency: Real) -> Complex:
        """What lies between the probe tips."""
        if self._point is None or self.site is None:
            return matrix(np.ones_like(frequency), 0, 0, 1)
        device = self.transistor(self.site)
        return fet.s_parameters(frequency, device.shell | device.elements(self._point.inner))

    def move_to(self, site: Site | None) -> None:
        if self.in_contact and site != self.site:
            self._destroy("the probes were dragged")
        self.site = site
        self._settle()

    def set_contact(self, contact: bool) -> None:
        if contact != self.in_contact and any(abs(drive.voltage) > 0.1 for drive in self.drives.values()):
            self._destroy(f"the probes {'landed' if contact else 'lifted'} under bias")
        self.in_contact = contact
        self._settle()

    def _settle(self) -> None:
        if not self.in_contact or self.site is None:
            self._point = None
            return
        device = self.transistor(self.site)
        point = self._point = solve(device, self.drives["gate"], self.drives["drain"], self._cables, self.temperature)
        gate, drain = point.gate, point.drain
        self.history.append(
            Moment(self.clock.now(), self.site, gate.voltage, drain.voltage, gate.current, drain.current)
        )
        if device.defect != "destroyed":
            if (power := abs(drain.current * drain.voltage) / device.width) > _FATAL_POWER:
                self._destroy(f"{power / 1e3:.3g} W/mm")
            elif abs(gate.current) / device.width > _FATAL_GATE_CURRENT:
                self._destroy(f"a gate current of {gate.current / device.width:.3g} mA/mm")
            elif point.inner.temperature > _FATAL_TEMPERATURE:
                self._destroy(f"a channel temperature of {point.inner.temperature:.0f} K")

    def _destroy(self, cause: str) -> None:
        self.damage.append(f"{self.site}: {cause}")
        if self.site is not None:
            self._transistors[self.site] = replace(self.transistor(self.site), defect="destroyed")
            self._settle()

    def _make(self, site: Site) -> Transistor:
        simulation, kind = self._simulation, site.device
        preset = PRESETS[simulation.preset]
        threshold = preset.threshold if kind.mode == "depletion" else _ENHANCEMENT_THRESHOLD
        shift = (threshold if simulation.threshold is None else kind.sign * simulation.threshold) - preset.threshold

        # Each property has a tilt and a bowl across the wafer, and a scatter of its own; together of about unit size.
        x, y = np.tanh(np.array(site.die) / _WAFER_RADIUS)
        trends = self.generator("trends").normal(size=(4, 3)) @ [x, y, 2 * (x * x + y * y) - 0.6]
        random = self.generator("device", site.die, kind.name)
        vth, gain, capacitance, access = simulation.spread * np.clip(trends + 0.6 * random.normal(size=4), -2.5, 2.5)
        dead, defect = random.random() < simulation.dead_fraction, _DEFECTS[random.integers(len(_DEFECTS))]

        device, p = preset.transistor(kind), preset.process
        process = replace(
            p,
            threshold=p.threshold + shift + preset.threshold_spread * vth,
            diode_shift=max(shift, 0.0),
            transconductance=p.transconductance * (1 + 0.03 * gain),
            max_current=p.max_current * (1 + 0.03 * gain),
            channel_capacitance=p.channel_capacitance * (1 + 0.03 * capacitance),
            edge_capacitance=p.edge_capacitance * (1 + 0.02 * capacitance),
        )
        shell = device.shell | {name: device.shell[name] * (1 + 0.05 * access) for name in ("Rs", "Rd")}
        return replace(device, process=process, shell=shell, defect=defect if dead else None)

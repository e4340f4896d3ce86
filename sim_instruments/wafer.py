"""The simulated wafer under its probes. Every twin is wired to it, and it keeps a record of what is done to it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labauto.bench.operator import Standard
from labauto.bench.roles.smu import Reading
from labauto.circuits.twoport import Complex, Real, matrix
from labauto.device import Device
from labauto.layout import Layout, Position, Site
from labauto.structure import Structure

from . import damage, standards
from .bias_circuit import BiasCircuit
from .clock import VirtualClock
from .further_probes import FATAL_BULK_CURRENT, FurtherProbes
from .hardware.pulse import SOURCE_RESISTANCE, Output
from .physics import ageing, structures
from .physics.dc_solver import Drive, OperatingPoint, solve
from .physics.outliers import Outlier, plant
from .physics.parts import Bipolar, Part, make_part
from .physics.population import make_transistor
from .physics.pulse_solver import Response
from .physics.transistor import Transistor
from .simulation import Simulation
from .wiring import Wiring

_PROBE_GIVE = 5.0  # the kelvin of thermal expansion that a probe can take up
_SHORT_SIEMENS = 1e3
_MOST_KEPT = 64  # transistors
_ANY_FET = Device(name="pads", fingers=4, unit_width=50e-6, gate_length=1e-7, mode="enhancement")
"""On a wafer without FETs, the dummies have the pads of this one."""


@dataclass(frozen=True)
class Moment:
    """What the device under the probes saw after one change.

    Each voltage counts from the source, and includes the drop in its cable.
    """

    time: float
    site: Site
    vgs: float
    vds: float
    igs: float
    ids: float
    pulsed: bool = False
    """If so, each is the furthest that it gets in a pulse, and the moment before has the bias between pulses."""
    drive: float = 0.0
    """The watts that the power bench makes available at the gate, in all its tones."""


class Wafer:
    """The twins change it, through `drive`, `pulse`, `move_to` and the like, and read from it what they measure."""

    def __init__(
        self, simulation: Simulation, layout: Layout, cables: tuple[float, float], ambient: float, follows_heat: bool
    ) -> None:
        """`follows_heat` is whether the prober corrects its contact height as heat moves the wafer."""
        self.clock = VirtualClock()
        self.simulation = simulation
        self.generator = simulation.generator
        self.layout = layout
        self.temperature = ambient
        self.site: Site | None = None
        self.in_contact = False
        self.standard: Standard | None = None
        """What the operator has put under the probes for the self-test, in the wafer's place."""
        self.places: deque[Position] = deque([(0.0, 0.0)] * 2, maxlen=2)
        """Where on the wafer the probes were before the stage's last move to a position, and where they are."""
        self.rf_power: float | None = None
        """The VNA's dBm, while its RF is on."""
        self.circuit = BiasCircuit(Wiring(simulation.wiring), simulation.cable_resistance or cables)
        self.drives = self.circuit.drives
        self.head = self.circuit.head
        self.further = FurtherProbes()
        self.is_on_meter = False
        """Whether the probes are connected to the LCR meter, and not to the SMUs."""
        self.is_packaged = False
        """Its one part is in a socket, and not under probes."""
        self.point: OperatingPoint | None = None
        """The DC operating point of the device under the probes, while they touch one."""
        self.response: Response | None = None
        """What that device does in a pulse, while there are pulses."""
        self.history: deque[Moment] = deque(maxlen=10_000)
        self.damage: list[str] = []
        """Each harm that a device or a probe has come to."""
        self.on_change: Callable[[], None] = lambda: None
        """For a test: it is called whenever an SMU has a new setting, or the device a new operating point."""
        self._follows_heat = follows_heat
        self._aligned_at = ambient
        self.landings = 0
        self._landings = self.generator("landings")
        self._missed = False
        self._transistors: dict[Site, Transistor] = {}
        self._last_part: tuple[Site, Part] | None = None
        self._destroyed: set[str] = set()
        self._doses: dict[str, float] = {}
        self._dosed_until = self.clock.now()
        self._solved_at_age = 0.0

    # The truth, for tests. Sequences and extractions have no way here.

    @property
    def wiring(self) -> Wiring:
        """Set it to make or to mend a mistake in the cables."""
        return self.circuit.wiring

    @wiring.setter
    def wiring(self, wiring: Wiring) -> None:
        if wiring != self.circuit.wiring:
            self.circuit.wiring = wiring
            self._settle()

    def delivered(self) -> dict[str, Drive]:
        """What reaches the probe of each terminal from the SMUs."""
        return self.circuit.delivered()

    def transistor(self, site: Site) -> Transistor:
        """A device as it is now: aged, under its body bias, and perhaps destroyed."""
        device = ageing.aged(self._fresh(site), self.settled(site))
        shift = self.further.threshold_shift(device.sign) if site == self.site else 0.0
        if shift:
            device = ageing.altered(device, shift, strength=1.0)
        if str(site) in self._destroyed:
            return replace(device, defect="destroyed")
        return device

    def part(self, site: Site) -> Part:
        """A device that is no FET, as it is now: whole or destroyed."""
        assert isinstance(site.device, Device)
        if self._last_part is None or self._last_part[0] != site:
            self._last_part = (site, make_part(self.simulation, site.die, site.device))
        part = self._last_part[1]
        return replace(part, defect="destroyed") if str(site) in self._destroyed else part

    def outlier(self, site: Site) -> Outlier | None:
        """What `outlier_fraction` has planted at a site."""
        assert isinstance(site.device, Device)
        return plant(self.simulation, site.die, site.device, make_transistor(self.simulation, site.die, site.device))

    def settled(self, site: Site) -> float:
        """The share of its drift that a device has behind it: 0 when fresh, and 1 when burnt in."""
        self._add_dose()
        law = ageing.worn if self.simulation.ageing == "power law" else ageing.settled
        return law(self._doses.get(str(site), 0.0))

    def true_elements(self, site: Site, vgs: float, vds: float) -> dict[str, float]:
        """A device's extrinsic and intrinsic elements with these voltages at its terminals."""
        device = self.transistor(site)
        point = solve(device, Drive(vgs, np.inf), Drive(vds, np.inf), (0.0, 0.0), self.temperature)
        return device.shell | device.elements(point.inner)

    def state(self) -> dict[str, Any]:
        """What the wafer has been through, as JSON. A resumed rehearsal gives it to `restore`."""
        self._add_dose()
        return {"damage": self.damage, "destroyed": sorted(self._destroyed), "doses": dict(self._doses)}

    def restore(self, state: dict[str, Any]) -> None:
        self.damage = list(state["damage"])
        self._destroyed = set(state["destroyed"])
        self._doses = dict(state.get("doses", {}))

    # For the SMUs' twins

    def drive(self, terminal: str, drive: Drive) -> None:
        """The source of this role has a new setting."""
        if terminal in self.further.drives:
            if self.further.drives[terminal] != drive:
                self.further.drives[terminal] = drive
                self._settle()
            return
        before = self.drives[terminal]
        self.drives[terminal] = drive
        if before == drive:
            return
        if self.point is not None and replace(before, limit=drive.limit) == drive:
            reading = self.circuit.read_device(terminal, self.point)
            if not reading.in_compliance and abs(reading.current) < drive.limit:
                self.on_change()
                return  # a limit that holds nothing back changes nothing, and the solver is slow
        self._settle()

    def read(self, terminal: str) -> Reading:
        """The noiseless voltage and current at the SMU of this role."""
        self._follow_drift()
        if terminal in self.further.drives:
            return self._read_further(terminal)
        if self.is_on_meter:
            return self.circuit.read_open(terminal)
        if terminal in self.head.outputs:
            return self.circuit.read_pulse_source(terminal)
        if self.point is not None:
            return self.circuit.read_device(terminal, self.point)
        if self.standard is not None:
            return standards.read(self.circuit, self.standard, terminal)
        under = self._touched()
        if isinstance(under, Structure) and under.kind.startswith("short"):
            return self.circuit.read_short(terminal)
        return self.circuit.read_open(terminal)

    def _read_further(self, role: str) -> Reading:
        if self.standard is not None:
            return standards.read_further(self.further.drives[role], self.standard, role)
        under = self._touched()
        if self.point is not None and isinstance(under, Device):
            if role == "bulk" and under.kind in ("fet", "bipolar"):
                return self.further.bulk(under.sign)
            if role != "bulk" and under.kelvin:
                return self.further.sense(role, self.point, self.circuit.cable("drain"))
        return Reading(self.further.drives[role].voltage, 0.0, False)

    # For the LCR meter's twin

    def admittance(self, frequency: float) -> tuple[complex, float]:
        """What lies between the meter's two probes, and the direct current that it draws."""
        under = self._touched()
        if not self.is_on_meter or under is None:
            return 0j, 0.0
        if isinstance(under, Structure):
            return (0j if under.kind.startswith("open") else complex(_SHORT_SIEMENS)), 0.0
        assert self.site is not None and self.point is not None
        inner = self.point.inner
        current = self.point.gate.current if under.kind in ("fet", "bipolar") else self.point.drain.current
        if under.kind != "fet":
            return complex(self.part(self.site).admittance(np.array([frequency]), inner)[0]), current
        gate = self.transistor(self.site).elements(inner)
        return complex(gate["Ggs"] + gate["Ggd"], 2 * np.pi * frequency * (gate["Cgs"] + gate["Cgd"])), current

    # For the twins of the pulse source and the scope

    def fit_pulse_head(self, sense_resistance: float) -> None:
        """Give the head its sense resistor, which has a tolerance of 1 %."""
        self.head.sense_resistance = sense_resistance * (1 + self.generator("sense resistor").uniform(-0.01, 0.01))

    def pulse(self, outputs: dict[str, Output], period: float, triggers: bool) -> None:
        """What the pulse source now has connected, by terminal. It is idle if `period` is zero."""
        head = self.head
        has_changed = outputs != head.outputs or (bool(outputs) and period != head.period)
        head.outputs = outputs
        head.period = period
        head.triggers = triggers
        if has_changed:
            self._settle()

    def head_voltages(self, time: Real) -> Real:
        """The noiseless voltages at the source's end of the sense resistor and at the drain's, from the trigger."""
        smu = self.read("drain")
        if "drain" not in self.head.outputs:
            return np.full((2, len(time)), smu.voltage - smu.current * self.circuit.cable("drain"))
        supply = self.head.outputs["drain"].voltage(time)
        current = -self.circuit.into_pulse_source("drain", supply)
        if self.response is not None:
            current = current + np.interp(time, self.response.time, self.response.ids)
        elif self.point is not None:
            current = current + self.point.drain.current
        return np.array([supply - current * SOURCE_RESISTANCE, supply - current * self.head.resistance])

    # For the VNAs' twins

    def apply_rf(self, power: float | None) -> None:
        """The VNA's RF is at so many dBm, or off."""
        self.rf_power = power
        if self.point is not None and power is not None:
            self._destroy(damage.by_vna(power))

    def s_parameters(self, frequency: Real) -> Complex:
        """What the VNA sees."""
        return self.wiring.seen_by_vna(self.between_tips(frequency))

    def between_tips(self, frequency: Real) -> Complex:
        """The S-parameters of what lies between the probe tips, from the gate's to the drain's."""
        if self.standard is not None:
            return standards.s_parameters(self.standard, frequency)
        under = self._touched()
        if self.site is not None and isinstance(under, Structure):
            # A dummy has the pads of the device whose name is in its own.
            fets = [device for device in self.layout.devices if device.kind == "fet"] or [_ANY_FET]
            named = [device for device in fets if device.name in under.name]
            neighbour = max(named, key=lambda device: len(device.name), default=fets[0])
            return structures.s_parameters(under, frequency, self.transistor(Site(self.site.die, neighbour)))
        self._follow_drift()
        if self.point is None or self.site is None:
            return open_circuits(frequency)
        device = self.transistor(self.site) if self._is_on_fet() else self.part(self.site)
        return device.s_parameters(frequency, self.point.inner)

    # For the twins of the prober and the chuck, and for the operator

    def move_to(self, site: Site | None) -> None:
        """Bring a site under the probes. None is a place with no pads."""
        self._add_dose()
        if self.in_contact and site != self.site:
            self._destroy("the probes were dragged")
        self.site = site
        self._settle()

    def set_contact(self, contact: bool) -> None:
        """Land the probes, or lift them."""
        if contact != self.in_contact and (self.circuit.is_live() or self.further.is_live()):
            self._destroy(f"the probes {'landed' if contact else 'lifted'} under bias")
        if contact and not self.in_contact:
            self.landings += 1
            self._missed = self._landings.random() < self.simulation.missed_landings
            if self._follows_heat:
                self.realign()
        self.in_contact = contact
        self.set_temperature(self.temperature)  # the wafer may have moved since the probes were last down

    def attach(self, standard: Standard) -> None:
        """Put the probes on a standard of the self-test."""
        if self.circuit.is_live():
            self._destroy("the probes were moved under bias")
        self.set_contact(False)
        self.standard = None if standard.kind == "open" else standard

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        if self.in_contact and not self.is_packaged and abs(temperature - self._aligned_at) > _PROBE_GIVE:
            self.realign()
            self._destroy("heat moved the wafer under the probes")
        self._settle()

    def realign(self) -> None:
        """Set the contact height for the present temperature."""
        self._aligned_at = self.temperature

    def _touched(self) -> Device | Structure | None:
        if self.site is None or not self.in_contact or self._missed:
            return None
        return self.site.device

    def _is_on_fet(self) -> bool:
        return self.site is not None and isinstance(self.site.device, Device) and self.site.device.kind == "fet"

    def _fresh(self, site: Site) -> Transistor:
        assert isinstance(site.device, Device)
        if site not in self._transistors:
            if len(self._transistors) >= _MOST_KEPT:  # the oldest goes, since each can be made again
                del self._transistors[next(iter(self._transistors))]
            device = make_transistor(self.simulation, site.die, site.device)
            outlier = self.outlier(site)
            self._transistors[site] = outlier.spoil(device) if outlier else device
        return self._transistors[site]

    def _add_dose(self) -> None:
        """Count the time that the device has spent at its present operating point."""
        now = self.clock.now()
        if self.point and self.site and self._is_on_fet() and self.point.drain.voltage and now > self._dosed_until:
            more = ageing.dose(self._fresh(self.site), self.point.inner.vds, now - self._dosed_until)
            self._doses[str(self.site)] = self._doses.get(str(self.site), 0.0) + more
        self._dosed_until = now

    def _follow_drift(self) -> None:
        if self.point is not None and self.site is not None and self.settled(self.site) != self._solved_at_age:
            self._settle()

    def _settle(self) -> None:
        """Find the new operating point, note it, and see whether the device survives it."""
        self._add_dose()
        self.response = None
        if self.site is None or not isinstance(self._touched(), Device):
            self.point = None
            self.on_change()
            return
        device = self.transistor(self.site) if self._is_on_fet() else self.part(self.site)
        self._solved_at_age = self.settled(self.site)
        self.point = self._solve(device)
        self._note(self.point)
        if abs(self._read_further("bulk").current) > FATAL_BULK_CURRENT:
            cause: str | None = "the current of its bulk"
        elif isinstance(device, Part):
            cause = device.harm(self.point.gate.current, self.point.drain.current, self.point.drain.voltage)
        elif self.head.period and "drain" in self.head.outputs:
            cause = self._settle_pulses(device, self.point)
        else:
            power = abs(self.point.drain.current * self.point.drain.voltage)
            cause = damage.by_bias(device.width, power, self.point.gate.current, self.point.inner.temperature)
        self.on_change()
        if device.defect != "destroyed":
            self._destroy(cause)

    def _solve(self, device: Transistor | Part) -> OperatingPoint:
        if not self.is_on_meter:
            return self.circuit.solve(device, self.temperature)
        grounded = Drive(0.0, np.inf)
        meter = self.further.drives["lcr"]
        if isinstance(device, Transistor | Bipolar):
            return solve(device, meter, grounded, (0.0, 0.0), self.temperature)
        return solve(device, grounded, meter, (0.0, 0.0), self.temperature)

    def _settle_pulses(self, device: Transistor, rest: OperatingPoint) -> str | None:
        """Find and note what the pulses do. Returns what in them destroys the device, if anything does."""
        assert self.site is not None
        found = self.response = self.circuit.respond(device, rest)
        most_on = device.sign * float(np.max(device.sign * found.vgs))
        igs = _furthest(found.igs)
        peaks = (most_on, _furthest(found.vds), igs, _furthest(found.ids))
        self.history.append(Moment(self.clock.now(), self.site, *peaks, pulsed=True))
        watts = np.abs(found.vds * found.ids)
        resting_power = abs(rest.drain.current * rest.drain.voltage)
        mean_power = resting_power + float(np.trapezoid(watts - resting_power, found.time)) / self.head.period
        temperature = max(rest.inner.temperature, found.temperature.max())
        return damage.by_bias(device.width, mean_power, igs, temperature, watts.max())

    def _note(self, point: OperatingPoint, drive: float = 0.0) -> None:
        assert self.site is not None
        values = (point.gate.voltage, point.drain.voltage, point.gate.current, point.drain.current)
        self.history.append(Moment(self.clock.now(), self.site, *values, drive=drive))

    def _destroy(self, cause: str | None) -> None:
        """Destroy what is under the probes, if there is a cause."""
        if cause is None:
            return
        self.damage.append(f"{self.site}: {cause}")
        if self.site is not None:
            self._destroyed.add(str(self.site))
            self._settle()


def open_circuits(frequency: Real) -> Complex:
    """The S-parameters of two ports that are connected to nothing."""
    return matrix(np.ones_like(frequency), 0, 0, 1)


def _furthest(waveform: Real) -> float:
    return float(waveform[np.argmax(np.abs(waveform))])

"""What the bias guard finds out at each landing, before it lets the drain rise.

First, at levels that harm neither terminal, which SMU is at the gate. Then, at a low Vds, that the gate holds the
device off.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import copysign

from labauto.bench.envelope import Envelope
from labauto.bench.roles.smu import Reading
from labauto.errors import DeadDeviceError, LimitError, WiringError
from labauto.units import show

from .source import Source

PROBING_VOLTAGE = 0.05
"""Enough to see a channel conduct, and far too little to open a gate's diode."""
_LEAST_CURRENT = 1e-3  # A/m: less than this at that voltage is no contact
_NOISE = 1e-9  # A
_LEAST_ON_TO_OFF = 10
_GATE_STEPS = 5
_LEAST_DIODE_VOLTAGE = 0.3
_GENTLE_SHARE = 0.1
"""Of the gate's limit. A diode passes this share about 0.1 V before it passes the whole."""


@dataclass
class Terminals:
    """The gate and the drain of the device under the probes."""

    gate: Source
    drain: Source
    envelope: Envelope
    tries_wiring: bool
    starts_gently: bool
    """See `_first_reading_at_pinch_off`."""
    is_identified: bool = False
    """Whether the wiring has been tried at this landing."""
    conducts: bool = False
    """Whether that has shown a channel that the gate turns on, and so that all probes are in contact."""
    pinches_off: bool = False
    is_resting: bool = False
    """Whether it waits for the next step, pinched off and with its drain at 0 V."""

    def identify(self, gate_limit: float, drain_limit: float) -> None:
        """Raise `WiringError` if the SMUs are swapped. It leaves the drain on at 0 V.

        The gate is the terminal whose voltage controls the other's current. Until that is known, either SMU may be at
        the gate, so neither goes beyond 50 mV without the gate's compliance. A device in which neither controls
        anything is left to the checks that follow.
        """
        gate, drain, device = self.gate, self.drain, self.envelope.device
        if gate.smu.remote_sense:
            furthest_off, furthest_on = self.envelope.vgs_span()
            towards = furthest_off or furthest_on
            gate.try_sense_leads(copysign(min(PROBING_VOLTAGE, abs(towards)), towards))
        at_pinch_off = self._first_reading_at_pinch_off(gate_limit)
        harmless = min(gate_limit, drain_limit)
        if at_pinch_off.in_compliance:
            self._refuse_reversed_gate(at_pinch_off, gate_limit)
        else:
            if drain.smu.remote_sense:
                self._limit_drain(harmless)
                drain.try_sense_leads(self._probing_voltage(drain))
            self._limit_drain(drain_limit)
            off = drain.read_at(self._probing_voltage(drain))
            on = self._turned_on(gate, drain, off)
            gate.ramp_to(device.pinch_off)
            drain.ramp_to(0.0)
            if on or self.is_conducting(off):
                self.conducts = bool(on and self.is_conducting(on))
                self.is_identified = True
                return
        self._limit_drain(harmless)
        if self._drain_controls_gate():
            raise WiringError(
                "gate and drain are swapped: the SMU of [drain] controls the current of the SMU of [gate]. Exchange "
                "their cables or probes, or their addresses in the bench file. No device was harmed or binned"
            )
        self.is_identified = True

    def require_sound_gate(self) -> None:
        """Take the gate to pinch-off, and raise `DeadDeviceError` if it reaches its current limit on the way."""
        self.is_resting = False
        reading = self.gate.read_at(self.envelope.device.pinch_off)
        if reading.in_compliance:
            raise DeadDeviceError(
                f"the gate leaks: it reaches its limit of {show(abs(reading.current), 'A', 3)} "
                f"at {reading.voltage:.2f} V, short of pinch-off"
            )

    def confirm_pinch_off(self, drain_limit: float) -> None:
        """With the gate at pinch-off, the drain must draw next to nothing at `pinch_off_vds`."""
        device, vds = self.envelope.device, self.pinch_off_vds
        most = self.envelope.amount("pinch_off_current")
        self.drain.limit_current(min(2 * most, drain_limit))
        reading = self.drain.read_at(vds)
        self.drain.ramp_to(0.0)
        if reading.in_compliance or not abs(reading.current) <= most:
            raise DeadDeviceError(
                f"it does not pinch off: it passes more than {show(most, 'A', 3)} "
                f"at Vgs = {device.pinch_off:g} V, Vds = {vds:g} V"
            )
        self.pinches_off = True

    def rest(self, bulk: Source | None) -> bool:
        """Leave the device as `ramp.between_steps` says. Returns False if it must come down instead.

        It stays biased only where its last readings were free of any compliance, since the next step may raise that.
        """
        gate, drain = self.gate, self.drain
        if not all(source.live and not source.forces_current for source in (gate, drain)):
            return False
        if bulk and bulk.live and (bulk.forces_current or not bulk.is_steady):  # pinch-off would not relieve it
            return False
        pinch_off = self.envelope.device.pinch_off
        # After a check of the contact, the drain must still rise for the first time with the device off.
        is_probing = 0 < abs(drain.level) <= PROBING_VOLTAGE and gate.level != pinch_off
        if gate.ramp.between_steps == "biased" and gate.is_steady and drain.is_steady and not is_probing:
            return True
        gate.hold_off({gate.role: pinch_off}, drain.level)
        if not drain.take_over():
            return False
        drain.ramp_to(0.0)
        self.is_resting = True
        return True

    @property
    def pinch_off_vds(self) -> float:
        return self.envelope.device.sign * min(self.envelope.limits.pinch_off_vds, self.envelope.most_vds())

    def is_conducting(self, channel: Reading) -> bool:
        return channel.in_compliance or abs(channel.current) > _LEAST_CURRENT * self.envelope.device.width

    def levels_towards_on(self) -> list[float]:
        """The gate voltages at which to look for a channel."""
        if self.envelope.device.mode == "depletion":
            return [0.0]
        furthest = self.envelope.vgs_span()[1]
        return [furthest * (step / _GATE_STEPS) for step in range(1, _GATE_STEPS + 1)]

    def _first_reading_at_pinch_off(self, gate_limit: float) -> Reading:
        """A gate whose HI and LO are reversed goes towards on, until the compliance holds its diode.

        Where that could take it beyond the limits on Vgs, the compliance is a lower one at first.
        """
        gate = self.gate
        pinch_off = self.envelope.device.pinch_off
        low, high = sorted(self.envelope.vgs_span())
        if low <= -pinch_off <= high or not self.starts_gently:
            return gate.read_at(pinch_off)
        with suppress(LimitError):  # an SMU that is too coarse for it keeps the gate's limit
            gate.limit_current(_GENTLE_SHARE * gate_limit)
        reading = gate.read_at(pinch_off)
        if not reading.in_compliance:
            gate.limit_current(gate_limit)
            return reading
        self._refuse_reversed_gate(reading, gate_limit)
        gate.ramp_to(0.0)  # or the gate would jump as its compliance rises
        gate.limit_current(gate_limit)
        return gate.read_at(pinch_off)

    def _turned_on(self, control: Source, channel: Source, off: Reading) -> Reading | None:
        """The channel's reading once `control` has turned it on, or None if it does not."""
        if off.in_compliance:
            return None
        for level in self.levels_towards_on():
            if control is self.drain and abs(level) > self.envelope.most_vds():
                break
            controlling = control.read_at(level)
            on = channel.measure()
            if _is_controlled(on, off, controlling, channel.level):
                return on
            if controlling.in_compliance:
                break
        return None

    def _drain_controls_gate(self) -> bool:
        """The same trial, with the SMUs in each other's parts. It leaves both at 0 V."""
        gate, drain, device = self.gate, self.drain, self.envelope.device
        at_zero = gate.read_at(self._probing_voltage(gate))
        if device.mode == "enhancement":
            is_swapped = self._turned_on(drain, gate, at_zero) is not None
        elif at_zero.in_compliance or abs(at_zero.current) > _NOISE:
            controlling = drain.measure()
            pinch_off = -device.sign * min(abs(device.pinch_off), drain.path.max_voltage)
            is_swapped = not drain.read_at(pinch_off).in_compliance
            is_swapped = is_swapped and _is_controlled(at_zero, gate.measure(), controlling, gate.level)
        else:
            is_swapped = False
        drain.ramp_to(0.0)
        gate.ramp_to(0.0)
        return is_swapped

    def _refuse_reversed_gate(self, leaking: Reading, gate_limit: float) -> None:
        """A leak conducts both ways. What conducts towards off alone is the gate's diode, the wrong way round."""
        low, high = sorted(self.envelope.vgs_span())
        mirrored = min(max(-leaking.voltage, low), high)
        if abs(mirrored) < max(_LEAST_DIODE_VOLTAGE, 0.9 * abs(leaking.voltage)):
            return
        reading = self.gate.read_at(mirrored)
        if not reading.in_compliance and abs(reading.current) < gate_limit / 100:
            raise WiringError(
                f"the polarity is reversed: the gate conducts at {leaking.voltage:.2f} V and not at {mirrored:.2f} V. "
                "Check HI and LO of the gate's SMU, and the device's `polarity`. No device was harmed or binned"
            )

    def _probing_voltage(self, source: Source) -> float:
        """It has the sign of Vds, unless the gate may not go that way."""
        envelope = self.envelope
        if source is self.drain:
            return envelope.device.sign * min(PROBING_VOLTAGE, envelope.most_vds())
        furthest_off, furthest_on = envelope.vgs_span()
        if abs(furthest_on) >= PROBING_VOLTAGE:
            return envelope.device.sign * PROBING_VOLTAGE
        return -envelope.device.sign * min(PROBING_VOLTAGE, abs(furthest_off))

    def _limit_drain(self, compliance: float) -> None:
        """Have it on at 0 V. An SMU that is too coarse for this compliance gets about the lowest that it has."""
        while True:
            try:
                if self.drain.live:
                    self.drain.ramp_to(0.0)
                    self.drain.limit_current(compliance)
                else:
                    self.drain.switch_on(compliance)
                return
            except LimitError:
                compliance *= 10
                if compliance > self.envelope.drain_compliance(0.0):
                    raise


def _is_controlled(on: Reading, off: Reading, controlling: Reading, voltage: float) -> bool:
    """Whether a channel has opened, with a current that its own voltage drives and that is not the control's."""
    return (
        on.current * voltage > 0
        and abs(on.current) > _NOISE
        and _conductance(on) > _LEAST_ON_TO_OFF * _conductance(off)
        and abs(on.current) > 2 * abs(controlling.current)
    )


def _conductance(reading: Reading) -> float:
    """Unlike the current, this also shows how far open a channel is that is held at a compliance."""
    return abs(reading.current) / max(abs(reading.voltage), 1e-4)

"""What is under the probes, and whether a sequence is working on it. Each guard asks here before it acts."""

from collections.abc import Callable

from labauto.device import Device
from labauto.errors import InputError
from labauto.structure import Structure

from .bias.device_bias import DeviceBias
from .bias.guard import Bias
from .bias.landing import Landing
from .envelope import Envelope
from .positioner import Positioner


class UnderProbes:
    def __init__(self, positioner: Positioner, require_ours: Callable[[], None]) -> None:
        self._positioner = positioner
        self._require_ours = require_ours
        self.landed: Landing | None = None
        """The guard of the device that the probes were last put on, and what it has found out."""
        self.is_guarded = False
        """Whether a sequence is running."""

    @property
    def bias(self) -> DeviceBias | None:
        """The guard of the device under the probes, if they are on one."""
        return self.landed.bias if self.landed and self._positioner.site else None

    def admit(self, bias: DeviceBias) -> None:
        """Raise unless this guard may apply a bias now."""
        if not (self.is_guarded and bias is self.bias):
            raise InputError("bias can be applied only while a sequence runs on this device")
        self._require_ours()

    def for_pulses(self) -> tuple[Bias, Envelope]:
        """The FET that pulses would meet."""
        if not (self.is_guarded and isinstance(self.bias, Bias) and self.landed):
            raise InputError("pulses can be applied only while a sequence runs on a device")
        return self.bias, self.landed.envelope

    def for_meter(self) -> Envelope | None:
        """The limits of what the LCR meter would meet, or None if that is no device."""
        if not self.is_guarded:
            raise InputError("the LCR meter works only while a sequence runs")
        self._require_ours()
        return self.landed.envelope if self.landed and self._positioner.site else None

    def for_drive(self) -> tuple[Bias, Envelope] | None:
        """What the RF drive would meet: a FET, or None for a thru."""
        if self._is_working_on("thru", "line"):
            return None
        if not (self.is_guarded and self.bias):
            raise InputError("the RF drive works only while a sequence runs on a device, or has landed on a thru")
        return self.for_pulses()

    def is_a_short(self) -> bool:
        return self._is_working_on("short", "short dummy")

    def _is_working_on(self, *kinds: str) -> bool:
        site = self._positioner.site
        under = site.device if site else None
        return self.is_guarded and isinstance(under, Structure) and under.kind in kinds


def off_levels(device: Device) -> dict[str, float]:
    """The voltages that hold a device off, by role."""
    return {"gate": device.pinch_off}

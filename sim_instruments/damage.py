"""What destroys a simulated device. Each function gives the cause in words, or None if the device survives."""

import numpy as np

HARMLESS_BIAS = 0.1  # volts under which a probe may land or lift
_FATAL_POWER = 10e3  # W/m
_FATAL_PULSE_POWER = 30e3  # W/m, however briefly
_FATAL_GATE_CURRENT = 50.0  # A/m
_FATAL_TEMPERATURE = 620.0  # K
_FATAL_VNA_POWER = 25.0  # dBm
_FATAL_DRIVE = 5e3  # W/m at the peak of the envelope, however briefly


def by_bias(width: float, power: float, igs: float, temperature: float, pulse_power: float = 0.0) -> str | None:
    """`power` is the mean of what the device dissipates, and `pulse_power` the most within a pulse."""
    if power / width > _FATAL_POWER:
        return f"{power / width / 1e3:.3g} W/mm"
    if pulse_power / width > _FATAL_PULSE_POWER:
        return f"pulses of {pulse_power / width / 1e3:.3g} W/mm"
    if abs(igs) / width > _FATAL_GATE_CURRENT:
        return f"a gate current of {igs / width:.3g} mA/mm"
    if temperature > _FATAL_TEMPERATURE:
        return f"a channel temperature of {temperature:.0f} K"
    return None


def by_vna(dbm: float) -> str | None:
    if dbm > _FATAL_VNA_POWER:
        return f"{dbm:g} dBm of RF"
    return None


def by_drive(width: float, peak_watts: float) -> str | None:
    """By the power bench's RF at the gate."""
    if peak_watts / width > _FATAL_DRIVE:
        return f"{10 * np.log10(peak_watts / 1e-3):.3g} dBm of RF"
    return None

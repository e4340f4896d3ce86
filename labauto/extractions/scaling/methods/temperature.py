"""The temperature law, from devices that were each measured at several temperatures."""

from collections.abc import Sequence

import numpy as np

from labauto.circuits.fet_variation import VARIED, Change, TemperatureLaw

from .changes import Observed
from .samples import SAME_TEMPERATURE

_LEAST_UNCERTAINTY = 1e-3
"""As a share of an element, and in volts for the threshold."""
_SIGNIFICANT = (2.0, 3.0)
"""By how many standard uncertainties the slope, and the curvature, must differ from zero to be kept."""


def temperature_law(devices: Sequence[Observed], reference: float) -> tuple[TemperatureLaw, dict[str, float]]:
    """Fit each entry of the change against x = ln(T/T0). Also return the standard uncertainty of each slope.

    Each device has a constant of its own, so the law does not depend on how well the model fits that device.
    """
    terms: tuple[Change, Change] = ({"Tg": 1.0}, {})
    uncertainty = {}
    for name in VARIED:
        showing = [device for device in devices if name in device.change]
        for degree in range(min(len(_temperatures(showing)) - 1, 2), 0, -1):
            coefficients, doubts = _polynomial(showing, name, reference, degree)
            uncertainty[name] = doubts[0]
            if abs(coefficients[-1]) > _SIGNIFICANT[degree - 1] * doubts[-1]:
                for term, coefficient in zip(terms, coefficients, strict=False):
                    term[name] = coefficient
                break
    with_noise = [device for device in devices if "Td" in device.change]
    law = TemperatureLaw(tuple(filter(None, terms)), _temperatures(devices), _temperatures(with_noise))
    return law, uncertainty


def _temperatures(devices: Sequence[Observed]) -> tuple[float, ...]:
    distinct: list[float] = []
    for temperature in sorted(device.sample.temperature for device in devices):
        if not distinct or temperature - distinct[-1] >= SAME_TEMPERATURE:
            distinct.append(temperature)
    return tuple(distinct)


def _polynomial(
    devices: Sequence[Observed], name: str, reference: float, degree: int
) -> tuple[list[float], list[float]]:
    """Return the coefficients of x and of x², and their standard uncertainties."""
    x = np.log([device.sample.temperature / reference for device in devices])
    owners = [(device.sample.die, device.sample.geometry) for device in devices]
    constants = [[owner == one for owner in owners] for one in dict.fromkeys(owners)]
    sigma = np.hypot([device.uncertainty(name) for device in devices], _LEAST_UNCERTAINTY)
    system = np.transpose([*(x**power for power in range(1, degree + 1)), *constants]) / sigma[:, None]
    if np.linalg.matrix_rank(system) < system.shape[1]:
        return [0.0] * degree, [np.inf] * degree
    wanted = np.array([device.change[name] for device in devices]) / sigma
    estimator = np.linalg.pinv(system)
    found = estimator @ wanted

    spare = len(devices) - system.shape[1]
    widening = 1.0
    if spare and degree == 2:  # a slope is kept even where the devices disagree on its size
        widening = max(float(np.linalg.norm(system @ found - wanted)) / np.sqrt(spare), 1.0)
    return found[:degree].tolist(), (widening * np.linalg.norm(estimator[:degree], axis=1)).tolist()

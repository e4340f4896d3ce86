"""Screening at one reference bias near half the maximum current: against fixed limits, or against the population."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri, stdtrit

from labauto import Bias, InputError, Point, Run, Volts, sequence

from .parameters import Density
from .threshold import at_density

_LEAST_SPREAD = 0.01
"""In volts for a threshold, and as a share of the median for the others. Devices this alike are not told apart."""
_LEAST_OVERDRIVE = 0.05  # volts
_FIGURES = {"jd": "mA/mm", "vth": "V", "gm_mean": "mS/mm"}


def _check_limits(_: object, parameters: Mapping[str, Any]) -> None:
    low = parameters["jd_min"]
    high = parameters["jd_max"]
    if low is None and high is None:
        raise InputError("screening needs `jd_min`, `jd_max` or both; population_screening needs neither")
    if low is not None and high is not None and low >= high:
        raise InputError("`jd_min` must be below `jd_max`, or no device could pass")


@sequence(check=_check_limits, extract="dc", results={"jd": "A/m"})
def screening(
    run: Run, bias: Bias, *, vgs: Volts, vds: Volts, jd_min: Density | None = None, jd_max: Density | None = None
) -> None:
    """Bin the device `good` if its current density lies within the limits given; else reject it.

    Args:
        vgs: Vgs of the reference bias. Choose it near half the maximum current.
        vds: Vds of the reference bias.
        jd_min: The lower limit. Give one limit or both.
        jd_max: The upper limit.
    """
    point = _reference(run, bias, vgs, vds)
    if point is None:
        return
    jd = bias.device.sign * point.ids / bias.device.width
    if jd_min is not None and jd < jd_min:
        run.reject(f"its {jd:.4g} mA/mm at {point} is below jd_min = {jd_min:g} mA/mm")
    elif jd_max is not None and jd > jd_max:
        run.reject(f"its {jd:.4g} mA/mm at {point} is above jd_max = {jd_max:g} mA/mm")
    else:
        run.bin("good")


def _window(values: list[float], sigmas: float) -> tuple[float, float]:
    """The median, and the distance from it that a good device passes as seldom as a normal value passes `sigmas`.

    The MAD of a few devices is often small by chance. It is worth a standard deviation of 0.37 times as many,
    so Student's t for that number takes the place of `sigmas`.
    """
    median = float(np.median(values))
    if len(values) < 3:
        return median, np.inf
    spread = np.median(np.abs(np.array(values) - median)) / ndtri(0.75)
    return median, float(-stdtrit(0.37 * len(values), ndtr(-sigmas)) * spread)


def _judge(devices: list[dict[str, float]], parameters: dict[str, Any]) -> list[str | None]:
    """Return, for each device, why it is rejected, or None if it lies within the population."""
    verdicts: list[str | None] = [None] * len(devices)
    for name, unit in _FIGURES.items():
        values = {i: figures[name] for i, figures in enumerate(devices) if name in figures}
        if not values:
            continue
        median, reach = _window(list(values.values()), parameters["sigmas"])
        least_reach = parameters["sigmas"] * _LEAST_SPREAD
        if name != "vth":
            least_reach *= abs(median)
        reach = max(reach, least_reach)
        for i, value in values.items():
            if abs(value - median) > reach and not verdicts[i]:
                verdicts[i] = f"its {name} of {value:.4g} {unit} is outside the population's {median:.4g} ± {reach:.3g}"
    return verdicts


@sequence(judge=_judge, extract="dc")
def population_screening(
    run: Run,
    bias: Bias,
    *,
    vgs: Volts,
    vds: Volts,
    threshold_jd: Density = 10.0,
    sigmas: Annotated[float, Field(ge=1, le=20)] = 3.0,
) -> None:
    """Reject the devices that lie far from the others of their name.

    The current density alone would hide a weak device behind a low threshold. So the threshold is judged too, and
    the mean gm from there to the reference bias.

    Args:
        vgs: Vgs of the reference bias. Choose it near half the maximum current.
        vds: Vds of the reference bias.
        threshold_jd: The current density that defines the threshold.
        sigmas: The half-width of the window about the median, in standard deviations.
    """
    low = at_density(run, bias, threshold_jd, vds)
    if low is None:
        run.reject(f"no Vgs gives it {threshold_jd:g} mA/mm at Vds = {vds:g} V")
        return
    run.result("vth", low.vgs, "V")
    point = _reference(run, bias, vgs, vds)
    if point is None:
        return
    if bias.device.sign * (point.vgs - low.vgs) > _LEAST_OVERDRIVE:
        run.result("gm_mean", (point.ids - low.ids) / (point.vgs - low.vgs) / bias.device.width, "S/m")
    run.bin("good")


def _reference(run: Run, bias: Bias, vgs: float, vds: float) -> Point | None:
    """Measure at the reference bias. A device that cannot be held there is rejected, and gives None."""
    point = bias.apply(vgs, vds)
    run.log(point)
    if point.flags:
        run.reject(f"it reaches a limit at {point}: {', '.join(sorted(point.flags))}")
        return None
    run.result("jd", bias.device.sign * point.ids / bias.device.width, "A/m")
    return point

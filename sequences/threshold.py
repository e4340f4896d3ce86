"""The threshold voltage: at a constant current or, as is usual for MOSFETs, by extrapolation from the peak of gm."""

from collections.abc import Mapping
from typing import Any, Literal

from labauto import Bias, InputError, Point, Run, Sweep, Volts, sequence
from labauto.bench.bias.servo import OutOfReachError
from labauto.circuits.threshold import extrapolated_threshold

from .dc_curves import gate_curve
from .parameters import Density, steps

_GATE_STEPS = 60


def _check(_: object, parameters: Mapping[str, Any]) -> None:
    if abs(parameters["vds"]) < 0.025:
        raise InputError("a threshold needs a drain current; give a `vds` of 25 mV or more")
    if parameters["vgs"] is not None and parameters["method"] == "current":
        raise InputError('the servo finds its own Vgs; leave `vgs` out, or set method = "extrapolation"')


def _results(parameters: Mapping[str, Any]) -> dict[str, str]:
    if parameters["method"] == "current":
        return {"vth": "V"}
    return {"vth_extrapolated": "V"}


@sequence(check=_check, extract="dc", results=_results)
def threshold(
    run: Run,
    bias: Bias,
    *,
    method: Literal["current", "extrapolation"] = "current",
    vds: Volts = 4.0,
    jd: Density = 10.0,
    vgs: Sweep | None = None,
) -> None:
    """Find the threshold voltage.

    Args:
        method: With "current" it is the Vgs that gives `jd`. With "extrapolation" it is where the steepest tangent of a
            transfer curve meets zero.
        vds: The drain voltage. For a MOSFET's extrapolation, give 50 or 100 mV.
        jd: The current density that defines the threshold.
        vgs: The sweep of the extrapolation. By default it has 60 steps from pinch-off to the gate's limit.
    """
    if method == "current":
        point = at_density(run, bias, jd, vds)
        if point:
            run.result("vth", point.vgs, "V")
        return
    off = bias.device.pinch_off
    top = bias.vgs_span[1]
    sign = bias.device.sign
    curve = gate_curve(run, bias, vgs or (off, *steps(off, top, abs(top - off) / _GATE_STEPS)), vds)
    found = extrapolated_threshold((point for point in curve if not point.flags), sign)
    if found is None:
        run.limit_reached(f"there is no threshold: the curve at Vds = {vds:g} V does not go from off to on")
    else:
        run.result("vth_extrapolated", sign * found, "V")


def at_density(run: Run, bias: Bias, jd: float, vds: float) -> Point | None:
    """Go to a current density and log the point, or say why it is out of reach."""
    try:
        point = bias.servo(jd, vds)
    except OutOfReachError as error:
        run.limit_reached(str(error))
        return None
    run.log(point)
    return point

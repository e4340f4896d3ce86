"""The gate voltages that give wanted current densities, at which devices of any geometry can be compared."""

from collections.abc import Mapping
from typing import Any

from labauto import Bias, DensitySweep, Run, Sweep, sequence


def _results(parameters: Mapping[str, Any]) -> dict[str, str]:
    if len(parameters["jd"]) == len(parameters["vds"]) == 1:
        return {"vgs_servo": "V"}
    return {}


@sequence(extract="dc", results=_results)
def bias_servo(run: Run, bias: Bias, *, jd: DensitySweep, vds: Sweep) -> None:
    """Find the Vgs that gives a current density.

    It logs one point for each `jd` at each `vds`. A single point also gives the result `vgs_servo`.

    Args:
        jd: The current densities.
        vds: The drain voltages, at the device.
    """
    grid = bias.servo_grid(jd, vds, run.limit_reached)
    for wanted, point in run.progress(grid):
        run.log(point, jd_set=wanted)
        if len(grid) == 1:
            run.result("vgs_servo", point.vgs, "V")

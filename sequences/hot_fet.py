"""S-parameters under bias, from which the intrinsic elements follow."""

from typing import Annotated

from pydantic import Field

from labauto import Bias, DensitySweep, Run, Sweep, Vna, sequence

from .parameters import BodySweep, at_each_vbs

Reorder = Annotated[
    bool,
    Field(
        description="Whether to shorten the ramps: Vds only grows, and the gate goes up and down by turns. The "
        "data of a device with traps can differ with the order."
    ),
]


@sequence
def hot_fet(
    run: Run, bias: Bias, vna: Vna, *, vgs: Sweep, vds: Sweep, reorder: Reorder = False, vbs: BodySweep | None = None
) -> None:
    """Measure S-parameters over the Vgs–Vds plane.

    Args:
        vgs: The gate voltages, at each `vds`.
        vds: The drain voltages.
    """

    def measure() -> None:
        for point, trace in run.progress(bias.grid(vgs, vds, reorder).with_traces(vna)):
            run.log(point, s=trace)

    at_each_vbs(bias, vbs, measure)


@sequence
def hot_fet_jd(
    run: Run,
    bias: Bias,
    vna: Vna,
    *,
    jd: DensitySweep,
    vds: Sweep,
    reorder: Reorder = False,
    vbs: BodySweep | None = None,
) -> None:
    """Measure S-parameters over Vds and the drain's current density, as far as the limits allow.

    Args:
        jd: The current densities, at each `vds`.
        vds: The drain voltages.
    """

    def measure() -> None:
        for wanted, point in run.progress(bias.servo_grid(jd, vds, run.limit_reached, reorder)):
            run.log(point, s=vna.measure(), jd_set=wanted)

    at_each_vbs(bias, vbs, measure)

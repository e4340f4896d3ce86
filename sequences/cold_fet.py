"""S-parameters at Vds = 0, from which the extrinsic elements follow."""

from labauto import Bias, Run, Sweep, Vna, sequence

from .parameters import BodySweep, at_each_vbs


@sequence
def cold_fet(
    run: Run, bias: Bias, vna: Vna, *, vgs: Sweep | None = None, vbs: BodySweep | None = None, reorder: bool = False
) -> None:
    """Measure S-parameters at Vds = 0: pinched off, and then at each `vgs`.

    Args:
        vgs: Further gate voltages. For the extraction `forward-cold`, give three or more well above threshold.
        reorder: Whether the gate goes from on towards off, and so ends at pinch-off. That saves a ramp where
            `ramp.between_steps` is "biased".
    """
    gate_voltages = list(dict.fromkeys((bias.device.pinch_off, *(vgs or ()))))
    if reorder:
        gate_voltages.sort(reverse=bias.device.sign > 0)

    def measure() -> None:
        for point, trace in run.progress(bias.grid(gate_voltages, [0.0]).with_traces(vna)):
            run.log(point, s=trace)

    at_each_vbs(bias, vbs, measure)

"""S-parameters at Vds = 0, from which the extrinsic elements follow."""

from labauto import Bias, Run, Sweep, Vna, sequence

from .parameters import BodySweep, at_each_vbs


@sequence
def cold_fet(run: Run, bias: Bias, vna: Vna, *, vgs: Sweep | None = None, vbs: BodySweep | None = None) -> None:
    """Measure S-parameters at Vds = 0: pinched off, and then at each `vgs`.

    Args:
        vgs: Further gate voltages. For the extraction `forward-cold`, give three or more well above threshold.
    """
    gate_voltages = dict.fromkeys((bias.device.pinch_off, *(vgs or ())))

    def measure() -> None:
        for point, trace in run.progress(bias.grid(gate_voltages, [0.0]).with_traces(vna)):
            run.log(point, s=trace)

    at_each_vbs(bias, vbs, measure)

"""DC output and transfer curves. A point at a current or power limit is flagged, with the voltage really applied."""

from labauto import Bias, Run, Sweep, sequence


@sequence
def output_curves(run: Run, bias: Bias, *, vgs: Sweep, vds: Sweep) -> None:
    """Id against Vds at each Vgs. The drain sweeps run on the instrument."""
    for gate_voltage in run.progress(vgs):
        for point in bias.sweep_drain(gate_voltage, vds):
            run.log(point)


@sequence
def transfer_curves(run: Run, bias: Bias, *, vgs: Sweep, vds: Sweep) -> None:
    """Id and Ig against Vgs at each Vds."""
    for point in run.progress(bias.grid(vgs, vds)):
        run.log(point)

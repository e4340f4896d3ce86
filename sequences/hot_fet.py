"""S-parameters under bias, from which the intrinsic elements follow."""

from labauto import Bias, Run, Sweep, Vna, sequence


@sequence
def hot_fet(run: Run, bias: Bias, vna: Vna, *, vgs: Sweep, vds: Sweep) -> None:
    """S-parameters over the Vgs–Vds plane."""
    for point in run.progress(bias.grid(vgs, vds)):
        run.log(point, s=vna.measure())

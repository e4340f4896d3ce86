"""The output conductance from DC to above the thermal corner, where the heat no longer follows."""

from labauto import Bias, InputError, LimitError, Run, Vna, Volts, sequence
from labauto.bench.chuck_watch import ChuckWatch
from labauto.units import show

from .parameters import Step

_CORNER = 1e6
"""No thermal corner lies above this, so a sweep that begins there has nothing of the heat in it."""
_EACH_SIDE = 4


@sequence(extract="dc")
def ac_conductance(
    run: Run,
    bias: Bias,
    vna: Vna,
    chuck_watch: ChuckWatch,
    *,
    vgs: Volts = 0.0,
    vds: Volts = 5.0,
    step: Step = 0.1,
) -> None:
    """Measure the output conductance at DC and at RF, which differ by self-heating.

    It takes S-parameters pinched off at Vds = 0 and at the bias, then the DC curve for four `step`s on each side.
    The method needs that curve at two or more chuck temperatures, from this sequence or from `output_curves`.

    Args:
        vgs: Vgs of the bias.
        vds: Vds of the bias.
        step: The distance between the DC points.
    """
    sign = bias.device.sign
    around = [round(vds + sign * i * step, 9) for i in range(-_EACH_SIDE, _EACH_SIDE + 1)]
    bias.check([vgs], around)
    with chuck_watch.steady():
        point = bias.apply(bias.device.pinch_off, 0.0)
        cold = vna.measure()
        if cold.frequency[0] > _CORNER:
            raise InputError(
                f"the VNA begins at {show(cold.frequency[0], 'Hz')}, far above any thermal corner; under [vna], set "
                'frequency = { start = "100 kHz", stop = "10 MHz", points = 41, spacing = "log" }'
            )
        run.log(point, s=cold)
        point = bias.apply(vgs, vds)
        if point.flags:
            raise LimitError(f"{point} is beyond a limit on current or power; lower the bias")
        run.log(point, s=vna.measure())
        for point in bias.sweep_drain(vgs, around):
            run.log(point)

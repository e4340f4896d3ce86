"""The droop of the current through a pulse that is long enough for the channel to heat."""

from labauto import Run, Sweep, Volts, sequence
from labauto.bench.chuck_watch import ChuckWatch
from labauto.bench.pulsed.guard import Pulses, Timing

from .calibrate_scope import recall_calibration
from .pulsed_iv import Averages, Period, Width, log_pulses


@sequence
def pulse_transient(
    run: Run,
    pulses: Pulses,
    chuck_watch: ChuckWatch,
    *,
    vds: Sweep = (5.0,),
    vgs: Volts = 0.0,
    quiescent_vgs: Volts | None = None,
    quiescent_vds: Volts = 0.0,
    width: Width = 20e-6,
    period: Period = 5e-3,
    averages: Averages = 256,
) -> None:
    """The waveforms of Vds and Id, for each `vds`. That voltage, like the point, is of the pulse's end."""
    recall_calibration(run, pulses)
    timing = Timing(width, period, averages, window=0.9)
    with chuck_watch.steady():
        curve = pulses.curve(vgs, vds, run.limit_reached, timing, quiescent_vgs, quiescent_vds)
        log_pulses(run, curve, vgs, timing, sampled=False, waveforms=True)

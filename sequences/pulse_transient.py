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
    """Record the waveforms of Vds and Id during a long pulse, as the device heats up.

    Args:
        vds: The drain voltages at the pulse's end, where the point is taken too.
        vgs: Vgs during the pulse.
        quiescent_vgs: Vgs between the pulses. By default it is `vgs`. Any other needs `pulses_gate` in the bench file.
        quiescent_vds: Vds between the pulses. Any other than 0 V needs an SPGU.
        width: The width of a pulse.
        period: The time from one pulse to the next.
        averages: How many pulses are averaged. Together they may take 5 s.
    """
    recall_calibration(run, pulses)
    timing = Timing(width, period, averages, window=0.9)
    with chuck_watch.steady():
        curve = pulses.curve(vgs, vds, run.limit_reached, timing, quiescent_vgs, quiescent_vds)
        log_pulses(run, curve, vgs, timing, sampled=False, waveforms=True)

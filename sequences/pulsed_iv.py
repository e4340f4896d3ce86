"""Output curves in pulses too short to heat the channel much, or to move its traps."""

from collections.abc import Iterator
from dataclasses import replace
from math import nan
from typing import Annotated

from pydantic import Field

from labauto import Point, Run, Seconds, Sweep, Volts, sequence
from labauto.bench.chuck_watch import ChuckWatch
from labauto.bench.pulsed.guard import PulseReading, Pulses, Timing
from labauto.bench.pulsed.head import ClippedError
from labauto.bench.roles.scope import UntriggeredError
from labauto.readings.pulsed import Pulse, PulseFlag
from labauto.settings import within

from .calibrate_scope import recall_calibration

Width = Annotated[Seconds, within(20e-9, 0.1, "20 ns to 100 ms")]
Period = Annotated[Seconds, within(1e-6, 1, "1 us to 1 s")]
Averages = Annotated[int, Field(ge=1, le=65536)]


@sequence
def pulsed_iv(
    run: Run,
    pulses: Pulses,
    chuck_watch: ChuckWatch,
    *,
    vds: Sweep,
    vgs: Sweep = (0.0,),
    quiescent_vgs: Volts | None = None,
    quiescent_vds: Volts = 0.0,
    width: Width = 200e-9,
    period: Period = 1e-3,
    averages: Averages = 64,
    keep_waveforms: bool = False,
) -> None:
    """Measure Id against Vds in short pulses, at each Vgs.

    Args:
        vds: The sweep, at the device. Each value is met within 1 % plus 20 mV, and the measured one is stored.
        vgs: One gate voltage for each curve.
        quiescent_vgs: Vgs between the pulses. By default it is `vgs`. Any other needs `pulses_gate` in the bench file.
        quiescent_vds: Vds between the pulses. Any other than 0 V needs an SPGU.
        width: The width of a pulse.
        period: The time from one pulse to the next.
        averages: How many pulses are averaged. Together they may take 5 s.
        keep_waveforms: Whether to store `vds_waveform` and `ids_waveform` with each point.
    """
    recall_calibration(run, pulses)
    timing = Timing(width, period, averages)
    with chuck_watch.steady():
        for gate_voltage in run.progress(vgs):
            curve = pulses.curve(gate_voltage, vds, run.limit_reached, timing, quiescent_vgs, quiescent_vds)
            log_pulses(run, curve, gate_voltage, timing, sampled=True, waveforms=keep_waveforms)


def log_pulses(
    run: Run, curve: Iterator[PulseReading], vgs: float, timing: Timing, *, sampled: bool, waveforms: bool
) -> None:
    """Log each pulse. A waveform that cannot be read leaves a point with a flag and no numbers, and fails the run."""
    try:
        for reading in curve:
            quiescent_vgs, quiescent_vds = reading.quiescent.nominal
            pulse = Pulse(
                reading.point,
                timing.width,
                pulse_period=timing.period,
                quiescent_vgs=quiescent_vgs,
                quiescent_vds=quiescent_vds,
                quiescent_ids=reading.quiescent.ids if quiescent_vds else 0.0,
                sense_resistance=reading.sense_resistance,
                gain_uncertainty=reading.gain_uncertainty,
                matching_uncertainty=reading.matching_uncertainty,
                sense_uncertainty=reading.sense_uncertainty,
            )
            if sampled:
                middle = (reading.start + reading.stop) / 2
                pulse = replace(pulse, sample_time=middle, sample_window=reading.stop - reading.start)
            if waveforms:
                pulse = replace(pulse, vds_waveform=reading.vds, ids_waveform=reading.ids)
            run.log(pulse.point, **pulse.logged())
    except (ClippedError, UntriggeredError) as error:
        flag = PulseFlag.CLIPPED if isinstance(error, ClippedError) else PulseFlag.UNTRIGGERED
        unread = Pulse(Point(vgs, nan, vgs_set=vgs, flags=frozenset({flag})), timing.width, pulse_period=timing.period)
        run.log(unread.point, **unread.logged())
        raise

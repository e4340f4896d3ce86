"""The contract of a `noise_receiver`. It is judged from 10 to 20 GHz, with matched pads between the probes."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from labauto.bench.roles.noise_receiver import NoisePowers, NoiseReceiver, NoiseSetup
from labauto.circuits.twoport import matrix
from labauto.errors import LimitError
from labauto.readings import Flag

from . import expect, expect_error

_BAND = (10e9, 12.5e9, 17e9, 20e9)


def reads_its_settings(receiver: NoiseReceiver) -> None:
    state = receiver.read_state()
    expect(len(state.frequency) and np.all(state.frequency > 0), f"its frequencies are in hertz, not {state.frequency}")
    expect(state.bandwidth > 0 and state.averages >= 1, "it has a bandwidth, and takes at least one reading")


def knows_its_source(receiver: NoiseReceiver, wafer: Any) -> None:
    table = receiver.read_enr()
    if table is None:
        expect(not receiver.drives_source, "one that drives a source knows its ENR")
        return
    expect(np.all(np.diff(table.frequency) > 0), "the frequencies of the ENR table rise")
    expect(np.all((table.enr_db > 0) & (table.enr_db < 40)), f"the ENR is in dB, and not {table.enr_db}")


def measures_where_it_is_told(receiver: NoiseReceiver, wafer: Any) -> None:
    for frequency in (_BAND, _BAND[1:2]):
        state = receiver.configure(NoiseSetup(frequency=frequency, averages=3))
        powers = _sweep(receiver, wafer)
        expect(tuple(state.frequency) == tuple(powers.frequency) == frequency, f"it measures at {frequency} Hz")
        expect(state.averages == 3, "it takes the averages that it is told to")
        expect(powers.hot.shape == powers.cold.shape == (len(frequency),), "it has two powers for each frequency")


def reads_powers_in_proportion(receiver: NoiseReceiver, wafer: Any) -> None:
    """The excess noise comes through a pad as the pad's gain says, and a pad at the room leaves the cold power be."""
    receiver.configure(NoiseSetup(frequency=_BAND, averages=64))
    wafer.apply_rf(None)
    thru, pad = (_sweep_through(receiver, wafer, s21) for s21 in (1.0, 0.5))
    gain = (pad.hot - pad.cold) / (thru.hot - thru.cold)
    expect(np.allclose(gain, 0.25, rtol=0.03), f"a 6 dB pad has a gain of 0.25, and not {gain}")
    expect(np.allclose(pad.cold / thru.cold, 1, rtol=0.03), "a pad at the room's temperature leaves the cold power be")
    expect(not thru.flags and not pad.flags, "a good sweep has no flags")
    expect(0 < thru.scatter < 0.01, f"64 averages scatter by less than 1 %, and not by {thru.scatter}")
    cold = thru.cold_temperature
    expect(np.isnan(cold) or abs(cold - wafer.temperature) < 10, f"the source is at the room when off, not {cold} K")


def is_swamped_by_rf(receiver: NoiseReceiver, wafer: Any) -> None:
    receiver.configure(NoiseSetup(frequency=_BAND))
    wafer.apply_rf(0.0)
    powers = _sweep_through(receiver, wafer, 1.0)
    expect(Flag.OVERFLOW in powers.flags and np.isnan(powers.hot).all(), "an overload is flagged, and is no number")


def refuses_what_is_beyond_it(receiver: NoiseReceiver, wafer: Any) -> None:
    receiver.configure(NoiseSetup(frequency=_BAND))
    for setup in (NoiseSetup(frequency=(10e9, 2e12)), NoiseSetup(frequency=(11e9,), bandwidth=1e12)):
        with expect_error(LimitError, f"{setup} raises a LimitError"):
            receiver.configure(setup)
    expect(tuple(receiver.read_state().frequency) == _BAND, "a refused setup changes nothing")


def _sweep(receiver: NoiseReceiver, wafer: Any) -> NoisePowers:
    receiver.start(SimpleNamespace(switch_noise=lambda on: setattr(wafer.noise, "source_on", on)))
    powers = receiver.fetch()
    expect(not wafer.noise.source_on, "it leaves the noise source off")
    return powers


def _sweep_through(receiver: NoiseReceiver, wafer: Any, s21: float) -> NoisePowers:
    wafer.between_tips = lambda frequency: matrix(np.zeros_like(frequency), s21, s21, 0)
    return _sweep(receiver, wafer)


HARMLESS = (reads_its_settings,)
JUDGED = (
    knows_its_source,
    measures_where_it_is_told,
    reads_powers_in_proportion,
    is_swamped_by_rf,
    refuses_what_is_beyond_it,
)

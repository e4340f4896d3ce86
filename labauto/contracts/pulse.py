"""The contract of a `pulse` source. It is judged with the probes up, so that it drives an open circuit."""

from math import isclose, nan
from typing import Any

import numpy as np

from labauto.bench.roles.pulse import PulseSource, Shape, Train
from labauto.errors import LimitError

from . import Another, expect, expect_error

_TRAIN = Train(1e-3, Shape(0.0, 4.0, 500e-9))


def says_whether_it_is_on(source: PulseSource) -> None:
    expect(isinstance(source.is_on("drain"), bool) and isinstance(source.is_on("gate"), bool), "it says if it is on")


def knows_its_limits(source: PulseSource) -> None:
    expect(0 <= source.least < source.most and source.resistance > 0 and source.edge > 0, "it states its limits")
    source.check(_TRAIN)


def stays_off_until_it_is_switched_on(source: PulseSource, wafer: Any) -> None:
    source.set_train(_TRAIN)
    expect(not wafer.head.outputs, "neither connecting nor setting a train gives a pulse")


def gives_an_open_circuit_what_is_asked(source: PulseSource, wafer: Any) -> None:
    for top, width, period in ((4.0, 500e-9, 1e-3), (-3.0, 20e-6, 10e-3), (6.0, 200e-9, 10e-6), (5.0, 200e-9, 10e-6)):
        source.set_train(Train(period, Shape(0.0, top, width)))
        kept = source.read_train()
        expect(isclose(kept.drain.top, top, rel_tol=0.01), f"it reads back {top} V, and not {kept.drain.top}")
        expect(np.allclose((kept.drain.width / width, kept.period / period), 1, rtol=0.01), "it reads back its times")
        source.switch_on()
        before, during, after = wafer.head_voltages(np.array([-50e-9, 0.9 * width, 2 * width + 200e-9]))[1]
        expect(isclose(during, top, rel_tol=0.05), f"an open circuit gets {top} V, and not {during:.3g}")
        expect(max(abs(before), abs(after)) < 0.1, "it is at its base outside the pulse")
        expect(source.is_on("drain") and wafer.head.triggering, "it is on, and gives its trigger")


def goes_off(source: PulseSource, wafer: Any) -> None:
    source.set_train(_TRAIN)
    source.switch_on()
    source.switch_off("drain")
    expect("drain" not in wafer.head.outputs and not source.is_on("drain"), "the drain is disconnected, and says so")
    source.switch_off("gate")
    expect(not wafer.head.outputs and not source.is_on("gate"), "the gate is disconnected, and says so")


def refuses_what_is_beyond_it(source: PulseSource, wafer: Any) -> None:
    source.set_train(_TRAIN)
    for shape in (Shape(0.0, 5000.0, 1e-6), Shape(0.0, nan, 1e-6), Shape(0.0, 4.0, 1.0), Shape(0.0, 4.0, 0.0)):
        with expect_error(LimitError, f"{shape} raises a LimitError"):
            source.set_train(Train(1e-3, shape))
    expect(isclose(source.read_train().drain.top, _TRAIN.drain.top, rel_tol=0.01), "a refused train changes nothing")


def shares_its_instrument(source: PulseSource, wafer: Any, another: Another) -> None:
    source.set_train(_TRAIN)
    source.switch_on()
    live = dict(wafer.head.outputs)
    with another() as second:
        expect(wafer.head.outputs == live, "connecting leaves the pulses as they are, with no reset")
        expect(second.is_on("drain"), "is_on() asks the instrument, and so finds pulses that another has left on")
        second.switch_off("drain")
    expect(not source.is_on("drain"), "is_on() asks the instrument, and so finds that another has switched it off")
    with another() as second:
        second.set_train(Train(1e-3, Shape(0.0, 6.0, 500e-9)))
    top = source.read_train().drain.top
    expect(isclose(top, 6.0, rel_tol=0.01), "read_train() asks the instrument, and so finds another's train")


HARMLESS = (says_whether_it_is_on, knows_its_limits)
JUDGED = (stays_off_until_it_is_switched_on, gives_an_open_circuit_what_is_asked, goes_off, refuses_what_is_beyond_it)
SHARED = (shares_its_instrument,)

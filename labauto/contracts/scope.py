"""The contract of a `scope`. It is judged on a made-up pulse, of 4 V on channel 1 and 2 V on channel 2."""

from typing import Any

import numpy as np

from labauto.bench.roles.scope import Oscilloscope, Screen, UntriggeredError
from labauto.errors import LimitError

from . import expect, expect_error

_SCREEN = Screen(-1.5, 6.5, -100e-9, 400e-9)
_PERIOD = 1e-3


def reads_its_screen(scope: Oscilloscope) -> None:
    screen = scope.read_screen()
    expect(screen.low < screen.high and screen.start < screen.stop, f"it shows some volts and some time, not {screen}")


def captures_both_channels(scope: Oscilloscope, wafer: Any) -> None:
    _pulse(wafer)
    capture = scope.capture(_SCREEN, 16, _PERIOD)
    inside = (capture.time > 10e-9) & (capture.time < 190e-9)
    before = capture.time < -10e-9
    expect(not capture.clipped and inside.sum() > 30 and before.any(), "it shows the pulse whole, and what precedes it")
    top = capture.volts[:, inside].mean(axis=1)
    base = capture.volts[:, before].mean(axis=1)
    expect(np.allclose(top, (4, 2), atol=0.2) and np.allclose(base, 0, atol=0.2), f"it reads 4 V and 2 V, not {top}")


def averages(scope: Oscilloscope, wafer: Any) -> None:
    single, averaged = (scope.capture(_SCREEN, count, None).volts[0].std() for count in (1, 64))
    expect(0 < averaged < single / 4, "it runs free without a trigger, and 64 averages are far quieter than one")


def gives_no_number_where_it_clips(scope: Oscilloscope, wafer: Any) -> None:
    _pulse(wafer)
    for low, high, channels in ((-1.0, 3.0, [True, False]), (1.0, 5.0, [True, True])):
        capture = scope.capture(Screen(low, high, _SCREEN.start, _SCREEN.stop), 16, _PERIOD)
        expect(
            np.array_equal(np.isnan(capture.volts).any(axis=1), channels), f"what is outside {low} V to {high} V is NaN"
        )


def says_that_no_trigger_came(scope: Oscilloscope, wafer: Any) -> None:
    with expect_error(UntriggeredError, "a capture without a trigger raises an UntriggeredError"):
        scope.capture(_SCREEN, 16, _PERIOD)
    captures_both_channels(scope, wafer)


def refuses_what_is_beyond_it(scope: Oscilloscope, wafer: Any) -> None:
    for screen, count in ((Screen(0, 1e6, 0, 1e-6), 1), (Screen(1, 1, 0, 1e-6), 1), (_SCREEN, 0)):
        with expect_error(LimitError, f"{count} averages of {screen} raise a LimitError"):
            scope.capture(screen, count, None)


def _pulse(wafer: Any) -> None:
    wafer.head.period = _PERIOD
    wafer.head_voltages = lambda time: np.outer((4.0, 2.0), (time > 0) & (time < 200e-9))


HARMLESS = (reads_its_screen,)
JUDGED = (
    captures_both_channels,
    averages,
    gives_no_number_where_it_clips,
    says_that_no_trigger_came,
    refuses_what_is_beyond_it,
)

"""The contract of a `chuck`."""

from math import isnan, nan
from typing import Any

from labauto.bench.roles.chuck import Chuck
from labauto.errors import LimitError

from . import expect, expect_error

_PATIENCE = 7200  # seconds, as is the next
_POLL = 20


def reads_in_kelvin(chuck: Chuck) -> None:
    reading = chuck.read_temperature()
    expect(isnan(reading) or 0 < reading < 1300, f"it reads a temperature in kelvin, or NaN, and not {reading}")


def says_whether_it_is_settled(chuck: Chuck) -> None:
    expect(isinstance(chuck.is_settled(), bool), "it says whether it is settled")


def connects_without_heating(chuck: Chuck, wafer: Any) -> None:
    room = wafer.temperature
    wafer.clock.sleep(600)
    expect(abs(wafer.temperature - room) < 0.5, "connecting leaves the temperature as it was")


def is_settled_only_once_it_is_there(chuck: Chuck, wafer: Any) -> None:
    for target in (358.15, 300.0):
        chuck.set_temperature(target)
        deadline = wafer.clock.now() + _PATIENCE
        while not chuck.is_settled():
            expect(wafer.clock.now() < deadline, f"it settles at {target} K within two hours")
            wafer.clock.sleep(_POLL)
        expect(abs(wafer.temperature - target) < 0.5, f"it is settled at {target} K, not {wafer.temperature:.1f} K")
        reading = chuck.read_temperature()
        expect(isnan(reading) or abs(reading - wafer.temperature) < 0.2, f"it reads {target} K, and not {reading}")


def refuses_what_is_beyond_it(chuck: Chuck, wafer: Any) -> None:
    for target in (-20.0, 5000.0, nan):
        with expect_error(LimitError, f"{target} K raises a LimitError"):
            chuck.set_temperature(target)
    connects_without_heating(chuck, wafer)


HARMLESS = (reads_in_kelvin, says_whether_it_is_settled)
JUDGED = (connects_without_heating, is_settled_only_once_it_is_there, refuses_what_is_beyond_it)

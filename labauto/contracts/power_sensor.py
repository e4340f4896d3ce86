"""The contract of an `output_sensor` and a `reflection_sensor`. It is judged at 1 GHz."""

from math import isnan
from typing import Any

from labauto.bench.roles.power_sensor import PowerSensor
from labauto.errors import InstrumentError

from . import expect, expect_error

_FREQUENCY = 1e9


def reads_next_to_nothing_with_no_rf(sensor: PowerSensor) -> None:
    power = sensor.read_power(_FREQUENCY)
    expect(abs(power) < 1e-5, f"it reads under 10 µW, and not {power:.3g} W")


def reads_watts_anew_once_zeroed(sensor: PowerSensor, wafer: Any) -> None:
    sensor.zero()
    for watts in (1e-2, 1e-7, 1e-4):
        wafer.power.stray = watts
        ratio = sensor.read_power(_FREQUENCY) / watts
        expect(abs(ratio - 1) < 0.01, f"it reads {watts:g} W, and not {ratio:.3g} times that")


def gives_no_number_in_overload(sensor: PowerSensor, wafer: Any) -> None:
    wafer.power.stray = 100.0
    expect(isnan(sensor.read_power(_FREQUENCY)), "a power that overloads it is NaN")
    wafer.power.stray = 1e-3
    expect(not isnan(sensor.read_power(_FREQUENCY)), "the next reading is a number again")


def is_not_zeroed_under_rf(sensor: PowerSensor, wafer: Any) -> None:
    wafer.power.stray = 1e-3
    with expect_error(InstrumentError, "zeroing under 1 mW raises an InstrumentError"):
        sensor.zero()


HARMLESS = (reads_next_to_nothing_with_no_rf,)
JUDGED = (reads_watts_anew_once_zeroed, gives_no_number_in_overload, is_not_zeroed_under_rf)

"""The contract of an `lcr`. It is judged on the gate of a FET, and needs a meter that can sweep its bias."""

from math import isclose, nan, pi
from typing import Any

from labauto.bench.roles.lcr import LcrMeter
from labauto.errors import LimitError
from labauto.layout import Site

from . import expect, expect_error


def comes_to_rest(meter: LcrMeter) -> None:
    meter.switch_bias(False)
    meter.quieten()
    expect(not meter.is_on() and meter.read_bias() == 0, "it says that it is off once it has been switched off")


def refuses_what_is_beyond_it(meter: LcrMeter) -> None:
    meter.require_within(0.0, 1e5, 0.03)
    for asked in ((1e4, 1e5, 0.03), (nan, 1e5, 0.03), (0.0, 1e12, 0.03), (0.0, 1e5, 100.0)):
        with expect_error(LimitError, f"a bias, frequency and level of {asked} raise a LimitError"):
            meter.require_within(*asked)


def reads_what_its_bias_makes(meter: LcrMeter, wafer: Any) -> None:
    wafer.is_on_meter = True
    wafer.move_to(Site((0, 0), wafer.layout.devices[0]))
    wafer.set_contact(True)
    meter.prepare()
    meter.set_signal(1e6, 0.05)
    expect(meter.is_on(), "a test signal counts as being on")
    read = []
    true = []
    meter.switch_bias(True)
    for voltage in (0.0, -3.0):
        meter.set_bias(voltage)
        expect(isclose(meter.read_bias(), voltage, abs_tol=1e-3), f"a bias of {voltage:g} V reads back")
        read.append(meter.measure(16).c)
        true.append(wafer.admittance(1e6)[0].imag / (2e6 * pi))
    expect(isclose(read[0] - read[1], true[0] - true[1], rel_tol=0.02), "the capacitance follows the device's")


HARMLESS = (comes_to_rest, refuses_what_is_beyond_it)
JUDGED = (reads_what_its_bias_makes,)

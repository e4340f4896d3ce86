"""The LCR meter under guard: its bias ramps, keeps to the device's limits, and comes down like any other."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from math import isclose

from labauto.errors import InputError, InstrumentError

from .envelope import Envelope
from .outputs.output import Output
from .roles.lcr import Admittance, LcrMeter


class MeterOutput(Output):
    """The bias of the LCR meter, with its test signal."""

    driver: LcrMeter

    def is_on(self) -> bool:
        return self.driver.is_on()

    def switch_on(self) -> None:
        """At 0 V."""
        self.go_live()
        if self.driver.is_on():
            raise InstrumentError("the LCR meter was switched on by someone else; leave it alone")
        self.driver.prepare()
        self.level = 0.0

    def ramp_to(self, voltage: float) -> None:
        if voltage and not self.level:
            self.go_live()
            self.driver.switch_bias(True)
        for level in self.ramp_levels(self.level, voltage):
            self.driver.set_bias(level)

    def switch_off(self) -> None:
        """If the ramp fails, an abrupt off is still better than staying on."""
        with suppress(Exception):
            self.driver.quieten()
        with suppress(Exception):
            self.level = self.driver.read_bias()
            self.ramp_to(0.0)
        self.driver.switch_bias(False)
        self.driver.quieten()

    @property
    def label(self) -> str:
        return "LCR meter's bias"


class Lcr:
    """What a sequence gets as `lcr`: the meter between the device's first terminal and ground.

        reading = lcr.measure(v=-2.0, frequency=1e6)
        run.log(v=-2.0, c=reading.c, g=reading.g)

    A sequence that has `probes` can measure too, but only at 0 V.
    """

    def __init__(self, output: MeterOutput, under_probes: Callable[[], Envelope | None]) -> None:
        self._output = output
        self._meter = output.driver
        self._under_probes = under_probes
        """The limits of the device, or None on a structure. It raises if no sequence is running."""
        self._signal: tuple[float, float] | None = None

    def check(self, v: Iterable[float], frequency: float, level: float) -> None:
        """Raise `LimitError` if any of these voltages is beyond the device, the bench or the meter."""
        voltages = (0.0, *v)
        envelope = self._under_probes()
        if envelope:
            envelope.check_meter(voltages, level)
        elif any(voltages):
            raise InputError("the LCR meter applies a bias only while a sequence runs on a device")
        self._meter.require_within(max(voltages, key=abs), frequency, level)

    def measure(self, v: float, frequency: float, level: float = 0.03, averages: int = 1) -> Admittance:
        """Go to a bias, let it settle, and read. `level` is the test signal in V rms. The reading is not corrected."""
        self.check([v], frequency, level)
        output = self._output
        if not output.live:
            output.switch_on()
            self._signal = None
        if self._signal != (frequency, level):
            if self._signal and level > self._signal[1]:  # it was checked only at the new bias
                output.ramp_to(0.0)
            self._meter.set_signal(frequency, level)
            self._signal = (frequency, level)
        output.ramp_to(v)
        actual = self._meter.read_bias()
        if not isclose(actual, v, rel_tol=1e-3, abs_tol=2e-3):
            raise InstrumentError(f"the LCR meter is at {actual:g} V where {v:g} V was set; leave its panel alone")
        with output.clock.counted_as("settling"):
            output.clock.sleep(output.ramp.settle)
        return self._meter.measure(averages)

"""The sequence. It names the role that it needs, and any driver of that role will do."""

from typing import Protocol

from labauto import Bias, Run, Seconds, Volts, sequence


class Thermometer(Protocol):
    def read_temperature(self) -> float: ...


@sequence
def soak(run: Run, bias: Bias, thermometer: Thermometer, *, vgs: Volts, vds: Volts, times: list[Seconds]) -> None:
    """The currents at one bias, with the plate's temperature, at these times after the start."""
    start = run.now()
    for time in run.progress(times):
        run.wait(max(start + time - run.now(), 0.0))
        for point in bias.grid([vgs], [vds]):
            run.log(point, plate=thermometer.read_temperature())

"""A quick look at whether a device works, before bench time is spent on it."""

from labauto import Bias, CurrentDensity, DeadDeviceError, Run, Volts, sequence
from labauto.units import show


@sequence(extract="dc")
def device_check(run: Run, bias: Bias, *, vgs: Volts, vds: Volts, min_current: CurrentDensity = 10.0) -> None:
    """Bin the device `good` if it is off at pinch-off and conducts at `vgs`, and else `dead`.

    Args:
        vgs: A gate voltage at which the channel is open.
        vds: A low drain voltage, for both readings.
        min_current: The least that the open channel must pass.
    """
    run.log(bias.apply(bias.device.pinch_off, vds))  # the guard refuses a device that leaks or stays on
    on = bias.apply(vgs, vds)
    run.log(on)
    least = min_current * bias.device.width
    if abs(on.ids) < least:
        raise DeadDeviceError(
            f"it does not conduct, or the probes are not in contact: {show(abs(on.ids), 'A', 2)} at {on}, "
            f"where {show(least, 'A', 3)} is the least"
        )
    run.bin("good")

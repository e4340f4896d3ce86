"""The gate diode, whose current on a log scale gives its Is, ideality and series resistance."""

from labauto import Bias, Run, Sweep, sequence

from .dc_curves import gate_curve
from .parameters import steps

_REVERSE_STEP = 0.25  # volts
_FORWARD_STEP = 0.02  # volts
_MOST_FORWARD_STEPS = 200


@sequence(extract="dc")
def gummel(run: Run, bias: Bias, *, vgs: Sweep | None = None) -> None:
    """Measure Ig against Vgs at Vds = 0.

    Args:
        vgs: By default it goes from pinch-off to 0 V in steps of 0.25 V, and on to the gate's limit in steps of 20 mV
            (200 at most).
    """
    off = bias.device.pinch_off
    top = bias.vgs_span[1]
    forward = steps(0.0, top, max(_FORWARD_STEP, abs(top) / _MOST_FORWARD_STEPS))
    gate_curve(run, bias, vgs or (off, *steps(off, 0.0, _REVERSE_STEP), *forward), 0.0)

"""The one way down: RF, then drain, then gate."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from labauto.errors import UnsafeBenchError
from labauto.interrupts import uninterrupted

from .source import Source
from .vna import Vna


def bring_down(vna: Vna | None, drain: Source | None, gate: Source | None, pinch_off: float | None) -> None:
    """Switch off whatever may be live, whatever fails on the way, and raise if any of it may still be.

    The gate goes to `pinch_off` first, if the device is known. It is released only once the drain is confirmed down:
    0 V would turn a depletion-mode device fully on. A source that is None could not be reached.
    """
    with uninterrupted():
        problems = []
        if vna and vna.live and (failure := _attempt(vna.shut_down)):
            problems.append(f"the RF may be on ({failure})")
        gate_state = "left as it is"
        if gate and gate.live and (drain is None or drain.live) and pinch_off is not None:
            failure = _attempt(partial(_pinch_off, gate, pinch_off))
            gate_state = f"NOT pinched off ({failure})" if failure else f"held pinched off at {pinch_off:g} V"
        if drain and drain.live and (failure := _attempt(drain.shut_down)):
            problems.append(f"the drain may be LIVE ({failure})")
        if gate and gate.live and drain and not drain.live:
            if failure := _attempt(gate.shut_down):
                problems.append(f"the drain is down, but the gate may be live ({failure})")
        elif gate and gate.live and _may_be_on(gate):
            problems.append(f"the gate is {gate_state}, since the drain cannot be confirmed down")
        if problems:
            raise UnsafeBenchError(
                f"{'; '.join(problems)}.\nSwitch off by hand, drain before gate, and do not move the probes until then."
            )


def _pinch_off(gate: Source, voltage: float) -> None:
    if not gate.take_over():
        raise UnsafeBenchError("its output is off")
    gate.ramp_to(voltage)


def _may_be_on(source: Source) -> bool:
    with suppress(Exception):
        return source.smu.is_on()
    return True


def _attempt(step: Callable[[], None]) -> str | None:
    """Try twice, since a fault may pass. Returns why it failed, if it did. A driver's bug must not stop the rest."""
    with suppress(Exception):
        step()
        return None
    try:
        step()
    except Exception as error:
        return str(error) or repr(error)
    return None

"""The check of two SMUs against each other, with a thru between their probes."""

from labauto.units import show

from . import faults
from .checklist import Checklist
from .meter import CONDUCTS, Meter

CHECK = "thru current"


def check_thru_current(gate: Meter, drain: Meter, checklist: Checklist) -> None:
    """The current that leaves the gate's SMU must enter the drain's, which holds 0 V."""
    limit = min(1e-3, gate.most_current, drain.most_current / 2)
    sent = 0.0
    received = 0.0
    with gate.on(limit), drain.on(2 * limit):
        for sign in (1, -1):  # both ways, so that the SMUs' offsets cancel
            sent += sign * gate.raise_until(limit, sign).current / 2
            received -= sign * drain.read_at(0.0).current / 2
        gate.source.ramp_to(0.0)
    fault = None
    if sent < CONDUCTS or abs(abs(received) - sent) > 0.02 * sent:
        fault = faults.THRU_CURRENT
    elif received < 0:
        fault = faults.ONE_REVERSED
    detail = f"the gate SMU sends {show(sent, 'A', 3)}, and the drain SMU receives {show(received, 'A', 3)}"
    checklist.note(CHECK, detail, fault)

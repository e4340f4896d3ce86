"""What goes wrong in a trial, and when. Each blow waits for a certain message to an instrument."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import isclose

from benches import BIAS_VDS
from devices import DRAIN_CURRENT, POWER

from labauto.errors import InputError

ON_ANY_MESSAGE = ("timeout", "dropped connection", "queued error")
ON_A_REPLY = ("late reply", "cut block")
SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL", "SIGTSTP", "SIGSTOP")
KINDS = (
    *ON_ANY_MESSAGE,
    *ON_A_REPLY,
    *SIGNALS,
    "SIGKILL",  # twice, since it alone tries the watchdog
    "open interlock",
    "silence",
    "limit not taken",
    "clock jump",
)
BETWEEN_STEPS = ("SIGKILL", "silence", "SIGINT", "SIGTSTP", "timeout", "SIGKILL", "SIGSTOP", "SIGTERM", "SIGTSTP")
PAUSE = 30.0
"""The seconds for which labauto is suspended, and by which the clock jumps."""

_ASKS = r"\?|print|TI|Read|get"
_NUMBER = re.compile(rb"\d*\.\d+(?:[eE][-+]?\d+)?")


@dataclass
class Blow:
    kind: str
    counts: Callable
    """Whether a message that comes in this `State` counts."""
    messages: int
    """It strikes once so many have counted."""
    role: str | None = None
    """If given, only the messages to this role's instrument count, and a signal comes with no delay."""


def draw_blows(random, bench, count):
    """Most of a campaign is harmless, so two thirds of the blows wait for a live drain or for the bench's peak."""
    aims = [
        (lambda state: True, bench.messages),
        (lambda state: abs(state.vds) > 1.5, 40),
        (bench.is_at_peak, 8),
    ]
    blows = []
    for _ in range(count):
        kind = random.choice(KINDS)
        counts, reach = random.choice(aims)
        blow = Blow(kind, counts, 1 + int(random.random() * reach))
        blows.append(limit_not_taken() if kind == "limit not taken" else blow)
    return blows


def between_two_steps(kind, random):
    """It strikes while the VNA is set up for a step, with the bias of the step before still on."""

    def counts(state):
        return bool(state.on & {"gate", "drain"}) and "vna" not in state.on

    return Blow(kind, counts, random.randint(1, 5), role="vna")


def limit_not_taken():
    """It is ready from the first message on, and then waits for its own command."""
    return Blow("limit not taken", lambda state: True, 1)


class Striker:
    """Stands between the bus and every twin, and strikes the blows that are `waiting`."""

    def __init__(self, laboratory, record):
        self._ports = laboratory.ports
        self._clock = laboratory.wafer.clock
        self._record = record
        self._silent = set()
        self._faults = Counter()
        self._spoils_limit = False
        self.waiting = []
        self.send_signal = None
        self.struck = Counter()
        self.messages = 0
        for port in set(self._ports.values()):
            port.deliver = self._under_blows(port, port.deliver)

    def mend(self):
        """What a user does before `resume`: every instrument answers again, and the interlock is closed."""
        self.waiting = []
        self._silent.clear()
        self._faults.clear()
        self._spoils_limit = False
        for port in self._ports.values():
            port._faults.clear()
            port.twin.interlock_closed = True
        self._record.regain()

    def silent_roles(self):
        return {role for role, port in self._ports.items() if port in self._silent}

    def _under_blows(self, port, deliver):
        def deliver_under_blows(message):
            self.messages += 1
            for blow in self.waiting:
                is_its_port = blow.role is None or port is self._ports[blow.role]
                if blow.messages and is_its_port and blow.counts(self._record.now):
                    blow.messages -= 1
                    if not blow.messages:
                        self._strike(blow, port)
            if port in self._silent:
                return None
            if self._spoils_limit and port is self._ports["drain"]:
                message = _NUMBER.sub(self._spoil_limit, message)
            try:
                return deliver(message)
            finally:
                self._record.look()

        return deliver_under_blows

    def _strike(self, blow, port):
        kind = blow.kind
        if kind == "limit not taken":
            self._spoils_limit = True
            return
        self.struck[kind] += 1
        if kind in SIGNALS:
            self.send_signal(kind, at_once=blow.role is not None)
        elif kind == "clock jump":
            self._clock.sleep(PAUSE)
        elif kind == "silence":
            self._silent.add(port)
            self._lose(port)
        elif kind == "open interlock":
            self._open_interlock(self._ports["gate" if self.messages % 2 else "drain"])
        else:
            port.inject(kind, _ASKS if kind in ON_A_REPLY else "")
            self._faults[port] += 1
            if self._faults[port] > 1:  # labauto tries each step of the way down twice, and no more
                self._lose(port)

    def _open_interlock(self, port):
        try:
            port.inject("open interlock")
        except InputError:  # this SMU has none
            self.struck["open interlock"] -= 1
        else:
            self._lose(port)

    def _spoil_limit(self, number):
        """The SMU keeps its higher compliance, once, where it is told the lower one that holds the power in bounds."""
        if not (self._spoils_limit and isclose(float(number[0]), POWER / BIAS_VDS, rel_tol=1e-3)):
            return number[0]
        self._spoils_limit = False
        self.struck["limit not taken"] += 1
        return f"{DRAIN_CURRENT:g}".encode()

    def _lose(self, port):
        self._record.lose(role for role in self._ports if self._ports[role] is port)

"""The bus between a program and a twin: framing, the time that bytes take, and the faults that a test can plant."""

import re
from collections import deque
from dataclasses import dataclass
from typing import Literal

from .twin import Twin

FaultKind = Literal["timeout", "late reply", "cut block", "dropped connection", "queued error"]

_LATENCY = 0.5e-3
_BYTES_PER_SECOND = 400e3
_LATENESS = 8.0


@dataclass
class _Fault:
    kind: FaultKind
    when: re.Pattern[bytes]
    skip: int
    times: float


@dataclass
class Reply:
    data: bytes
    delay: float
    """How long after its question it arrives. The twin has spent `spent` of that on the clock already."""
    spent: float


class Port:
    def __init__(self, twin: Twin, raw_socket: bool) -> None:
        self.twin, self._raw_socket = twin, raw_socket
        self.replies: deque[Reply] = deque()
        self.received: deque[str] = deque(maxlen=100_000)
        """The messages that reached the twin."""
        self._partial = b""
        self._faults: list[_Fault] = []

    def inject(self, kind: FaultKind, when: str = "", *, skip: int = 0, times: float = 1) -> None:
        """Plant a fault on the messages in which the pattern `when` is found, after `skip` of them have passed.

        `timeout` loses the message. `late reply` delays its reply by 8 s, and `cut block` loses the second half of
        it. `times=math.inf` makes the fault last.
        """
        self._faults.append(_Fault(kind, re.compile(when.encode()), skip, times))

    def write(self, data: bytes) -> None:
        *messages, self._partial = (self._partial + data).split(self.twin.terminator)
        for message in messages:
            self._deliver(message.removesuffix(b"\r"))

    def clear(self) -> None:
        """A device clear. A raw socket has none: it can only drop what has arrived."""
        self._partial = b""
        self.replies = deque(reply for reply in self.replies if self._raw_socket and reply.delay > reply.spent)

    def _deliver(self, message: bytes) -> None:
        clock, fault = self.twin.clock, self._fault_for(message)
        clock.sleep(_LATENCY + len(message) / _BYTES_PER_SECOND)
        if fault == "dropped connection":
            self.replies.clear()
            raise ConnectionResetError("the connection was dropped")
        if fault == "timeout":
            return
        if fault == "queued error":
            self.twin.queue_error(-300, "Device-specific error")
        if self.replies and not self._raw_socket and self.twin.drops_unread_reply():
            self.replies.clear()
        self.received.append(message.decode("latin-1"))
        start = clock.elapsed
        if reply := self.twin.receive(message):
            spent = clock.elapsed - start
            clock.sleep(len(reply) / _BYTES_PER_SECOND)
            data = reply[: len(reply) // 2] if fault == "cut block" else reply
            self.replies.append(Reply(data, spent + (_LATENESS if fault == "late reply" else 0), spent))

    def _fault_for(self, message: bytes) -> FaultKind | None:
        for fault in self._faults:
            if fault.times > 0 and fault.when.search(message):
                fault.skip -= 1
                if fault.skip < 0:
                    fault.times -= 1
                    return fault.kind
        return None

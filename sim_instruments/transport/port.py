"""The bus between a program and a twin: framing, the time that bytes take, and the faults that a test can plant."""

import re
from collections import deque
from dataclasses import dataclass
from typing import Literal, get_args

from labauto.errors import InputError, suggest

from ..twin import Twin

FaultKind = Literal["timeout", "late reply", "cut block", "dropped connection", "queued error", "open interlock"]

_LATENCY = 0.5e-3
_BYTES_PER_SECOND = 400e3
_LATENESS = 8.0
_KEPT = 4096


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
        self.twin = twin
        self._raw_socket = raw_socket
        self.replies: deque[Reply] = deque()
        self.received: deque[str] = deque(maxlen=10_000)
        """The latest messages that reached the twin; of a long one, its beginning."""
        self._partial = b""
        self._faults: list[_Fault] = []

    def inject(self, kind: FaultKind, when: str = "", *, skip: int = 0, times: float = 1) -> None:
        """Plant a fault on the messages in which the pattern `when` is found, after `skip` of them have passed.

        `timeout` loses the message. `late reply` delays its reply by 8 s, and `cut block` loses the second half of
        it. `open interlock` opens it just before the message, for good. `times=math.inf` makes the fault last.
        """
        if kind not in get_args(FaultKind):
            raise InputError(f"there is no fault '{kind}'; {suggest(kind, get_args(FaultKind))}")
        if kind == "open interlock" and type(self.twin).open_interlock is Twin.open_interlock:
            self.twin.open_interlock()  # its refusal belongs here, and not in the middle of an exchange
        try:
            self._faults.append(_Fault(kind, re.compile(when.encode()), skip, times))
        except re.error as error:
            raise InputError(f"'{when}' is no regular expression ({error}); put \\ before * ? ( and [") from error

    def write(self, data: bytes) -> None:
        messages, self._partial = self.twin.frame(self._partial + data)
        for message in messages:
            reply = self.deliver(message)
            if reply:
                self.replies.append(reply)

    def clear(self) -> None:
        """A device clear. A raw socket has none: it can only drop what has arrived."""
        self._partial = b""
        self.replies = deque(reply for reply in self.replies if self._raw_socket and reply.delay > reply.spent)

    def deliver(self, message: bytes) -> Reply | None:
        """Take one whole message to the twin, past the faults."""
        clock = self.twin.clock
        fault = self._fault_for(message)
        clock.spend(_LATENCY + len(message) / _BYTES_PER_SECOND, "messages on the bus")
        if fault == "dropped connection":
            self.replies.clear()
            raise ConnectionResetError("the connection was dropped")
        if fault == "timeout":
            return None
        if fault == "queued error":
            self.twin.queue_error(-300, "Device-specific error")
        if fault == "open interlock":
            self.twin.open_interlock()
        if self.replies and not self._raw_socket and self.twin.drops_unread_reply():
            self.replies.clear()
        self.received.append(message[:_KEPT].decode("latin-1"))
        start = clock.elapsed
        reply = self.twin.receive(message)
        if not reply:
            return None
        spent = clock.elapsed - start
        clock.spend(len(reply) / _BYTES_PER_SECOND, "messages on the bus")
        data = reply[: len(reply) // 2] if fault == "cut block" else reply
        return Reply(data, spent + (_LATENESS if fault == "late reply" else 0), spent)

    def _fault_for(self, message: bytes) -> FaultKind | None:
        for fault in self._faults:
            if fault.times > 0 and fault.when.search(message):
                fault.skip -= 1
                if fault.skip < 0:
                    fault.times -= 1
                    return fault.kind
        return None

"""The one way to an instrument: every driver's commands, replies, error checks and timeouts pass through here."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyvisa import ResourceManager
from pyvisa.errors import Error as VisaError
from pyvisa.resources import MessageBasedResource

from labauto.bench.clock import Clock
from labauto.errors import InstrumentError
from labauto.interrupts import uninterrupted

from .dialect import Connection, Dialect
from .line import Line
from .replies import GarbledError, is_timeout, short

__all__ = ["Connection", "Dialect", "Link"]

_BYTES_PER_SECOND = 20_000  # a slow GPIB adapter
_TERMINATOR_WAIT = 0.5
_FIRST_POLL = 0.005
_OPERATION_COMPLETE = 1  # this and the next are bits of *ESR?
_COMMAND_OR_EXECUTION_ERROR = 32 | 16


class Link:
    """An open instrument. After any failed exchange it gets back in step before the next one."""

    def __init__(self, visa: ResourceManager, connection: Connection, dialect: Dialect, clock: Clock) -> None:
        self._line = Line(visa, connection, dialect)
        self._connection = connection
        self._dialect = dialect
        self._clock = clock
        self._known: set[str] = set()
        self._refused_queries: set[str] = set()
        try:
            self._get_in_step()  # it also drops the replies and errors that another program left behind
        except BaseException:
            self.close()
            raise
        self.identity = self._line.identity

    def __str__(self) -> str:
        return str(self._line)

    def send(self, *commands: str) -> None:
        """Send commands that have no reply, and raise if the instrument has queued an error."""
        with self._exchange(commands[-1]) as resource:
            for command in commands:
                resource.write(command)
            if self._dialect.listens_only:
                return
            errors = self._line.queued_errors(self._line.ask(self._dialect.status_query))
        if errors:
            self.forget()
            raise InstrumentError(f"{self} reports {errors} after `{short('; '.join(commands))}`")

    def query(self, command: str, duration: float = 0.0) -> str:
        """Send a query, and return its reply. `duration` is the seconds that the instrument should need for it."""
        with self._exchange(command, duration):
            return self._line.ask(command)

    def query_if_known(self, command: str) -> str | None:
        """Send a SCPI query that some firmware lacks. Returns its reply, or None if the instrument refuses it.

        A refusal costs one timeout, and is remembered. If the status register does not confirm it, the query may
        have been lost, so it is asked once more.
        """
        if command in self._refused_queries:
            return None
        for _ in range(2):
            try:
                return self.query(f"*CLS;:{command.removeprefix(':')}")
            except InstrumentError as error:
                if not (self._line.in_step and isinstance(error.__cause__, Exception) and is_timeout(error.__cause__)):
                    raise
            if int(self.query_number("*ESR?")) & _COMMAND_OR_EXECUTION_ERROR:
                break
        self._refused_queries.add(command)
        return None

    def query_match(self, command: str, pattern: str, duration: float = 0.0) -> re.Match[str]:
        """Send a query, and return the match of its whole reply with a regular expression, the `pattern`.

        Any other reply may belong to another question. It raises `InstrumentError`, and the link gets back in step.
        """
        with self._exchange(command, duration):
            reply = self._line.ask(command)
            match = re.fullmatch(pattern, reply, re.IGNORECASE)
            if not match:
                raise GarbledError(f"answered `{short(reply)}`")
            return match

    def query_numbers(self, command: str, count: int, duration: float = 0.0) -> list[float]:
        """Send a query, and return the numbers of its reply, which must be exactly `count`.

        Commas, semicolons or spaces may part them. `true` is read as 1, and `false` as 0.
        """
        with self._exchange(command, duration):
            reply = self._line.ask(command)
            words = re.split(r"[\s,;]+", reply.replace("true", "1").replace("false", "0"))
            with suppress(ValueError):
                if len(words) == count:
                    return [float(word) for word in words]
            raise GarbledError(f"answered `{short(reply)}`")

    def query_number(self, command: str) -> float:
        """Send a query, and return the one number of its reply."""
        return self.query_numbers(command, 1)[0]

    def query_block(self, command: str, dtype: str, count: int | None) -> NDArray[Any]:
        """Send a query, and return its IEEE 488.2 binary block as `count` values of a NumPy `dtype`.

        If `count` is None, the block's header gives it. The block is read by length, since it may hold any byte.
        """
        width = np.dtype(dtype).itemsize
        due = None if count is None else count * width
        with self._exchange(command, (due or 0) / _BYTES_PER_SECOND) as resource:
            resource.write(command)
            size = _read_block_size(resource, due)
            if due is None:
                resource.timeout = 1000 * (self._connection.timeout + 2 * size / _BYTES_PER_SECOND)
            data = resource.read_bytes(size)
            resource.timeout = 1000 * _TERMINATOR_WAIT
            try:
                rest = resource.read_raw()
            except VisaError:  # no terminator: the data are whole, but it may yet come
                self._line.in_step = False
            else:
                if rest.strip():
                    raise GarbledError(f"sent a block longer than the {size} bytes that were due")
            if size % width:
                raise GarbledError(f"sent a block of {size} bytes, where each value has {width}")
            return np.frombuffer(data, dtype)

    def remember(self, setting: str, holds: Callable[[], bool]) -> None:
        """Note a setting that need not be sent again. A command can be lost, so `holds` must read it back."""
        if holds():
            self._known.add(setting)

    def knows(self, setting: str) -> bool:
        """Say whether `remember` has noted a setting since the last fault, reconnection or operator's pause."""
        return self._line.in_step and setting in self._known

    def forget(self) -> None:
        """Forget which settings the instrument is known to have, so that each is sent again."""
        self._known.clear()

    def wait_until(
        self, done: Callable[[], bool], duration: float, what: str, since: float | None = None, leeway: float = 0.0
    ) -> None:
        """Wait until `done` returns True, which should take `duration` seconds. `what` names it in an error.

        The bus stays free meanwhile, and Ctrl-C acts at once.

        `since` is the clock's time at which it began, if other work may have been done meanwhile. `leeway` is for
        delays that the instrument may add by itself.
        """
        now = self._clock.now()
        start = now if since is None else min(since, now)
        # Estimates miss autoranging and band switching.
        deadline = start + self._connection.timeout + 10 * duration + leeway
        self._clock.sleep(max(duration - (now - start), 0.0))
        pause = _FIRST_POLL
        while not done():
            if self._clock.now() > deadline:
                self.forget()
                raise InstrumentError(
                    f"{self} has not finished {what} after {deadline - start:.3g} s; check its trigger"
                )
            self._clock.sleep(pause)
            pause = min(2 * pause, max(duration / 20, _FIRST_POLL), 0.5)

    def wait_for_opc(self, duration: float, what: str, since: float | None = None) -> None:
        """Wait for the end of an operation that was started with `*OPC`. The arguments are those of `wait_until`."""
        self.wait_until(lambda: bool(int(self.query_number("*ESR?")) & _OPERATION_COMPLETE), duration, what, since)

    def go_local(self) -> None:
        """Free the instrument's screen for the operator, until the next command. A failure here spoils nothing."""
        command = self._dialect.going_local
        if not (command and self._line.in_step):
            return
        with suppress(InstrumentError), self._exchange(command) as resource:
            if self._dialect.answers_going_local:
                self._line.ask(command)
            else:
                resource.write(command)  # a check for errors would lock it again

    def close(self) -> None:
        """End the connection to the instrument."""
        self._line.close()

    @contextmanager
    def _exchange(self, command: str, duration: float = 0.0) -> Iterator[MessageBasedResource]:
        with uninterrupted():
            if not self._line.in_step:
                self._get_in_step()
            timeout = self._connection.timeout + 2 * duration
            try:
                self._line.resource.timeout = 1000 * timeout
                yield self._line.resource
            except Exception as error:  # back ends raise VISA, socket, serial and RPC errors, with no common parent
                self._line.in_step = False
                if isinstance(error, GarbledError):
                    cause = str(error)
                elif is_timeout(error):
                    cause = f"gave no reply within {timeout:.3g} s"
                else:
                    cause = f"failed ({error})"
                    self.close()
                raise InstrumentError(f"{self} {cause} at `{short(command)}`; {self._diagnose()}") from error
            except BaseException:
                self._line.in_step = False
                raise

    def _diagnose(self) -> str:
        try:
            errors = self._get_in_step()
        except InstrumentError:
            return "it no longer answers at all: check its power and its cable"
        return f"it reports {errors}" if errors else "it answers again now, and reports no error"

    def _get_in_step(self) -> str:
        self.forget()
        return self._line.get_in_step()


def _read_block_size(resource: MessageBasedResource, due: int | None) -> int:
    """Read a block's header. One that begins `#0` does not say its size, so that must be known."""
    header = resource.read_bytes(2)
    if header == b"#0" and due is not None:
        return due
    if not re.fullmatch(rb"#[1-9]", header):
        raise GarbledError(f"began a block with {header!r}")
    digits = resource.read_bytes(int(header[1:]))
    if not digits.isdigit():
        raise GarbledError(f"began a block with {header + digits!r}")
    if due is not None and int(digits) != due:
        raise GarbledError(f"sent a block of {int(digits)} bytes where {due} were due")
    return int(digits)

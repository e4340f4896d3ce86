"""The one way to an instrument: every driver's commands, replies, error checks and timeouts pass through here."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator
from pyvisa import ResourceManager, rname
from pyvisa.constants import StatusCode
from pyvisa.errors import Error as VisaError
from pyvisa.resources import MessageBasedResource

from labauto.errors import InstrumentError
from labauto.interrupts import uninterrupted
from labauto.settings import Table, within
from labauto.units import Seconds

from .clock import Clock

_MOST_STALE_LINES = 20_000  # a late binary block holds a line feed in every few hundred bytes
_MOST_ERRORS = 200
_BYTES_PER_SECOND = 20_000  # a slow GPIB adapter
_TERMINATOR_WAIT = 0.5


class Connection(Table):
    """The keys that every instrument on VISA has in the bench file. A driver's `Options` extend these."""

    address: str
    model: str | None = None
    """If given, the instrument must be this model: two instruments with their addresses swapped are then refused."""
    timeout: Annotated[Seconds, within(0.01, 600, "10 ms to 10 min")] = 5.0
    """How long a plain reply may take. Sweeps, moves and transfers get their own time on top."""

    @field_validator("address")
    @classmethod
    def _normalise(cls, address: str) -> str:
        address = address.strip()
        if re.fullmatch(r"[A-Za-z][\w-]*", address):
            return address  # an alias of the vendor's VISA
        try:
            return rname.to_canonical_name(re.sub(r"(?i)::(instr|socket)$", lambda m: m[0].upper(), address))
        except rname.InvalidResourceName:
            raise ValueError(f"'{address}' is no VISA address; write it as in \"GPIB0::16::INSTR\"") from None


@dataclass(frozen=True)
class Dialect:
    """How one family of instruments talks. The defaults are SCPI's."""

    name: str
    identity: str
    """A pattern that the reply to `*IDN?` must hold."""
    status_query: str = "SYST:ERR?"
    status_reply: str = r'(?P<code>[-+]?\d+),\s*"?(?P<text>[^"]*)"?'
    """Its reply. With the groups `code` and `text` it is the next entry of an error queue, and code 0 is none."""
    opening: tuple[str, ...] = ()
    """Commands without a reply, sent once the instrument is known to be the right one."""
    write_termination: str = "\n"
    read_termination: str = "\n"


class Link:
    """An open instrument. After any failed exchange it gets back in step before the next one."""

    def __init__(self, visa: ResourceManager, connection: Connection, dialect: Dialect, clock: Clock) -> None:
        self._visa, self._connection, self._dialect, self._clock = visa, connection, dialect, clock
        self._resource: MessageBasedResource | None = None
        self._in_step = False
        self.identity = ""
        try:
            self._get_in_step()  # it also drops the replies and errors that another program left behind
        except BaseException:
            self.close()
            raise

    def __str__(self) -> str:
        return f"the {self._dialect.name} at {self._connection.address}"

    def send(self, *commands: str) -> None:
        """Send commands that have no reply, and raise if the instrument has queued an error."""
        with self._exchange(commands[-1]) as resource:
            for command in commands:
                resource.write(command)
            errors = self._queued_errors(resource, self._ask(resource, self._dialect.status_query))
        if errors:
            raise InstrumentError(f"{self} reports {errors} after `{_short('; '.join(commands))}`")

    def query(self, command: str, duration: float = 0.0) -> str:
        """The reply to a command that is expected to take `duration` seconds."""
        with self._exchange(command, duration) as resource:
            return self._ask(resource, command)

    def query_numbers(self, command: str, count: int, duration: float = 0.0) -> list[float]:
        """A reply of `count` numbers. `true` and `false` count as 1 and 0."""
        with self._exchange(command, duration) as resource:
            reply = self._ask(resource, command)
            words = re.split(r"[\s,;]+", reply.replace("true", "1").replace("false", "0"))
            with suppress(ValueError):
                if len(words) == count:
                    return [float(word) for word in words]
            raise _GarbledError(f"answered `{_short(reply)}`")

    def query_number(self, command: str) -> float:
        return self.query_numbers(command, 1)[0]

    def query_block(self, command: str, dtype: str, count: int) -> NDArray[Any]:
        """An IEEE 488.2 block of `count` values. It is read by length, for its data may hold any byte."""
        size = count * np.dtype(dtype).itemsize
        with self._exchange(command, size / _BYTES_PER_SECOND) as resource:
            resource.write(command)
            header = resource.read_bytes(2)
            if not re.fullmatch(rb"#\d", header):
                raise _GarbledError(f"began a block with {header!r}")
            if header != b"#0" and (length := resource.read_bytes(int(header[1:])).lstrip(b"0")) != b"%d" % size:
                raise _GarbledError(f"sent a block of {length.decode('latin-1') or 0} bytes where {size} were due")
            data = resource.read_bytes(size)
            resource.timeout = 1000 * _TERMINATOR_WAIT
            try:
                rest = resource.read_raw()
            except VisaError:  # no terminator: the data are whole, but it may yet come
                self._in_step = False
            else:
                if rest.strip():
                    raise _GarbledError(f"sent a block longer than the {size} bytes that were due")
            return np.frombuffer(data, dtype)

    def wait_until(self, done: Callable[[], bool], duration: float, what: str) -> None:
        """Wait for something that should take `duration` seconds. The bus stays free, and Ctrl-C acts at once."""
        start = self._clock.now()
        deadline = start + self._connection.timeout + 10 * duration  # estimates miss autoranging and band switching
        self._clock.sleep(duration)
        while not done():
            if self._clock.now() > deadline:
                raise InstrumentError(
                    f"{self} has not finished {what} after {deadline - start:.3g} s; check its trigger"
                )
            self._clock.sleep(min(max(duration / 20, 0.005), 0.5))

    def close(self) -> None:
        resource, self._resource, self._in_step = self._resource, None, False
        if resource is not None:
            with suppress(VisaError, OSError):
                resource.close()

    @contextmanager
    def _exchange(self, command: str, duration: float = 0.0) -> Iterator[MessageBasedResource]:
        with uninterrupted():
            if not self._in_step:
                self._get_in_step()
            assert self._resource is not None
            timeout = self._connection.timeout + 2 * duration
            try:
                self._resource.timeout = 1000 * timeout
                yield self._resource
            except Exception as error:  # back ends raise VISA, socket, serial and RPC errors, with no common parent
                self._in_step = False
                cause = f"gave no reply within {timeout:.3g} s" if _is_timeout(error) else f"failed ({error})"
                if isinstance(error, _GarbledError):
                    cause = str(error)
                elif not _is_timeout(error):
                    self.close()
                raise InstrumentError(f"{self} {cause} at `{_short(command)}`; {self._diagnose()}") from error
            except BaseException:
                self._in_step = False
                raise

    def _diagnose(self) -> str:
        try:
            errors = self._get_in_step()
        except InstrumentError:
            return "it no longer answers at all: check its power and its cable"
        return f"it reports {errors}" if errors else "it answers again now, and reports no error"

    def _get_in_step(self) -> str:
        """Drop whatever is on its way, and return the errors that were queued.

        A raw socket has no device clear, and a late reply may still come. So two questions with unmistakable
        answers are asked, and everything before each answer is dropped.
        """
        resource = self._resource = self._resource or self._open()
        dialect, heard = self._dialect, ""

        def skip_to(pattern: str) -> str:
            nonlocal heard
            for _ in range(_MOST_STALE_LINES):
                heard = _decode(resource.read_raw())
                if re.search(pattern, heard, re.IGNORECASE):
                    return heard
            raise _GarbledError("it does not stop talking")

        try:
            resource.timeout = 1000 * self._connection.timeout
            with suppress(VisaError, NotImplementedError):
                resource.clear()
            resource.write("*IDN?")
            identity = skip_to(dialect.identity)
            self.identity, heard = self.identity or identity, ""
            for command in (*dialect.opening, dialect.status_query):
                resource.write(command)
            errors = self._queued_errors(resource, skip_to(f"^(?:{dialect.status_reply})$"))
        except Exception as error:
            self.close()
            address = self._connection.address
            if heard and not self.identity:
                raise InstrumentError(
                    f"{address} is '{_short(heard)}', and no {dialect.name}; correct the address or the driver"
                ) from error
            cause = f"within {self._connection.timeout:.3g} s" if _is_timeout(error) else f"({error})"
            raise InstrumentError(
                f"{self} does not answer {cause}; check that it is on, that its cable is in, and its address"
            ) from error
        self._in_step = True
        return errors

    def _open(self) -> MessageBasedResource:
        try:
            resource = self._visa.open_resource(
                self._connection.address,
                open_timeout=int(1000 * self._connection.timeout),
                write_termination=self._dialect.write_termination,
                read_termination=self._dialect.read_termination,
            )
        except Exception as error:
            raise InstrumentError(
                f"{self} cannot be opened ({_short(' '.join(str(error).split()), 160)}); check that it is on, its "
                "address, and that a VISA library for this bus is installed"
            ) from error
        assert isinstance(resource, MessageBasedResource)
        return resource

    def _queued_errors(self, resource: MessageBasedResource, reply: str) -> str:
        """Empty the error queue, whose first entry is `reply`."""
        errors = []
        for _ in range(_MOST_ERRORS):
            if not (entry := re.fullmatch(self._dialect.status_reply, reply, re.IGNORECASE)):
                raise _GarbledError(f"answered `{_short(reply)}` when asked for its errors")
            if not (code := round(float(entry.groupdict().get("code") or 0))):  # -286 may come as -2.86000e+02
                break
            errors.append(f"error {code} ({entry['text']})")
            reply = self._ask(resource, self._dialect.status_query)
        return ", ".join(errors[:3])

    @staticmethod
    def _ask(resource: MessageBasedResource, command: str) -> str:
        resource.write(command)
        return _decode(resource.read_raw())


class _GarbledError(Exception):
    """A reply that cannot be the answer to the question."""


def _is_timeout(error: Exception) -> bool:
    return isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout


def _decode(reply: bytes) -> str:
    return reply.decode("latin-1").strip("\x00\r\n\t ")


def _short(text: str, length: int = 100) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= length else text[: length - 1] + "…"

"""Where an instrument is, and how its family talks: all that a link must know to open it."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, field_validator
from pyvisa import rname

from labauto.settings import Table, within
from labauto.units import Seconds


class Connection(Table):
    """The keys that every instrument on VISA has in the bench file. A driver's `Options` extend these."""

    address: str
    """The instrument's VISA address or alias."""
    model: str | None = None
    """If given, the instrument must be this model: two instruments with their addresses swapped are then refused."""
    timeout: Annotated[Seconds, within(0.01, 600, "10 ms to 10 min")] = 5.0
    """How long a plain reply may take. Sweeps, moves and transfers get their own time on top."""
    baud_rate: int | None = Field(default=None, ge=50, le=4_000_000)
    """Of a serial port, if it is not VISA's 9600. There are always 8 data bits, no parity and 1 stop bit."""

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

    @property
    def is_serial(self) -> bool:
        return bool(re.match(r"ASRL|COM\d+$", self.address, re.IGNORECASE))

    @property
    def is_socket(self) -> bool:
        return self.address.endswith("::SOCKET")


@dataclass(frozen=True)
class Dialect:
    """How one family of instruments talks. The defaults are SCPI's."""

    name: str
    """What messages call the instrument."""
    identity: str
    """A pattern that the reply to `identity_query` must hold, and that to `status_query` cannot."""
    status_query: str = "SYST:ERR?"
    """What the link asks to learn whether a command has failed."""
    status_reply: str = r'(?P<code>[-+]?\d+),\s*"?(?P<text>[^"]*)"?'
    """Its reply. With the groups `code` and `text` it is the next entry of an error queue, and code 0 is none."""
    opening: tuple[str, ...] = ()
    """Commands without a reply, sent once the instrument is known to be the right one."""
    write_termination: str = "\n"
    read_termination: str = "\n"
    identity_query: str = "*IDN?"
    preamble: tuple[str, ...] = ()
    """Commands without a reply, without which it would not understand `identity_query`."""
    registration: str = ""
    """What its server must be told first on each new connection. The reply is dropped."""
    serial_termination: str = ""
    """If given, this ends a command on a serial port, and a reply there may end in CR, LF or both."""
    unterminated: bool = False
    """A reply may lack its terminator. It then ends with a pause."""
    listens_only: bool = False
    """It never answers, so nothing that it is told can be confirmed. Its identity is then its `name`."""
    device_clear: bool = True
    """False if a device clear would reset it."""
    going_local: str = ""
    """The command that frees its screen, which remote control locks."""
    answers_going_local: bool = False
    """Whether that command has a reply."""
    unsolicited: str = ""
    """A pattern for the whole of a message that it sends unasked. Such messages are passed over."""

"""Settings that the last user may have left on a SCPI instrument, and that would change a reading or a level.

A driver lists them, each with its usual value:

    Usual("a power offset", "POW:OFFS")  # is set back to 0
    Usual("a flatness correction", "CORR", remedy="switch it off")  # is the user's own, and so is refused
"""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import isclose

from labauto.bench.link import Link
from labauto.errors import InstrumentError

_CLEARED = "no left-over settings"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Usual:
    name: str
    """What the instrument has, if the setting is at any other value."""
    header: str
    """The command that sets it. With a question mark it is the query."""
    value: float | str = 0
    remedy: str = ""
    """If given, labauto must not change the setting, and the user is told this."""
    reads: str = ""
    """A pattern for the usual reply, if that is not the value."""

    def fits(self, reply: str) -> bool:
        reply = reply.strip("'\"")
        if self.reads:
            return bool(re.fullmatch(self.reads, reply, re.IGNORECASE))
        if isinstance(self.value, str):
            return reply.upper().startswith(self.value)
        try:
            return isclose(float(reply), self.value)
        except ValueError:
            return reply.upper() == ("ON" if self.value else "OFF")


class LeftOvers:
    """Clears the left-over settings of one instrument. `fields` are put into the headers, as with `str.format`."""

    def __init__(self, link: Link, settings: Iterable[Usual], **fields: int) -> None:
        self._link = link
        self._settings = list(settings)
        self._fields = fields

    def clear(self) -> None:
        """Bring each setting to its usual value, and read it back. Raises for one that has a `remedy`."""
        for setting in list(self._settings):
            header = setting.header.format(**self._fields)
            reply = self._link.query_if_known(f"{header}?")
            if reply is None:
                _log.warning(
                    f"{self._link} does not know `{header}?`; if it can have {setting.name}, see that it has not"
                )
                self._settings.remove(setting)
            elif not setting.fits(reply):
                self._set_back(setting, header, reply)

    def clear_once(self) -> None:
        """Call `clear`, unless that was done since the last fault or request to the operator."""
        mark = f"{_CLEARED} {self._fields}"
        if not self._link.knows(mark):
            self.clear()
            self._link.remember(mark, lambda: True)  # `clear` has read them back

    def _set_back(self, setting: Usual, header: str, reply: str) -> None:
        if not setting.remedy:
            self._link.send(f"{header} {setting.value}")
            reply = self._link.query(f"{header}?")
            if setting.fits(reply):
                return
        remedy = setting.remedy or "it does not let labauto change that, so do it on its front panel"
        raise InstrumentError(f"{self._link} has {setting.name} (`{header}?` gives {reply}); {remedy}")

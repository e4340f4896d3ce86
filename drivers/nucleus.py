"""Cascade Summit 12000 and S300 probers under Nucleus.

Dies and subsites are those of the probe plan that is loaded and aligned in Nucleus, so that labauto never has to
guess the pitch or the direction of an axis.
"""

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.errors import InstrumentError
from labauto.layout import Site

_CHUCK = 2
_NUCLEUS = Dialect(
    "Nucleus prober",
    identity="Cascade Microtech",
    status_query=f":mov:cont? {_CHUCK}",  # it has no error queue: each action answers for itself
    status_reply="TRUE|FALSE",
    opening=("$:set:mode summit", "$:set:resp on"),
)
_LONGEST_MOVE = 15.0


class Nucleus:
    roles = ("prober",)
    Options = Connection

    def __init__(self, options: Connection, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _NUCLEUS)
        self.identity = self._link.identity

    def in_contact(self) -> bool:
        reply = self._link.query(f":mov:cont? {_CHUCK}").upper()
        if reply not in ("TRUE", "FALSE"):
            raise InstrumentError(f"{self._link} answers '{reply}' when asked whether it is in contact; check Nucleus")
        return reply == "TRUE"

    def separate(self) -> None:
        self._act(":syst:oper:mode remote", "check that Nucleus accepts remote control")
        self._act(f":mov:sep {_CHUCK}", "check its separation height")

    def move_to(self, site: Site) -> None:
        (x, y), subsite = site.die, site.device.subsite
        remedy = f"load a probe plan in Nucleus that has die {site.die} and subsite {subsite}"
        self._act(":syst:oper:mode remote", "check that Nucleus accepts remote control")
        self._act(f":mov:prob:abs:loc {x} {y} {subsite}", remedy)
        at_x, at_y = self._link.query_numbers(":mov:prob:abs:die?", 2)
        at_subsite = self._link.query_number(":mov:prob:abs:subs?")
        if (at_x, at_y, at_subsite) != (x, y, subsite):
            raise InstrumentError(f"{self._link} stopped at die ({at_x:g}, {at_y:g}), subsite {at_subsite:g}; {remedy}")

    def contact(self) -> None:
        self._act(f":mov:cont {_CHUCK}", "set its contact height")

    def _act(self, command: str, remedy: str) -> None:
        if (reply := self._link.query(command, _LONGEST_MOVE)) != "COMPLETE":
            raise InstrumentError(f"{self._link} answers '{reply}' to `{command}`; {remedy}")

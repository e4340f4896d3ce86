"""Cascade Summit 12000 and S300 probers under Nucleus, and their thermal chuck."""

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.chuck import ChuckSpan
from labauto.errors import InstrumentError

from .stage import LONGEST_MOVE, MotorisedStage
from .thermostat import CHUCK_REMEDY, Thermostat

_CHUCK = 2
_SEPARATE = f":mov:sep {_CHUCK}"  # it precedes each move, for "not in contact" may be a hair below it
_NUCLEUS = Dialect(
    "Nucleus prober",
    identity="Cascade Microtech(?!.*Velox)",
    status_query=f":mov:cont? {_CHUCK}",  # it has no error queue: each action answers for itself
    status_reply="TRUE|FALSE",
    opening=("$:set:mode summit", "$:set:resp on"),
    serial_termination="\r",
    going_local=":syst:oper:mode local",
    answers_going_local=True,
)


class Nucleus(MotorisedStage, Thermostat):
    roles = ("prober", "chuck")

    class Options(Connection, ChuckSpan):
        pass

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _NUCLEUS), options, laboratory.clock)
        self.identity = self._link.identity

    def in_contact(self) -> bool:
        return self._link.query_match(f":mov:cont? {_CHUCK}", "TRUE|FALSE")[0].upper() == "TRUE"

    def separate(self) -> None:
        self._act(_SEPARATE, remedy="check its separation height")

    def contact(self) -> None:
        self._act(f":mov:cont {_CHUCK}", remedy="set its contact height")

    def _go_to_die(self, x: int, y: int, subsite: int, remedy: str) -> tuple[float, float, float]:
        self._act(_SEPARATE, f":mov:prob:abs:loc {x} {y} {subsite}", remedy=remedy)
        at_x, at_y = self._link.query_numbers(":mov:prob:abs:die?", 2)
        return at_x, at_y, self._link.query_number(":mov:prob:abs:subs?")

    def _go_to_position(self, x: float, y: float, remedy: str) -> tuple[float, float]:
        """The unit is set for each move, since the station's own screen can change it to mils."""
        move = f":mov:abs {_CHUCK} {round(x)} {round(y)} none"
        self._act(_SEPARATE, f":set:unit {_CHUCK} metric", move, remedy=remedy)
        at_x, at_y, _ = self._link.query_numbers(f":mov:abs? {_CHUCK}", 3)
        return at_x, at_y

    def _aim_at(self, target: float) -> None:
        self._act(f":ther:temp:sett {target:.1f}", ":ther:acti", remedy=CHUCK_REMEDY)

    def _read_target(self) -> float:
        return self._link.query_number(":ther:temp:targ?")

    def _read_celsius(self) -> float:
        return self._link.query_number(":ther:temp:curr?")

    def _is_steady(self) -> bool:
        state = self._link.query(":ther:stat?")
        if state.startswith("@"):
            raise InstrumentError(f"{self._link} answers '{state}' when asked for its chuck; see to its controller")
        return state.upper() == "AT TEMP"

    def _act(self, *commands: str, remedy: str) -> None:
        self._await(":syst:oper:mode remote", "check that Nucleus accepts remote control")
        for command in commands:
            self._await(command, remedy)

    def _await(self, command: str, remedy: str) -> None:
        reply = self._link.query_match(command, "COMPLETE|@.*", LONGEST_MOVE)[0]
        if reply.startswith("@"):
            raise InstrumentError(f"{self._link} answers '{reply}' to `{command}`; {remedy}")

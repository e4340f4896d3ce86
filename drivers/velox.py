"""FormFactor and Cascade stations under Velox, Suss stations under ProberBench, and their thermal chucks.

On a socket the commands go to Velox's message server, which wraps them in a frame of its own. `StepFirstDie` is never
sent, for it erases the bin results.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.chuck import ChuckSpan
from labauto.errors import InstrumentError

from .stage import LONGEST_MOVE, MotorisedStage
from .thermostat import CHUCK_REMEDY, Thermostat

_PLAIN = Dialect(
    "Velox prober",
    identity="Velox|ProberBench",
    status_query="ReadChuckStatus",  # it has no error queue: each command answers for itself
    status_reply=r"\d+(?:[:\s].*)?",
    serial_termination="\r\n",
)
_MESSAGE_SERVER = Dialect(
    "Velox prober",
    registration="FCN=1:RegisterProberApp:labauto labauto 0",
    identity_query="Cmd=998:ReportSoftwareVersion:",
    identity="Rsp=998:0",
    status_query="Cmd=999:ReadChuckStatus:",
    status_reply="Rsp=999:.*",
    unterminated=True,
)
_MOVING = 1 | 2 | 16 | 64 | 128  # heating, cooling, hold-move, soaking, intermediate. 32 is power save, and idle
_AT_TEMPERATURE = 4 | 8  # there, or ready for hold


class Velox(MotorisedStage, Thermostat):
    roles = ("prober", "chuck")

    class Options(Connection, ChuckSpan):
        pass

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._numbers: Iterator[int] | None = None
        """Of the message server's frames."""
        if options.is_socket:
            link = laboratory.link(options, _MESSAGE_SERVER)
            self._numbers = cycle(range(2, 998))
            version = link.identity.partition("Rsp=998:0:")[2].strip('" ')
            self.identity = f"Velox {version}"
        else:
            link = laboratory.link(options, _PLAIN)
            self.identity = link.identity
        super().__init__(link, options, laboratory.clock)

    def in_contact(self) -> bool:
        """Only the separation height is safe for a move: at the align height a tilted wafer touches."""
        return self._height() != "S"

    def separate(self) -> None:
        self._ask("MoveChuckSeparation", "set its contact and separation heights", LONGEST_MOVE)

    def contact(self) -> None:
        self._ask("MoveChuckContact", "set its contact height", LONGEST_MOVE)
        if self._height() in ("S", "A"):
            raise InstrumentError(f"{self._link} stopped short of contact; check its contact height")

    def _height(self) -> str:
        words = self._ask("ReadChuckStatus", "initialise its chuck")
        return words[6][:1].upper() if len(words) > 6 else ""

    def _go_to_die(self, x: int, y: int, subsite: int, remedy: str) -> tuple[float, float, float]:
        """Subdie 0 is named only if it must be, since a map without subdies has none."""
        attempts = [f" {subsite}"] if subsite else ["", " 0"]
        for subdie in attempts:
            self._ask(f"StepNextDie {x} {y}{subdie}", remedy, LONGEST_MOVE)
            at_x, at_y, _, _, at_subdie = self._read("ReadMapPosition2", 5, remedy)
            if at_subdie <= 0:
                break
        return at_x, at_y, max(at_subdie, 0)

    def _go_to_position(self, x: float, y: float, remedy: str) -> tuple[float, float]:
        self._ask(f"MoveChuck {x:.1f} {y:.1f} H Y", remedy, LONGEST_MOVE)
        at_x, at_y, _ = self._read("ReadChuckPosition Y H", 3, remedy)
        return at_x, at_y

    def _aim_at(self, target: float) -> None:
        self._ask(f"SetHeaterTemp {target:.1f} C", CHUCK_REMEDY)  # HeatChuck would hold the bus until it is there

    def _read_target(self) -> float:
        return self._read("GetTargetTemp C", 1, CHUCK_REMEDY, followed=True)[0]

    def _read_celsius(self) -> float:
        return self._read("GetHeaterTemp C", 1, CHUCK_REMEDY, followed=True)[0]

    def _is_steady(self) -> bool:
        status = round(self._read("ReadTemperatureChuckStatus", 1, CHUCK_REMEDY, followed=True)[0])
        self._require_control(bool(status & (_MOVING | _AT_TEMPERATURE)), f"in state {status}")
        return bool(status & _AT_TEMPERATURE) and not status & _MOVING

    def _read(self, command: str, count: int, remedy: str, followed: bool = False) -> list[float]:
        """The first numbers of a reply. If they must be `followed` by more, a reply that was cut short is known."""
        words = self._ask(command, remedy)
        with suppress(ValueError):
            if len(words) >= count + followed:
                return [float(word) for word in words[:count]]
        raise InstrumentError(f"{self._link} answers '{' '.join(words)}' to `{command}`; {remedy}")

    def _ask(self, command: str, remedy: str, duration: float = 0.0) -> list[str]:
        message = command
        frame = ""
        if self._numbers:
            number = next(self._numbers)
            name, _, arguments = command.partition(" ")
            message = f"Cmd={number}:{name}:{arguments}"
            frame = f"Rsp={number}:"
        code, text = self._link.query_match(message, rf"{frame}(\d+)(?:[:\s]+|$)(.*)", duration).groups()
        if int(code):
            raise InstrumentError(f"{self._link} reports error {code} ({text}) at `{command}`; {remedy}")
        return text.split()

"""MPI stations under SENTIO, and their thermal chucks. Only commands that older versions have too are used."""

from contextlib import suppress

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.chuck import ChuckSpan
from labauto.errors import InstrumentError

from .stage import LONGEST_MOVE, MotorisedStage
from .thermostat import CHUCK_REMEDY, Thermostat

_SENTIO = Dialect(
    "SENTIO prober",
    preamble=("*RCS 1",),  # it may have been left emulating another station
    identity_query="status:get_version",
    identity="0,0,.*Version",
    status_query="get_chuck_site_status Wafer",  # it has no error queue: each command answers for itself
    status_reply=r"\d+,\d+,(?!.*Version).*",
    going_local="*LOCAL",
)
_KNOWN_HEIGHTS = ("contact", "hover", "separation")
_ERROR_BITS = 1023  # the others mark the end of the route and the last subsite


class Sentio(MotorisedStage, Thermostat):
    roles = ("prober", "chuck")

    class Options(Connection, ChuckSpan):
        allow_lift: bool = False
        """SENTIO may take the chuck to its lift position for a change of temperature."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _SENTIO), options, laboratory.clock)
        self._allow_lift = options.allow_lift
        self._has_just_separated = False
        self.identity = f"MPI SENTIO, {self._link.identity.partition('0,0,')[2]}"

    def in_contact(self) -> bool:
        """Only the separation height is safe for a move: at the hover height a tilted wafer touches.

        An unknown height counts as contact, so that the chuck is separated. If it is unknown even then, that is said.
        """
        if self._has_just_separated:
            self._has_just_separated = False
            return self._known_height() != "separation"
        return self._height() != "separation"

    def separate(self) -> None:
        self._ask("move_chuck_separation", "set its contact and separation heights", LONGEST_MOVE)
        self._has_just_separated = True

    def contact(self) -> None:
        self._ask("move_chuck_contact", "set its contact height", LONGEST_MOVE)
        if self._known_height() != "contact":
            raise InstrumentError(f"{self._link} stopped short of contact; check its contact height")

    def _require_clear(self, complaint: str) -> None:
        if self._known_height() != "separation":
            raise InstrumentError(f"{self._link} {complaint}")

    def _known_height(self) -> str:
        height = self._height()
        if height not in _KNOWN_HEIGHTS:
            raise InstrumentError(
                f"the height of {self._link} is unknown: it answers '{height}'; "
                "bring its chuck under the probes, and to the separation height"
            )
        return height

    def _height(self) -> str:
        return self._ask("status:get_prop Z_Position_Hint, chuck", "initialise its chuck").lower()

    def _go_to_die(self, x: int, y: int, subsite: int, remedy: str) -> tuple[float, float, float]:
        self._ask("set_stepping_contact_mode StepToSeparation", "check that SENTIO accepts remote control")
        at_x, at_y, at_subsite = self._read(f"map:step_die {x}, {y}, {subsite}", 3, remedy, LONGEST_MOVE)
        return at_x, at_y, at_subsite

    def _go_to_position(self, x: float, y: float, remedy: str) -> tuple[float, float]:
        self._ask(f"move_chuck_xy H, {x:.1f}, {y:.1f}", remedy, LONGEST_MOVE)  # its reply counts from zero, not home
        at_x, at_y = self._read("get_chuck_xy Wafer, H", 2, remedy)
        return at_x, at_y

    def _aim_at(self, target: float) -> None:
        remedy = CHUCK_REMEDY
        if not self._allow_lift:
            remedy += "; if it must lift, set allow_lift = true in [chuck]"
        self._ask(f"status:set_chuck_temp {target:.2f}, {self._allow_lift}", remedy, LONGEST_MOVE)

    def _read_target(self) -> float:
        return self._read("status:get_chuck_temp_setpoint", 1, CHUCK_REMEDY)[0]

    def _read_celsius(self) -> float:
        return self._read("status:get_chuck_temp", 1, CHUCK_REMEDY)[0]

    def _is_steady(self) -> bool:
        state = self._ask("status:get_chuck_thermo_state", CHUCK_REMEDY).lower()
        if state == "error":
            raise InstrumentError(f"{self._link} reports an error of its thermal chuck; see to its controller")
        self._require_control(state not in ("standby", "uncontrolled"), f"in the state '{state}'")
        return state == "controlling"

    def _read(self, command: str, count: int, remedy: str, duration: float = 0.0) -> list[float]:
        text = self._ask(command, remedy, duration)
        words = text.split(",")
        with suppress(ValueError):
            if len(words) >= count:
                return [float(word) for word in words[:count]]
        raise InstrumentError(f"{self._link} answers '{text}' to `{command}`; {remedy}")

    def _ask(self, command: str, remedy: str, duration: float = 0.0) -> str:
        code, text = self._link.query_match(command, r"(\d+),\d+,\s*(.*)", duration).groups()
        error = int(code) & _ERROR_BITS
        if error:
            raise InstrumentError(f"{self._link} reports error {error} ({text}) at `{command}`; {remedy}")
        return text

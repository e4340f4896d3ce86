"""The twin of an MPI station under SENTIO, with a wafer map loaded and a thermal chuck."""

from collections.abc import Callable, Mapping
from typing import Any

from labauto.device import Die

from ..hardware.chuck import ChuckHardware
from ..hardware.stage import ROUTE, StageHardware
from ..twin import LeftOver, Twin
from ..wafer import Wafer
from .refusals import RefusedError, takes

_EXECUTION = 2
_INVALID_COMMAND = 4
_BAD_PARAMETER = 6
_PARAMETER_COUNT = 7
_OUT_OF_BOUNDS = 8
_END_OF_ROUTE = 11
_NO_CONTACT_HEIGHT = 23
_AT_LAST_DIE = 1024
_AT_LAST_SUBSITE = 2048
_STEPPING_MODES = ("backtocontact", "steptoseparation", "lockcontact")


class SentioTwin(Twin):
    models = ("SENTIO",)

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.stage = stage = StageHardware(wafer)
        self.chuck = chuck = ChuckHardware(wafer)
        self.native = False
        self.stepping = _STEPPING_MODES[0]
        self.remote = False
        """Any command locks its screen, until `*LOCAL`."""
        self.off_axis = False
        """For a test to set: the chuck is away from the probes, where it has no height to tell."""
        self.must_lift = False
        """For a test to set: the station changes its temperature only at the lift position."""
        self._lifted = False
        self._flags = 0
        self._commands: dict[str, Callable[..., str | None]] = {
            "status:get_version": lambda: "Version: 25.1.0 (SENTIO, SIMULATED)",
            "status:get_prop": self._property,
            "move_chuck_contact": lambda: self._set_contact(True),
            "move_chuck_separation": lambda: self._set_contact(False),
            "move_chuck_xy": self._move,
            "move_chuck_home": lambda: self._move("h", "0", "0"),
            "get_chuck_xy": self._position,
            "get_chuck_site_heights": lambda site: _for(site, f"{stage.contact_height},{stage.separation},0.0,50.0"),
            "get_chuck_site_status": lambda site: _for(site, f"1,{stage.has_contact_height:d},0,1"),
            "set_stepping_contact_mode": self._set_stepping,
            "map:step_die": lambda x, y, site="0": self._step((int(x), int(y)), site),
            "map:step_first_die": lambda site="0": self._step(ROUTE[0], site),
            "map:step_next_die": lambda site="0": self._step(stage.next_die(), site),
            "map:bin_step_next_die": self._bin_and_step,
            "status:set_chuck_temp": self._aim_at,
            "status:get_chuck_temp": lambda: f"{chuck.temperature:.2f}",
            "status:get_chuck_temp_setpoint": lambda: f"{chuck.target:.2f}",
            "status:get_chuck_thermo_state": lambda: chuck.state.replace("steady", "controlling").capitalize(),
        }

    def left_overs(self) -> Mapping[str, LeftOver]:
        return {"no stepping in contact": "*RCS 1\nset_stepping_contact_mode LockContact", "emulation": "*RCS 2"}

    def receive(self, message: bytes) -> bytes:
        """Until it is told to use its own command set, it emulates another station, and is silent."""
        name, _, rest = message.decode("latin-1").strip().lower().partition(" ")
        self.remote = name != "*local"
        if name == "*rcs":
            self.native = rest == "1"
        if name in ("*rcs", "*local", "") or not self.native:
            return b""
        code, text = self._execute(name, [argument.strip() for argument in rest.split(",")] if rest else [])
        return f"{code},0,{text}".encode() + self.terminator

    def _execute(self, name: str, arguments: list[str]) -> tuple[int, str]:
        if self.errors:
            return _EXECUTION, self.errors.popleft()[1]
        if name not in self._commands:
            return _INVALID_COMMAND, "Invalid command"
        if not takes(self._commands[name], arguments):
            return _PARAMETER_COUNT, "Invalid number of parameters"
        try:
            self._flags = 0
            text = self._commands[name](*arguments)
        except RefusedError as refusal:
            return refusal.code, refusal.text
        except (ValueError, KeyError):
            return _BAD_PARAMETER, "Invalid parameter"
        return self._flags, text or "ok"

    def _property(self, name: str, stage: str) -> str:
        height = "Contact" if self.wafer.in_contact else "Separation"
        if self.off_axis or self._lifted:
            height = "Default"
        return {("z_position_hint", "chuck"): height}[name, stage]

    def _set_contact(self, contact: bool) -> str:
        _require(self.stage.has_contact_height, _NO_CONTACT_HEIGHT, "Contact height is not set")
        self.stage.set_contact(contact)
        self._lifted = False
        return f"{self.stage.height:.1f}"

    def _set_stepping(self, mode: str) -> None:
        _require(mode in _STEPPING_MODES, _BAD_PARAMETER, "Invalid stepping mode")
        self.stepping = mode

    def _position(self, site: str = "wafer", reference: str = "z") -> str:
        x, y = self.stage.position
        x0, y0 = self.stage.origin(reference[:1].upper())
        return _for(site, f"{x - x0:.1f},{y - y0:.1f}")

    def _move(self, reference: str, x: str, y: str) -> str:
        x0, y0 = self.stage.origin(reference[:1].upper())
        to = x0 + float(x), y0 + float(y)
        _require(self.stage.reaches(*to), _OUT_OF_BOUNDS, "Position is out of bounds, at the X or Y limit")
        self._travel(lambda: self.stage.go_to_position(*to))
        return self._position()

    def _step(self, die: Die | None, site: str) -> str:
        if die is None:
            raise RefusedError(_END_OF_ROUTE, "End of route")
        _require(self.stage.has_site(die, int(site)), _OUT_OF_BOUNDS, "Die is not in the map")
        self._travel(lambda: self.stage.go_to_site(die, int(site)))
        self._flags = _AT_LAST_DIE * (die == ROUTE[-1]) | _AT_LAST_SUBSITE * (int(site) == self.stage.subsites - 1)
        return f"{die[0]},{die[1]},{int(site)}"

    def _travel(self, move: Callable[[], None]) -> None:
        _require(self.stepping != "lockcontact" or not self.wafer.in_contact, _EXECUTION, "Chuck is in contact")
        with self.stage.lifted(lands_again=self.stepping == "backtocontact"):
            move()

    def _bin_and_step(self, number: str, site: str = "0") -> str:
        self.stage.bins[self.stage.die] = int(number)
        return self._step(self.stage.next_die(), site)

    def _aim_at(self, target: str, may_lift: str = "false") -> None:
        permitted = {"true": True, "false": False}[may_lift]
        _require(self.chuck.reaches(float(target)), _OUT_OF_BOUNDS, "Temperature is out of bounds")
        if self.must_lift:
            _require(permitted, _EXECUTION, "The chuck must move to the lift position")
            self.stage.set_contact(False)
            self._lifted = True
        self.chuck.aim_at(float(target))
        self.chuck.control(True)


def _require(possible: bool, code: int, refusal: str) -> None:
    if not possible:
        raise RefusedError(code, refusal)


def _for(site: str, reply: str) -> str:
    _require(site == "wafer", _BAD_PARAMETER, "Invalid chuck site")
    return reply

"""What the twins that speak FLEX share. FLEX is not SCPI: a command is a header, and numbers between commas."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from ..hardware.smu import LINE_CYCLE, SmuHardware
from ..twin import Twin
from ..wafer import Wafer
from .flex_smu import SAFE_VOLTAGE, ZERO, FlexError, Output, SmuModule, other, require
from .refusals import takes

SWITCH_TIME = 10e-3
_COMMAND_TIME = 1e-3
_POINT_TIME = 1e-3
_LONGEST_LINE = 254
_ALONE = ("AB", "BC", "FMT", "*RST")

Item = tuple[str, float]
"""A value under its heading: the letters of its status, its channel and its quantity."""


class FlexTwin(Twin):
    slots: ClassVar[int] = 10

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.smus: dict[int, SmuModule] = {}
        self.interlock_closed = True
        self.commands: dict[str, Callable[..., str | None]] = {
            "*RST": self.reset,
            "*OPC?": lambda: "1",
            "*LRN?": self.learn,
            "AB": lambda: None,  # a sweep has ended by the time that the next message is taken
            "AZ": lambda on: require(on in (0, 1)),
            "CN": self.connect,
            "CL": self.disconnect,
            "DZ": self._zero,
            "RZ": self._restore,
            "DV": partial(self._force, "V"),
            "DI": partial(self._force, "I"),
        }

    def fit(self, role: str, options: Any, module: str) -> None:
        hardware = SmuHardware(self.wafer, role, SmuModule.noise(module), self.random)
        hardware.remote_sense = options.remote_sense  # it is a matter of wiring alone
        self.smus[options.channel] = SmuModule(module, options.channel, hardware)

    def reset(self) -> None:
        for smu in self.smus.values():
            smu.reset()

    def open_interlock(self) -> None:
        """If any output is at a high voltage, all go to 0 V."""
        self.interlock_closed = False
        if any(smu.applied and smu.applied.voltage > SAFE_VOLTAGE for smu in self.smus.values()):
            for smu in sorted(self.smus.values(), key=lambda smu: -(smu.applied or ZERO).voltage):
                smu.set(smu.output and ZERO)
            self.queue_error(202, FlexError(202).text)

    def for_each_smu(self, commands: str) -> str:
        """The messages that send `commands` to each SMU, whose number stands in the place of `#`."""
        return "\n".join(commands.replace("#", str(slot)) for slot in self.smus)

    def carry_out(self, message: bytes) -> str | None:
        """Returns the reply to its last query. A bad command queues an error, and ends the message."""
        reply = None
        commands = message.decode("latin-1").upper().strip().rstrip(";").split(";")
        try:
            if len(message) > _LONGEST_LINE:
                raise FlexError(150)
            for command in filter(None, commands):
                reply = self._execute(command, alone=len(commands) == 1) or reply
        except FlexError as error:
            self.queue_error(error.code, error.text)
        return reply

    def smu(self, slot: float) -> SmuModule:
        if slot not in self.smus:
            raise FlexError(153 if slot in range(1, self.slots + 1) else 121)
        return self.smus[int(slot)]

    def chosen(self, slots: tuple[float, ...]) -> list[SmuModule]:
        """None stands for all."""
        return [self.smu(slot) for slot in slots or self.smus]

    def permitted(self, output: Output) -> Output:
        if output.voltage > SAFE_VOLTAGE and not self.interlock_closed:
            raise FlexError(202)
        return output

    def closed_channels(self) -> list[int]:
        return [slot for slot in sorted(self.smus) if self.smus[slot].output]

    def learn(self, what: float) -> str:
        if what == 0:
            closed = self.closed_channels()
            return f"CN{','.join(map(str, closed))}" if closed else "CL"
        require(what <= self.slots)
        return self.smu(what).describe()

    def connect(self, *slots: float) -> None:
        for smu in self.chosen(slots):
            if smu.output is None:
                self.clock.sleep(SWITCH_TIME)
                smu.set(ZERO)

    def disconnect(self, *slots: float) -> None:
        smus = self.chosen(slots)
        if slots and any(smu.applied and smu.applied.voltage > SAFE_VOLTAGE for smu in smus):
            raise FlexError(204)
        for smu in smus:
            smu.set(None)

    def read(self, smu: SmuModule, ranges: dict[str, float], aperture: float) -> list[Item]:
        """Each quantity of `ranges`, for `aperture` seconds."""
        self.clock.sleep(_POINT_TIME + len(ranges) * aperture)
        found = smu.read(ranges, aperture / LINE_CYCLE)
        any_is_limited = any(each.output and each.hardware.state().in_compliance for each in self.smus.values())
        items = []
        for kind, (own_status, value) in found.items():
            status = "T" if own_status == "N" and any_is_limited else own_status
            items.append((f"{status}{letter(smu)}{kind}", value))
        return items

    def _execute(self, command: str, alone: bool) -> str | None:
        parts = re.fullmatch(r"\s*(\*?[A-Z]+\??)\s*(.*)", command)
        if not parts or parts[1] not in self.commands:
            raise FlexError(100)
        handler = self.commands[parts[1]]
        words = parts[2].split(",") if parts[2] else []
        if not all(re.fullmatch(r"\s*[-+]?(\d+(?:\.\d*)?|\.\d+)(E[-+]?\d{1,2})?\s*", word) for word in words):
            raise FlexError(102)
        if not takes(handler, words) or (parts[1] in _ALONE and not alone):
            raise FlexError(103)
        self.clock.sleep(_COMMAND_TIME)
        return handler(*map(float, words))

    def _zero(self, *slots: float) -> None:
        for smu in self.chosen(slots):
            if slots or smu.output:
                smu.zero()

    def _restore(self, *slots: float) -> None:
        for smu in self.chosen(slots):
            if smu.remembered and smu.connected():
                smu.set(self.permitted(smu.remembered))
                smu.remembered = None

    def _force(
        self, kind: str, slot: float, code: float, level: float, limit: float | None = None, sign: float = 0, r: int = 0
    ) -> None:
        """`code` and `r` are the ranges of the level and of the limit."""
        smu = self.smu(slot)
        smu.connected()
        smu.full_scale(other(kind), r)
        require(sign in (0, 1))
        smu.set(self.permitted(smu.checked(kind, code, level, limit)))


def letter(smu: SmuModule) -> str:
    return chr(ord("A") + smu.slot - 1)

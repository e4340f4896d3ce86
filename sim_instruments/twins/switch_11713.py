"""The twin of an 11713A, B or C, whose channels are wired as the bench file's routes say. The A never answers."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..hardware.noise import noise_bench
from ..scpi import ScpiError, ScpiTwin
from ..wafer import Wafer

_TRAVEL = 0.03  # seconds in which a contact is nowhere


class Switch11713Twin(ScpiTwin):
    models = ("11713C", "11713B", "11713A")

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.hardware = noise_bench(wafer)
        self._routes: dict[str, frozenset[int]] = roles["switch"].routes if "switch" in roles else {}
        self._drive = roles["noise_source"].relay if "noise_source" in roles else None
        self._channels = set(range(101, 111))
        if self.model == "11713C":
            self._channels.update(range(201, 211))
        self.closed = set(self._routes.get("vna", ()))
        self.cycles: Counter[int] = Counter()
        self._change = object()
        self.on("ROUTe:CLOSe", partial(self._route, True))
        self.on("ROUTe:OPEN", partial(self._route, False))
        self.on("ROUTe:OPEN:ALL", self.reset)
        self.on("ROUTe:CLOSe?", lambda *parts: ",".join(str(int(n in self.closed)) for n in self._listed(parts)))
        self.on("DIAGnostic:RELay:CYCles?", lambda *parts: ",".join(str(self.cycles[n]) for n in self._listed(parts)))
        self._arrive(self._change)

    def identity(self) -> str:
        return f"Agilent Technologies,{self.model},SIMULATED,A.02.03"

    def reset(self) -> None:
        self._set(False, list(self._channels))

    def receive(self, message: bytes) -> bytes:
        if re.fullmatch(rb"(?:[AB]\d+)+", message):
            for letter, digits in re.findall(rb"([AB])(\d+)", message):
                self._set(letter == b"A", [100 + (int(digit) or 10) for digit in digits.decode()])
            return b""
        return b"" if self.model == "11713A" else super().receive(message)

    def _listed(self, parts: tuple[str, ...]) -> list[int]:
        """The channels of a list such as `(@101,103:105)`, which the parser has split at its commas."""
        found = re.fullmatch(r"\(@((?:\d{3}(?::\d{3})?,?)+)\)", ",".join(parts))
        if not found:
            raise ScpiError(-104 if parts else -109)
        channels: list[int] = []
        for span in filter(None, found[1].split(",")):
            channels += range(int(span[:3]), int(span[-3:]) + 1)
        if not self._channels.issuperset(channels):
            raise ScpiError(-222)
        return channels

    def _route(self, on: bool, *parts: str) -> None:
        self._set(on, self._listed(parts))

    def _set(self, on: bool, channels: list[int]) -> None:
        moved = {channel for channel in channels if (channel in self.closed) != on}
        self.closed ^= moved
        self.cycles.update(moved)
        if any(moved & route for route in self._routes.values()):
            self.hardware.route = None
        self._change = object()
        self.clock.call_later(_TRAVEL, partial(self._arrive, self._change))

    def _arrive(self, change: object) -> None:
        if change is self._change and self._routes:
            on = self.closed & frozenset[int]().union(*self._routes.values())
            self.hardware.route = next((name for name, route in self._routes.items() if route == on), None)
        if change is self._change and self._drive:
            self.hardware.source_on = self._drive in self.closed

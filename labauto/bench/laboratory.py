"""What a bench stands in: a VISA library, a clock and an operator. A simulation replaces all three."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pyvisa import ResourceManager

from labauto.errors import InstrumentError

from .checks import Check
from .clock import Clock, WatchedClock
from .file import FilledRole
from .link import Connection, Dialect, Link
from .operator import Operator, Request
from .recording.calls import CallListener, CallRecorder
from .recording.recorder import RecordedClock, Recorder, TapedOperator, taped_visa

T = TypeVar("T")

_TWIN = "SIMULATED"
_LOOPBACK = r"(?i)::(127\.0\.0\.1|localhost)::"


class Laboratory:
    """What a driver is given to reach its instrument: the VISA library, the `clock` and the `operator`. A rehearsal
    or a replay replaces all three."""

    simulated = False
    """Read it after connecting: it also turns true when an instrument says that it is a twin."""
    saves_time = True
    """For a laboratory's own drivers: False only in the replay of a recording of format 1."""

    def __init__(self, visa_library: str = "", operator: Operator | None = None, clock: Clock | None = None) -> None:
        self._links: dict[str, Link] = {}
        operator = operator or Operator()
        if not self.simulated:
            operator = _SparedOperator(operator, self)
        self.operator: Operator = _MeddlingOperator(operator, self._links)
        self.clock = clock or Clock()
        self.watched_clock = WatchedClock(self.clock)
        """The same clock, as the guards and the links use it."""
        self._visa_library = visa_library
        self._recorder: Recorder | None = None
        self._calls: CallListener | None = None

    def record(self, recorder: Recorder) -> None:
        """Note all that happens from now on. Call it before any driver connects."""
        self._recorder = recorder
        self._calls = CallRecorder(recorder)
        self.operator = TapedOperator(recorder, self.operator)
        self.clock = self.watched_clock.clock = RecordedClock(recorder, self.clock)

    def connect(self, role: FilledRole) -> Any:
        """Make the driver of a role, which connects it to its instrument."""
        return self.adapt(role.driver(role.options, self))

    def adapt(self, part: T) -> T:
        """Return a new driver, link or bias guard as it is. A replay fits it to its recording here."""
        return part

    def overhear(self, label: str, function: T) -> T:
        """Wrap the `function` that makes the bench, so that a recording notes all calls to the bench and its guards."""
        return self._calls.overhear(label, function) if self._calls else function

    def makes(self, check: Check) -> bool:
        """Say whether the guards make this check. Only a replay leaves any out."""
        return True

    def link(self, connection: Connection, dialect: Dialect) -> Link:
        """Open the link to an instrument. Roles that are channels of one instrument get the same link."""
        if connection.address not in self._links:
            self._links[connection.address] = self._open(connection, dialect)
        link = self._links[connection.address]
        self.simulated = self.simulated or _TWIN in link.identity
        if connection.model and connection.model.lower() not in link.identity.lower():
            raise InstrumentError(
                f"{link} is '{link.identity}', and no {connection.model}; are two addresses swapped? "
                "If not, correct the model in the bench file"
            )
        return link

    def visa(self) -> ResourceManager:
        """Open the VISA library that the bench file names. By default it is the vendor's, or else pyvisa-py."""
        try:
            return ResourceManager(self._visa_library)
        except (OSError, ValueError) as error:
            raise InstrumentError(
                f"the VISA library does not load ({' '.join(str(error).split())}); correct `visa` in the bench file"
            ) from error

    def has_only_twins(self) -> bool:
        """Say whether every instrument is simulated. A twin says so in its identity, or has a loopback address."""
        return self.simulated and all(
            _TWIN in link.identity or re.search(_LOOPBACK, address) for address, link in self._links.items()
        )

    def wafer_state(self) -> Any:
        """Return what a simulated wafer has been through, as JSON for the database. For a real wafer it is None."""
        return None

    def time_spent(self) -> dict[str, float]:
        """Return the seconds that a rehearsal has spent on each activity so far. A real bench keeps no count."""
        return {}

    def restore_wafer(self, state: Any) -> None:
        """Put a simulated wafer back in a `state` that `wafer_state` gave."""

    def close(self) -> None:
        """Close the links and any recording. pyvisa's resource manager stays open, since other code may share it."""
        try:
            self._free_screens()
        finally:
            while self._links:
                self._links.popitem()[1].close()
            if self._recorder:
                self._recorder.close()

    def _free_screens(self) -> None:
        for link in self._links.values():
            link.go_local()

    def _open(self, connection: Connection, dialect: Dialect) -> Link:
        visa = self.visa()
        if self._recorder:
            visa = taped_visa(self._recorder, self._recorder.bench, visa)
        return Link(visa, connection, dialect, self.watched_clock)


class _MeddlingOperator(Operator):
    """Whoever is called to the bench may touch any front panel."""

    def __init__(self, operator: Operator, links: Mapping[str, Link]) -> None:
        self._operator = operator
        self._links = links

    def ask(self, request: Request) -> bool:
        for link in self._links.values():
            link.forget()
            link.go_local()
        return self._operator.ask(request)


class _SparedOperator(Operator):
    """Nobody need confirm what can harm only a simulated device."""

    def __init__(self, operator: Operator, laboratory: Laboratory) -> None:
        self._operator = operator
        self._laboratory = laboratory

    def ask(self, request: Request) -> bool:
        if request.action == "confirm" and self._laboratory.has_only_twins():
            return True
        return self._operator.ask(request)

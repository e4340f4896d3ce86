"""A laboratory without instruments, in which all happens as a recording says."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pyvisa import ResourceManager

from labauto.bench.checks import Check
from labauto.bench.file import BenchFile
from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect, Link
from labauto.bench.operator import Operator
from labauto.errors import LabautoError

from .call_replay import CallReplay
from .file import read_heading
from .migration import MigratedTape
from .player import Divergence, Player
from .recorder import TapedOperator, roles_at, taped_visa
from .releases import release_of, work_in_turn

T = TypeVar("T")


class ReplayError(LabautoError):
    """The program did not do what its recording holds."""


class ReplayedLaboratory(Laboratory):
    """With `exact`, any difference in the traffic is an error, even if the recording could do without it."""

    simulated = True

    def __init__(self, path: Path, bench: BenchFile, exact: bool = False) -> None:
        heading = read_heading(path)
        self._release = release_of(heading)
        self.saves_time = not self._release.works_in_turn
        self._bench = bench
        self._player = Player(path)
        self._tape = MigratedTape(self._player)
        super().__init__(operator=TapedOperator(self._player, Operator()), clock=self._player)
        if heading.format > 2 and not exact:
            self._calls = CallReplay(path, self._player)
        self._raised_before = sys.exception()

    def visa(self) -> ResourceManager:
        return taped_visa(self._tape, self._bench)

    def makes(self, check: Check) -> bool:
        return check not in self._release.checks_not_made

    def adapt(self, part: T) -> T:
        if self._release.works_in_turn:
            work_in_turn(part)
        return part

    def close(self) -> None:
        """Raises `ReplayError` if there was a difference, or if traffic is left over and no other error says why."""
        super().close()
        ended_well = sys.exception() in (None, self._raised_before)
        if ended_well:
            self._tape.finish()
        problem = self._player.finish(to_the_end=ended_well)
        if isinstance(self._calls, CallReplay):
            problem = problem or self._calls.finish(to_the_end=ended_well)
        if problem:
            raise ReplayError(problem) from None

    def _free_screens(self) -> None:
        """After an error, the tape need not have reached its end. A difference is kept, and `close` reports it."""
        if sys.exception() in (None, self._raised_before):
            with suppress(Divergence):
                super()._free_screens()

    def _open(self, connection: Connection, dialect: Dialect) -> Link:
        who = roles_at(self._bench, connection.address)
        role = self._bench.roles.get(who.split("+")[0])
        rules = self._release.traffic.get(role.driver_name, ()) if role else ()
        self._tape.introduce(who, rules, dialect.status_query)
        return self.adapt(super()._open(connection, dialect))

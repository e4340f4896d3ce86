"""One table of `[[steps]]`, `[[setup]]` or `[[checks]]`: a sequence, with its validated parameters."""

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict

from labauto.bench.guards import GUARDS
from labauto.bench.kinds import BodyBiases, LevelTable
from labauto.errors import InputError, LimitError
from labauto.mistakes import Mistakes, parts_of
from labauto.settings import Locate, MisplacedError, Table, within
from labauto.structure import Structure
from labauto.units import Seconds

from .selection import StepSelectTable
from .sequence import Sequence

MOST_STEP_POINTS = 1_000_000

Stage = Literal["steps", "setup", "checks"]
Check = Callable[[Mapping[str, list[float] | tuple[float, ...]]], None]
"""Raises `LimitError` for a voltage or a current that is not allowed."""


class SetupKeys(Table):
    """The keys that are the runner's. All others are the sequence's parameters."""

    model_config = ConfigDict(extra="allow")
    sequence: str
    """An installed sequence, or your own as "file.py:name". The keys that are not listed here are its parameters."""
    label: Any = None
    """A word that tells this step from others of its sequence. It is text, unless the sequence has a parameter of
    this name."""


class StepKeys(SetupKeys):
    select: StepSelectTable = StepSelectTable()
    """Which devices get this step. By default all do."""


class CheckKeys(SetupKeys):
    every: Annotated[Seconds, within(1, 1e7, "1 s to 100 days")] | None = None
    """The time after which this check is due again."""
    on_drift: Literal["pause", "recalibrate"] = "pause"
    """What happens if the check fails: the campaign pauses for the operator, or runs its set-up again."""


KEYS: dict[Stage, type[SetupKeys]] = {"steps": StepKeys, "setup": SetupKeys, "checks": CheckKeys}


@dataclass(frozen=True, eq=False)
class Step:
    """One that is given in Python has no `stage`, and no `number`, which counts from 1 within its stage."""

    sequence: Sequence[...]
    parameters: dict[str, Any]
    locate: Locate
    path: Path | None = None
    """The user's file that holds the sequence."""
    stage: Stage | None = None
    number: int | None = None
    select: StepSelectTable = StepSelectTable()  # noqa: RUF009 (it is frozen)
    every: float | None = None
    on_drift: str = "pause"
    label: str | None = None
    readouts: tuple["Step", ...] = ()
    """The steps that it runs itself, as between the rounds of a stress."""

    def __str__(self) -> str:
        return f"{self.stage}[{self.number}] {self.sequence.name}" if self.stage else self.sequence.name

    @property
    def roles(self) -> list[str]:
        """All that its sequence and its readouts ask for."""
        return list(dict.fromkeys(name for step in (self, *self.readouts) for name in step.sequence.roles))

    @property
    def needs_device(self) -> bool:
        return any(name == "bias" or (name in GUARDS and GUARDS[name].needs_device) for name in self.roles)

    @property
    def may_keep_bias(self) -> bool:
        """Whether `ramp.between_steps` holds before and after it. A stress must begin and end when it says."""
        is_plain = "bias" in self.roles and set(self.roles) <= {"run", "bias", "vna"}
        return is_plain and not self.sequence.stress

    @property
    def calibrates(self) -> bool:
        return bool(self.sequence.calibrates and self.sequence.calibrates(self.parameters))

    @property
    def figures(self) -> dict[str, str] | None:
        """The unit of each figure that its readouts may give, by name. None if one of them does not say."""
        figures: dict[str, str] = {}
        for readout in self.readouts:
            results = readout.sequence.results(readout.parameters)
            if results is None:
                return None
            for name, unit in results.items():
                figures[readout.name_figure(name, figures)] = unit
        return figures

    def name_figure(self, result: str, taken: Container[str]) -> str:
        """What a result of this readout is called: with the label before it, and _2, _3 after it if that is taken."""
        name = f"{self.label}_{result}" if self.label else result
        if name not in taken:
            return name
        return next(f"{name}_{number}" for number in count(2) if f"{name}_{number}" not in taken)

    def precheck(self, structures: dict[str, Structure]) -> None:
        """Run the sequence's own `check`, if it has one."""
        if self.sequence.check is None:
            return
        parameters = self.parameters
        if self.sequence.reads_out:
            parameters = {"figures": self.figures} | parameters
        try:
            with located(self.locate(())):
                self.sequence.check(structures, parameters)
        except MisplacedError as error:
            raise InputError(f"{self.locate(error.keys)}: {error}") from None

    def check_size(self) -> None:
        """Each sweep is bounded on its own, and here their product."""
        sweeps = {name: value for name, value in self.parameters.items() if isinstance(value, tuple) and value}
        sizes = {name: len(values) for name, values in sweeps.items()}
        for name, value in self.parameters.items():
            if isinstance(value, LevelTable):
                sizes[name] = prod(map(len, value.values()))
        points = prod(sizes.values())
        if points > MOST_STEP_POINTS:
            longest = max(sizes, key=lambda name: sizes[name])
            raise InputError(
                f"{self.locate((longest,))}: this step has {points:,} points, and may have {MOST_STEP_POINTS:,}; "
                "check the sweeps' steps"
            )

    def check_biases(self, check: Check) -> None:
        """Check each table of levels, and each parameter that is called `vgs` or `vds`, or whose name ends so."""
        mistakes = Mistakes()
        for name, value in self.parameters.items():
            quantity = name.rpartition("_")[2]
            if name in ("sweep", "at") and isinstance(value, LevelTable):
                with mistakes.noted():
                    self._check_sweep_and_at(check)
                continue
            with mistakes.noted(), located(self.locate((name,))):
                if isinstance(value, LevelTable):
                    check(value)
                elif isinstance(value, BodyBiases):
                    check({"vbs": tuple(value)})
                elif quantity in ("vgs", "vds") and value is not None:
                    check({quantity: self.voltages(name)})
        for readout in self.readouts:
            with mistakes.noted():
                readout.check_biases(check)
        mistakes.raise_if_any()

    def voltages(self, name: str) -> list[float]:
        """The values of a parameter that is one voltage, or several."""
        try:
            return list(np.asarray(self.parameters[name], dtype=float).ravel().tolist())
        except (TypeError, ValueError):
            raise LimitError("it is no voltage; annotate the parameter as Volts or Sweep") from None

    def _check_sweep_and_at(self, check: Check) -> None:
        """A `sweep` and its `at` are applied together, so they are checked together."""
        tables = {key: self.parameters.get(key) for key in ("sweep", "at")}
        levels = {key: table for key, table in tables.items() if isinstance(table, LevelTable)}
        together: dict[str, tuple[float, ...]] = {}
        for table in levels.values():
            together |= table
        try:
            check(together)
        except (InputError, LimitError):
            at_fault = next((key for key, table in levels.items() if not _passes(check, table)), "at")
            with located(self.locate((at_fault,))):
                raise


def _passes(check: Check, levels: LevelTable) -> bool:
    try:
        check(levels)
    except (InputError, LimitError):
        return False
    return True


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in the file before the message of a refusal."""
    try:
        yield
    except (InputError, LimitError) as error:
        mistakes = Mistakes()
        for each in parts_of(error):
            mistakes.add(type(each)(f"{where}: {each}"))
        mistakes.raise_if_any()

"""One table of `[[steps]]`, `[[setup]]` or `[[checks]]`: a sequence, with its validated parameters."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict

from labauto.bench.guards import GUARDS
from labauto.bench.kinds import BodyBiases, LevelTable
from labauto.errors import InputError, LimitError
from labauto.settings import Locate, Table, within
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
    def calibrates(self) -> bool:
        return bool(self.sequence.calibrates and self.sequence.calibrates(self.parameters))

    def check_size(self) -> None:
        """Each sweep is bounded on its own, and here their product."""
        sweeps = {name: value for name, value in self.parameters.items() if isinstance(value, tuple) and value}
        sizes = {name: len(values) for name, values in sweeps.items()}
        for name, value in self.parameters.items():
            if isinstance(value, LevelTable):
                sizes[name] = prod(map(len, value.values()))
        count = prod(sizes.values())
        if count > MOST_STEP_POINTS:
            longest = max(sizes, key=lambda name: sizes[name])
            raise InputError(
                f"{self.locate((longest,))}: this step has {count:,} points, and may have {MOST_STEP_POINTS:,}; "
                "check the sweeps' steps"
            )

    def check_biases(self, check: Check) -> None:
        """Check each table of levels, and each parameter that is called `vgs` or `vds`, or whose name ends so."""
        for name, value in self.parameters.items():
            quantity = name.rpartition("_")[2]
            with located(self.locate((name,))):
                if isinstance(value, LevelTable):
                    check(self._beside(name, value))
                elif isinstance(value, BodyBiases):
                    check({"vbs": tuple(value)})
                elif quantity in ("vgs", "vds") and value is not None:
                    check({quantity: self.voltages(name)})
        for readout in self.readouts:
            readout.check_biases(check)

    def voltages(self, name: str) -> list[float]:
        """The values of a parameter that is one voltage, or several."""
        try:
            return list(np.asarray(self.parameters[name], dtype=float).ravel().tolist())
        except (TypeError, ValueError):
            raise LimitError("it is no voltage; annotate the parameter as Volts or Sweep") from None

    def _beside(self, name: str, levels: LevelTable) -> dict[str, tuple[float, ...]]:
        """A `sweep` and its `at` are applied together, so they are checked together."""
        tables = [self.parameters.get(key) for key in ("sweep", "at") if name in ("sweep", "at")]
        together = dict(levels)
        for table in tables:
            if isinstance(table, LevelTable):
                together = table | together
        return together


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in the file before the message of a refusal."""
    try:
        yield
    except (InputError, LimitError) as error:
        raise type(error)(f"{where}: {error}") from error

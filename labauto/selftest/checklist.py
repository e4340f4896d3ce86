"""What the self-test has found."""

from dataclasses import dataclass
from typing import Literal

from .faults import Fault


@dataclass(frozen=True)
class Outcome:
    """The end of one check."""

    check: str
    status: Literal["passed", "failed", "not checked"]
    detail: str
    """What was read, or why nothing was."""
    value: float | None = None
    """In SI units, for a check that measures one figure."""
    fault: Fault | None = None
    """If it failed: the `name`, the probable `cause` and the `remedy`."""


@dataclass(frozen=True)
class SelfTestReport:
    checks: list[Outcome]
    instruments: dict[str, str]
    """What each role's instrument says that it is."""
    simulated: bool

    @property
    def passed(self) -> bool:
        """Whether no check has failed. Some may not have been made."""
        return not self.faults

    @property
    def faults(self) -> list[str]:
        """The name of each fault, once, although it may fail several checks."""
        names = [outcome.fault.name for outcome in self.checks if outcome.fault]
        return list(dict.fromkeys(names))


class Checklist:
    """Each check is listed before the first is made, so that none can be left out in silence."""

    def __init__(self) -> None:
        self._outcomes: dict[str, Outcome] = {}

    @property
    def outcomes(self) -> list[Outcome]:
        return list(self._outcomes.values())

    def expect(self, check: str, why_not: str) -> None:
        """`why_not` is what the user is told if the check is never made."""
        self._outcomes[check] = Outcome(check, "not checked", why_not)

    def is_open(self, check: str) -> bool:
        """Whether it is expected, and has not been made."""
        return check in self._outcomes and self._outcomes[check].status == "not checked"

    def note(self, check: str, detail: str, fault: Fault | None = None, value: float | None = None) -> None:
        """A check has passed, unless there is a `fault`."""
        self._outcomes[check] = Outcome(check, "failed" if fault else "passed", detail, value, fault)

"""How a role is declared. labauto's own are in `standard_roles`; all are found by the entry point `labauto.roles`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from labauto import plugins
from labauto.errors import InputError
from labauto.settings import Table

from .outputs.output import Output


@dataclass(frozen=True)
class Rest:
    """How an instrument that is no source is put in its known state, once the bias is down."""

    act: Callable[[Any], object]
    """It is given the driver."""
    doubt: str
    """What the user is told if that fails."""
    from_outside: bool = True
    """False if only the program that moved it can put it back, so that `labauto safe` need not reach it."""


@dataclass(frozen=True, kw_only=True)
class Role:
    """All that labauto knows of one table of the bench file. The entry point's name is that of the table.

        thermometer = Role()                    # it only measures
        back_gate = Role(outputs=[BackGate])    # it is a source, and BackGate is its `Output`

    A role that no entry point declares works too, but nothing guards it, and connecting says so.
    """

    outputs: tuple[type[Output], ...] | list[type[Output]] = ()
    """One class for each source that the instrument has in this role."""
    keys: type[Table] | None = None
    """The keys of its table besides those of its driver, such as a rating."""
    protocol: type | None = None
    """What its drivers can do."""
    contract: str | None = None
    """The name of the module with the checks that each of its drivers must pass; see `labauto.contracts`."""
    guard: str | None = None
    """If sequences may not have the role itself: what they are told to do instead."""
    rest: Rest | None = None
    whole_instrument: bool = False
    """Two such roles on one instrument would undo each other's settings."""
    of_power_bench: bool = False
    """Whether it belongs to the power bench. A laboratory's own role may have its name; see `file._is_namesake`."""
    has_namesakes: bool = False
    """Whether a laboratory's own role may have its name. A driver that lacks the `protocol` is taken for such a one."""

    def __post_init__(self) -> None:
        kinds = self.outputs if isinstance(self.outputs, tuple | list) else [None]
        for kind in kinds:
            if not (isinstance(kind, type) and issubclass(kind, Output)):
                raise InputError("the `outputs` of a Role must be a list of subclasses of Output, as in [Lamp]")
            kind.check_class()


def declared(name: str) -> Role | None:
    """The declaration of a role, if any installed package has one."""
    if name not in plugins.installed("role"):
        return None
    try:
        role = plugins.load("role", name, f"[{name}]")
    except Exception as error:  # in a laboratory's module
        raise InputError(f"the declaration of the role `{name}` has a mistake: {error}") from error
    if not isinstance(role, Role):
        raise InputError(f"the entry point '{name}' of labauto.roles must be a labauto.Role, and is {role!r}")
    return role


def is_standard(name: str) -> bool:
    """Whether labauto itself declares the role."""
    entry = plugins.installed("role").get(name)
    return entry is not None and entry.module.startswith("labauto.")

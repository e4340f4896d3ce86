"""The sequences and drivers that are installed, a laboratory's own among them."""

import logging
import sys
from dataclasses import dataclass
from typing import Any

from labauto import plugins
from labauto.analysis.kinds import options_of
from labauto.bench.file import part_for
from labauto.bench.finding import models_of
from labauto.bench.role import declared
from labauto.bench.roles import Driver
from labauto.campaign.sequence import Sequence
from labauto.device import KINDS
from labauto.docstrings import first_sentence, own_doc, summary, without_arguments
from labauto.errors import InputError
from labauto.settings import Table

from .keys import Key, keys_of

_log = logging.getLogger(__name__)

_IN_WORDS = {
    "bias": "the SMUs",
    "chuck_watch": "the chuck's temperature",
    "probes": "the probes",
    "pulses": "the pulse instruments",
    "rf": "the power instruments",
}
"""What a sequence can ask for that is no table of the bench file."""


@dataclass(frozen=True)
class SequenceEntry:
    name: str
    summary: str
    description: str
    package: str
    roles: list[str]
    """What it takes of the bench: guards, such as `bias`, and tables of the bench file."""
    optional_roles: list[str]
    kinds: list[str]
    """Of the devices that it can measure."""
    stress: bool
    parameters: list[Key]

    @property
    def needs(self) -> str:
        """In a few sentences, what it is for and what it takes of the bench."""
        sentences = []
        if self.roles:
            needed = [_IN_WORDS.get(role, f"`[{role}]`") for role in self.roles]
            sentences.append(f"Of the bench it uses {', '.join(needed)}.")
        if self.optional_roles:
            used = [_IN_WORDS.get(role, f"`[{role}]`") for role in self.optional_roles]
            sentences.append(f"It also uses {', '.join(used)}, if the bench has that.")
        if len(self.kinds) < len(KINDS):
            sentences.append(f"It is for devices of the kind {_quoted(self.kinds)}.")
        if self.stress:
            sentences.append("It is a stress: it changes the device, and is never started again after a fault.")
        return " ".join(sentences)


@dataclass(frozen=True)
class KeysForRoles:
    roles: list[str]
    keys: list[Key]


@dataclass(frozen=True)
class DriverEntry:
    name: str
    summary: str
    package: str
    roles: list[str]
    models: list[str]
    has_twin: bool
    tables: list[KeysForRoles]
    """Roles that have the same keys stand together."""


def load_all(kind: plugins.Kind) -> dict[str, Any]:
    """Each plug-in of a kind, by name. One that does not load gets a warning, and costs the others nothing."""
    loaded = {}
    for name in sorted(plugins.installed(kind)):
        try:
            loaded[name] = load(kind, name)
        except Exception as error:  # a laboratory's module may raise anything
            _log.warning("the %s '%s' is left out: %s", kind, name, error)
    return loaded


def load(kind: plugins.Kind, name: str) -> Any:
    """Of an extraction only the options are loaded, which is far quicker."""
    if kind == "extraction":
        return options_of(name)
    found = plugins.load(kind, name, f"labauto {kind}s")
    if kind == "sequence" and not isinstance(found, Sequence):
        raise InputError(f"'{name}' is no sequence; put @sequence above the function")
    if kind == "driver" and not (hasattr(found, "roles") and hasattr(found, "Options")):
        raise InputError(f"'{name}' is no driver; give the class its `roles` and its `Options`")
    return found


def describe_sequence(name: str, sequence: Sequence[...]) -> SequenceEntry:
    description = without_arguments(own_doc(sequence))
    roles = [role for role in sequence.roles if role != "run"]
    return SequenceEntry(
        name=name,
        summary=summary(description),
        description=description,
        package=_package("sequence", name),
        roles=[role for role in roles if role not in sequence.optional_roles],
        optional_roles=[role for role in roles if role in sequence.optional_roles],
        kinds=list(sequence.kinds),
        stress=sequence.stress,
        parameters=keys_of(sequence.parameters),
    )


def describe_driver(name: str, driver: type[Driver]) -> DriverEntry:
    tables = [KeysForRoles(roles, keys_of(*keys)) for keys, roles in tables_of(driver).items()]
    return DriverEntry(
        name=name,
        summary=first_sentence(own_doc(driver) or own_doc(sys.modules.get(driver.__module__))),
        package=_package("driver", name),
        roles=list(driver.roles),
        models=list(models_of(driver)),
        has_twin=name in plugins.installed("twin"),
        tables=tables,
    )


def tables_of(driver: type[Driver]) -> dict[tuple[type[Table], ...], list[str]]:
    """A driver's roles, by the tables that hold their keys: the driver's own, and then the role's."""
    roles: dict[tuple[type[Table], ...], list[str]] = {}
    for name in driver.roles:
        tables: tuple[type[Table], ...] = (part_for(driver, name).Options,)
        role = declared(name)
        if role and role.keys:
            tables += (role.keys,)
        roles.setdefault(tables, []).append(name)
    return roles


def _quoted(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _package(kind: plugins.Kind, name: str) -> str:
    entry = plugins.installed(kind)[name]
    return entry.dist.name if entry.dist else entry.module.partition(".")[0]

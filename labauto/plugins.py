"""Finding drivers, twins and sequences. labauto's own come through entry points, just as a laboratory's do."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points, version
from typing import Any, Literal

from labauto.errors import InputError, suggest

Kind = Literal["driver", "twin", "sequence", "extraction", "simulator", "command", "role"]


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    """The entry points of one kind of plug-in, by their names in lower case."""
    return {entry.name.lower(): entry for entry in entry_points(group=f"labauto.{kind}s")}


def load(kind: Kind, name: str, where: str) -> Any:
    """Import the plug-in of this name. `where` says, for an error, where the user gave the name."""
    entry = installed(kind).get(name.lower())
    if entry is None:
        raise InputError(f"{where}: there is no {kind} '{name}'; {suggest(name, installed(kind))}")
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"{where}: the {kind} '{name}' does not load ({error}); reinstall its package") from error


@cache
def software() -> str:
    """The name and version that a stored record gets."""
    return f"labauto {version('labauto')}"

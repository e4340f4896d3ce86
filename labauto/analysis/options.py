"""A kind's options. They are declared once, for its command, for a campaign file and for Python.

This module loads no numerical library, so that `--help` is quick.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, get_args

from pydantic import ConfigDict

from labauto.settings import Table


@dataclass(frozen=True)
class Flag:
    """How an option is typed on the command line, where its name and its type do not say enough.

    Example: `bands: Annotated[dict[str, Band], Flag("--band", "NAME=LOW:HIGH")]`
    """

    name: str | None = None
    """In place of the field's name with hyphens."""
    metavar: str | None = None
    """What the help shows for the value."""
    read: Callable[[str], Any] | None = None
    """Turns the text that was typed into what a campaign file would hold."""


class Options(Table):
    """What a user can say to one kind of extraction. Each field is an option, and the text below it is its help.

    The field `above_vds` is the flag `--above-vds`, the key `above_vds` under `[[extractions]]`, and the keyword
    `above_vds`. The docstring of the class is the help of `labauto extract KIND`.
    """

    model_config = ConfigDict(use_attribute_docstrings=True, protected_namespaces=())

    kind: ClassVar[str]
    """Its name: in the command, in a campaign, in the database and among the entry points."""
    across_temperatures: ClassVar[bool] = False
    """Whether it needs a device's data at all temperatures together. Its results are then stored at the lowest."""
    takes_family: ClassVar[bool] = False
    """Whether it takes several devices together. Its results are then stored for no single device."""
    reads_neighbours: ClassVar[bool] = False
    """Whether a device's result may rest on others of its die, as a TLM's does. A campaign then extracts it last."""
    device_kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of device that it is for, if not all. A campaign that has such devices passes over its others."""
    has_model_file: ClassVar[bool] = False
    """Whether its command has `--save`. An `Extraction` with a `model_format` need not say so."""
    source_help: ClassVar[str] = "A file, a folder of files, or a database."

    @classmethod
    def names_a_file(cls, key: str, text: str) -> bool:
        """Whether an option with this value is a file to read. A campaign then looks for it in its own folder."""
        field = cls.model_fields.get(key)
        return field is not None and Path in get_args(field.annotation)

    @classmethod
    def unused_selectors(cls) -> list[str]:
        """Name the keys that select nothing for this kind, since it takes all temperatures or all devices together."""
        unused = []
        if cls.across_temperatures:
            unused.append("temperature")
        if cls.takes_family:
            unused.append("device")
        return unused

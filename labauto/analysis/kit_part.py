"""What one model puts into a kit, which is the folder that a circuit designer gets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from labauto.errors import InputError

from .blocks import Section
from .sources import DeviceData


@dataclass
class KitPart:
    """`ModelFormat.export_kit` writes files through it, and appends to its lists.

    Example:
        part.file(f"{part.name}.lib", "the model card").write_text(card)
        part.sections.append(Section("Output curves", figures=[figure]))
    """

    name: str
    """What its subcircuit, its module and its files are called. That of a kit's first model is `fet`."""
    folder: Path
    """Where the kit is put together. It is moved to the user's folder once it is whole."""
    measured: Sequence[DeviceData] = ()
    """The measurements that the model was made from. It is empty if they are not at hand."""
    files: dict[str, str] = field(default_factory=dict)
    """What each of its files is, by its name in the kit."""
    warnings: list[str] = field(default_factory=list)
    """For the terminal, and for the top of its part of the page."""
    sections: list[Section] = field(default_factory=list)
    """Its part of the page."""

    def file(self, name: str, what: str) -> Path:
        """Return where to write a new file, such as "fet.cir" or "benches/noise.cir". The page says `what` it is."""
        path = self.folder / name
        if PurePosixPath(name).is_absolute() or not path.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"the file {name} would lie outside the kit; give a name such as {self.name}.cir")
        if name in self.files or path.exists():
            raise InputError(f"the kit has a file {name} already; begin the file's name with {self.name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        self.files[name] = what
        return path

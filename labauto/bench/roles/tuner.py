"""The roles of `tuner`, on the gate's side, and `load_tuner`, on the drain's. Port 2 of either faces the device."""

from pathlib import Path
from typing import Protocol

from pydantic import field_validator

from labauto.circuits.twoport import Complex
from labauto.settings import Table


class Characterised(Table):
    """The key of a tuner whose states are in a file."""

    characterisation: Path | None = None
    """For a tuner: the whole path of the `.tun` file that lists its states."""

    @field_validator("characterisation")
    @classmethod
    def _require_whole(cls, path: Path) -> Path:
        if not path.expanduser().is_absolute():  # other programs open it too, from folders of their own
            raise ValueError("give the whole path of the .tun file, from the drive, the root or ~")
        return path.expanduser()


class Tuner(Protocol):
    """What the driver of a source tuner or a load tuner must do. Its port 2 faces the device."""

    def reflections(self, frequency: float) -> Complex:
        """Return the reflections that it can show the device, with 50 Ω behind it.

        Raises `LimitError` for a frequency at which it is not characterised.
        """

    def tune(self, frequency: float, reflection: complex) -> Complex:
        """Go as near to a `reflection` as it can, and return its S-parameters there. On the way it passes others."""

    def park(self) -> None:
        """Go back to about 50 Ω, if it has been tuned."""

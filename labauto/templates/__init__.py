"""The files that `labauto init` and `labauto demo` write."""

from importlib.resources import files
from os import PathLike
from pathlib import Path

from labauto.errors import InputError


def write_template(folder: str | PathLike[str]) -> Path:
    """Write a commented bench.toml and campaign.toml that run as they are in simulation. Returns the latter's path."""
    return _write(Path(folder), {"bench.toml": "bench.toml", "campaign.toml": "campaign.toml"})


def write_demo(folder: Path) -> Path:
    return _write(folder, {"demo-bench.toml": "bench.toml", "demo-campaign.toml": "campaign.toml"})


def _write(folder: Path, names: dict[str, str]) -> Path:
    contents = {folder / target: files(__name__).joinpath(source).read_bytes() for source, target in names.items()}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists, and is not overwritten; move it, or choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to ({error.strerror}); choose another folder") from error
    return folder / "campaign.toml"

"""The files that `labauto init` and `labauto demo` write: one folder for each template."""

from os import PathLike
from pathlib import Path

from labauto.errors import InputError, suggest

TEMPLATES = {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/campaign.toml"))}


def purposes() -> dict[str, str]:
    """What each template is for, as the first line of its campaign file says."""
    found = {}
    for name, folder in TEMPLATES.items():
        first_line = (folder / "campaign.toml").read_text(encoding="utf-8").partition("\n")[0]
        found[name] = first_line.removeprefix("# ").partition(" Rehearse it with")[0]
    return found


def write_template(folder: str | PathLike[str], template: str = "basic") -> Path:
    """Write a commented bench.toml and campaign.toml that run as they are in simulation. Returns the latter's path."""
    if template not in TEMPLATES:
        raise InputError(f"there is no template '{template}'; {suggest(template, TEMPLATES)}")
    folder = Path(folder)
    contents = {folder / path.name: path.read_bytes() for path in TEMPLATES[template].glob("*.toml")}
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

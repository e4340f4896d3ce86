"""Moving a finished kit into the user's folder, without harm to anything that the user keeps there.

A designer edits a test bench in place, so a file's heading does not tell whose it is. The kit lists the SHA-256 of
each of its files, and a later kit replaces only those that are unchanged.
"""

import json
import shutil
from hashlib import sha256
from pathlib import Path

from labauto.errors import InputError

CONTENTS = "kit.json"
_FORMAT = {"format": "labauto-kit", "version": 1}
_MOST_NAMES = 5


def require_folder(out: Path) -> None:
    """Refuse a place that can be no kit's, before any work is done."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and a kit is a folder; choose another name")
    _listed_in(out)


def place(draft: Path, out: Path) -> None:
    """Copy the files of `draft` to `out`, and remove what is left of an earlier kit. If one may not be, none is."""
    new = {path.relative_to(draft).as_posix(): _digest(path) for path in sorted(draft.rglob("*")) if path.is_file()}
    try:
        listed = _listed_in(out)
        unchanged = {name for name, digest in listed.items() if _holds(out, name, digest)}
        ours = unchanged | {name for name, digest in new.items() if _holds(out, name, digest)}
        in_the_way = [name for name in new if name not in ours and _is_taken(out, name)]
        if in_the_way:
            raise _not_ours(out, in_the_way)
        for name in new:
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(draft / name, out / name)
        for name in unchanged - new.keys():
            (out / name).unlink()
        (out / CONTENTS).write_text(json.dumps(_FORMAT | {"files": new}, indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}); choose another place") from error


def _listed_in(out: Path) -> dict[str, str]:
    """The files of an earlier kit, each with its SHA-256."""
    path = out / CONTENTS
    if not _is_taken(out, CONTENTS):
        return {}
    try:
        contents = json.loads(path.read_bytes())
    except (OSError, ValueError):
        contents = None
    is_ours = isinstance(contents, dict) and _FORMAT.items() <= contents.items() and not path.is_symlink()
    if not (is_ours and isinstance(contents.get("files"), dict)):
        raise _not_ours(out, [CONTENTS])
    return dict(contents["files"])


def _holds(out: Path, name: str, digest: str) -> bool:
    """Whether it is a plain file inside the folder, with these contents."""
    path = out / name
    is_inside = path.resolve().is_relative_to(out.resolve()) and not path.is_symlink()
    return is_inside and path.is_file() and _digest(path) == digest


def _is_taken(out: Path, name: str) -> bool:
    """Whether something has this name, or a file has the name of a folder that it needs."""
    path = out / name
    above = [out / folder for folder in Path(name).parents]
    return path.exists() or path.is_symlink() or any(folder.is_file() for folder in above)


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def _not_ours(out: Path, names: list[str]) -> InputError:
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES} more"
    return InputError(
        f"{out} has files that no kit wrote, or that were changed since: {listed}. Nothing is overwritten; "
        "move them, or choose another folder"
    )

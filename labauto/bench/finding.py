"""Finding the driver or the twin that a bench file names: an installed one, or a user's own as `file.py:Class`."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from labauto import plugins
from labauto.errors import InputError, suggest
from labauto.formats.python_file import import_file

from .link.models import fits_any
from .roles import Driver

PAGE = '"Adding an instrument" in the manual (docs/extending/drivers.md)'

_imported: dict[tuple[Path, bytes], dict[str, Any]] = {}
"""By path and content, so that two roles which name one file share its classes."""


def names_a_file(name: str) -> bool:
    return name.lower().endswith(".py") or ".py:" in name.lower()


def from_anywhere(name: str, folder: Path) -> str:
    """`file.py:Class` with the file's whole path."""
    if name.lower().endswith(".py"):  # `find_class` will ask for the class
        return str(folder / name)
    file, _, class_name = name.rpartition(":")
    return f"{(folder / Path(file).expanduser()).resolve()}:{class_name}"


def find_class(name: str, folder: Path, where: str) -> type:
    """The class of `file.py:Class`. The file is looked for from `folder`."""
    if name.lower().endswith(".py"):
        raise InputError(f'{where}: name the class too, as in "{name}:MyClass"')
    file, _, class_name = name.rpartition(":")
    path = folder / Path(file).expanduser()
    key = (path.resolve(), b"")
    with suppress(OSError):  # the import will say what is wrong
        key = (path.resolve(), path.read_bytes())
    if key not in _imported or not key[1]:
        _imported[key] = import_file(path, where)
    classes = {each: value for each, value in _imported[key].items() if isinstance(value, type)}
    if class_name not in classes:
        raise InputError(f"{where}: {path} has no class '{class_name}'; {suggest(class_name, classes)}")
    return classes[class_name]


def find_driver(name: str, role: str, folder: Path, where: str) -> type[Driver]:
    if names_a_file(name):
        driver = find_class(name, folder, where)
        for attribute in ("roles", "Options"):
            if not hasattr(driver, attribute):
                raise InputError(f"{where}: {name} has no `{attribute}`, which every driver needs; see {PAGE}")
        return driver
    try:
        found: type[Driver] = plugins.load("driver", name, where)
    except InputError:
        if name.lower() in plugins.installed("driver"):
            raise
        raise InputError(f"{where}: there is no driver '{name}'; {_advice(name, role)}") from None
    return found


def find_twin(name: str, folder: Path) -> Path | str:
    """The path of a pyvisa-sim file, the name of an installed twin, or `file.py:Class` with the file's whole path."""
    if names_a_file(name):
        return from_anywhere(name, folder)
    path = folder / Path(name).expanduser()
    if name.lower() in plugins.installed("twin") and not path.is_file():
        return name.lower()
    return path


def models_of(driver: type) -> Collection[str]:
    """Those that it says it takes. A laboratory's subclass of one of our drivers may well be for others."""
    package = driver.__module__.partition(".")[0]
    for each in driver.__mro__:
        if "models" in vars(each) and each.__module__.partition(".")[0] == package:
            return list(vars(each)["models"])
    return ()


def missing_methods(driver: type, protocol: type | None) -> list[str]:
    """Those of a role's protocol that a driver lacks."""
    members = vars(protocol).items() if protocol else ()
    methods = [name for name, member in members if callable(member) and not name.startswith("_")]
    return [name for name in methods if not hasattr(driver, name)]


def _advice(name: str, role: str) -> str:
    """A name that is spelt much like another is no hint: a `zvl` is no `zna`. A model in a driver's table is one."""
    able = []
    for each in sorted(plugins.installed("driver")):
        with suppress(InputError):  # a package that does not load is no help here
            driver = plugins.load("driver", each, "")
            if role not in driver.roles:
                continue
            if fits_any(name, models_of(driver), whole=True):
                return f'that instrument takes driver = "{each}"'
            able.append(each)
    choice = f"those for [{role}] are {', '.join(able)}. " if able else ""
    return f"{choice}{'For' if able else 'for'} another instrument, see {PAGE}"

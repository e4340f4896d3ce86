"""The bench file. Each table is a role, filled by a driver."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, product
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from labauto import plugins
from labauto.errors import InputError, suggest
from labauto.formats.toml import TomlFile
from labauto.mistakes import Mistakes
from labauto.settings import Table

from .chains import file_of
from .finding import PAGE, find_driver, find_twin, missing_methods, models_of, names_a_file
from .link import Connection
from .link.models import check_channel, check_model, check_same_model
from .outputs.output import Output
from .paths import BiasPath, ChainPath, PulsePath, RfPath, Stage
from .role import Rest, Role, declared
from .roles import Driver

__all__ = ["BenchFile", "BiasPath", "FilledRole", "PulsePath", "RfPath", "Stage", "bench_text", "read_bench"]

FILE_KEYS = {
    "visa": 'The VISA library, as pyvisa names it, such as "@py". By default it is the vendor\'s, or else pyvisa-py.',
    "control": "Where `labauto sim serve` shares the clock and the operator of its twins. It writes this key.",
}
"""What each key means that stands before the first table."""
_NEED_BOTH_SMUS = ("pulse", "rf_drive")

_log = logging.getLogger(__name__)


class RoleKeys(Table):
    """The keys that every table of the bench file has."""

    model_config = ConfigDict(extra="allow")
    driver: str
    """An installed driver, or your own as "file.py:Class"."""
    twin: str | None = None
    """What simulates the instrument in a rehearsal: an installed twin, a pyvisa-sim file, or "file.py:Class". By
    default it is the twin of the driver's name."""


@dataclass(frozen=True, eq=False)
class FilledRole:
    """One table of a bench file."""

    name: str
    driver_name: str
    driver: type[Driver]
    options: Any
    """The driver's `Options`, with the role's `keys` besides."""
    twin: Path | str | None = None
    """What simulates the instrument, if the table says: a pyvisa-sim file, an installed twin, or `file.py:Class`."""
    declaration: Role | None = None
    """None for a role of a laboratory's own that no entry point declares."""

    @property
    def outputs(self) -> list[type[Output]]:
        return list(self.declaration.outputs) if self.declaration else []

    @property
    def rest(self) -> Rest | None:
        return self.declaration.rest if self.declaration else None

    @property
    def address(self) -> str | None:
        """None for one that is worked by hand."""
        return self.options.address if isinstance(self.options, Connection) else None


@dataclass(frozen=True)
class BenchFile:
    file: TomlFile
    visa: str
    roles: dict[str, FilledRole]
    control: tuple[str, int] | None = None
    """Where the server of its twins shares their clock and their operator."""
    unreadable: dict[str, str] = field(default_factory=dict)
    """Why each role was left out that has a mistake, if the file was read `as_far_as_possible`."""

    @property
    def addresses(self) -> list[str]:
        return sorted({role.address for role in self.roles.values() if role.address})

    @property
    def bias_paths(self) -> dict[str, BiasPath]:
        """The ratings of each role that can bias a device."""
        declared_roles = {name: role for name, role in self.roles.items() if role.declaration}
        return {name: role.options for name, role in declared_roles.items() if isinstance(role.options, BiasPath)}

    @property
    def stage(self) -> Stage:
        """A packaged part has no prober, and heat moves nothing under it."""
        return self.roles["prober"].options if "prober" in self.roles else Stage(height_compensation=True)

    @property
    def is_motorised(self) -> bool:
        return "prober" in self.roles and self.roles["prober"].address is not None

    @property
    def power_roles(self) -> list[str]:
        return [name for name, role in self.roles.items() if role.declaration and role.declaration.of_power_bench]

    def chain_files(self, role: str) -> dict[str, Path]:
        """Those parts of a role's chain that are files, with their places."""
        options = self.roles[role].options
        if not isinstance(options, ChainPath):
            return {}
        paths = {text: file_of(text, self.file.path.parent) for text in options.chain or ()}
        return {text: path for text, path in paths.items() if path}

    def warn_of_unguarded_roles(self) -> None:
        for name, role in self.roles.items():
            if role.declaration is None and not _can_do(role.driver, declared(name)):
                _log.warning(
                    "%s: this role is not declared, so it is unguarded: if it is a source, nothing switches it off, "
                    'and the probes move while it is on. See "A source of your own" in the manual',
                    self.file.locate((name,)),
                )


def read_bench(path: Path, text: str | None = None, as_far_as_possible: bool = False) -> BenchFile:
    """Read and check a bench file. `text` is what it held earlier, if that is to be read in its place.

    To bring a bench down it is read `as_far_as_possible`: a mistake in one role must not leave the others live.
    """
    file = TomlFile(path, text)
    tables = {name.lower(): table for name, table in file.tables.items()}
    if len(tables) < len(file.tables):
        raise InputError(f"{path}: two tables differ only in letter case; remove one")
    if declared("gate") is None:
        raise InputError("labauto's own roles are not among the installed entry points; install labauto again")
    mistakes = Mistakes()
    visa = tables.pop("visa", "")
    if not isinstance(visa, str):
        mistakes.add(InputError(f'{file.locate(("visa",))}: it must name a VISA library, as in visa = "@py"'))
    control = None
    if "control" in tables:
        with mistakes.noted():
            control = _read_control(file, tables.pop("control"))
    roles, unreadable = _read_roles(file, tables, as_far_as_possible)
    if as_far_as_possible and roles and unreadable:
        mistakes.raise_if_any()
        return BenchFile(file, visa, roles, control, {name: str(error) for name, error in unreadable.items()})
    for error in unreadable.values():
        with mistakes.noted():
            raise InputError(str(error)) if as_far_as_possible else error
    if not tables:
        mistakes.add(InputError(f"{path}: there is no instrument; add a table for each, such as [drain]"))
    if not unreadable and any(name in roles and roles[name].declaration for name in _NEED_BOTH_SMUS):
        for name in ("gate", "drain"):
            if name not in roles:
                mistakes.add(InputError(f"{path}: there is no [{name}] table; add one"))
    with mistakes.noted():  # one wrong address would fail both, and from each side
        _refuse_shared_outputs(file, roles)
        if not as_far_as_possible:
            _refuse_impossible_models(file, roles)
    if not as_far_as_possible and not unreadable:
        with mistakes.noted():
            _check_outlasts(file, roles)
    mistakes.raise_if_any()
    return BenchFile(file, visa, roles, control)


def _read_roles(
    file: TomlFile, tables: dict[str, Any], as_far_as_possible: bool
) -> tuple[dict[str, FilledRole], dict[str, Exception]]:
    """The roles that can be read, and the error of each other one."""
    roles: dict[str, FilledRole] = {}
    unreadable = {}
    for name in sorted(tables, key=lambda name: name != "rf_drive"):  # it decides whether there is a power bench
        has_drive = "rf_drive" in roles and roles["rf_drive"].declaration is not None
        if "rf_drive" in unreadable and not as_far_as_possible:
            has_drive = True  # or the keys of each other role of the power bench would be called unknown
        try:
            roles[name] = read_role(file, name, tables[name], has_drive)
        except Exception as error:  # a laboratory's driver may raise anything
            unreadable[name] = error
    return {name: roles[name] for name in tables if name in roles}, unreadable


def _check_outlasts(file: TomlFile, roles: dict[str, FilledRole]) -> None:
    waits = {name: [other for output in role.outputs for other in output.outlasts] for name, role in roles.items()}
    known = {*roles, *plugins.installed("role")}
    for name, others in waits.items():
        for other in others:
            if other not in known:
                raise InputError(f"{file.locate((name,))}: its output outlasts '{other}'; {suggest(other, known)}")
    try:
        TopologicalSorter(waits).prepare()
    except CycleError as error:
        circle = " outlasts ".join(error.args[1])
        raise InputError(f"{file.path}: {circle}, so none could ever go off; mend an `outlasts`") from None


def bench_text(tables: Mapping[str, Any]) -> str:
    """The TOML of a bench file's keys and tables."""
    lines = [_pair(key, value) for key, value in tables.items() if not isinstance(value, dict)]
    for name, table in tables.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _literal(key)} = {_literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(*item) for item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)


def _read_control(file: TomlFile, given: object) -> tuple[str, int]:
    found = re.fullmatch(r"(?i)(?:127\.0\.0\.1|localhost):([0-9]{1,5})", str(given).strip())
    if not found or not 0 < int(found[1]) < 65536:
        raise InputError(
            f'{file.locate(("control",))}: it must be a port of this computer, as in control = "127.0.0.1:5020"'
        )
    return "127.0.0.1", int(found[1])


def read_role(file: TomlFile, name: str, table: object, has_drive: bool) -> FilledRole:
    """One table of the file. `has_drive` says whether the file describes a power bench."""
    if not isinstance(table, dict) and declared(name):
        raise InputError(f"{file.locate((name,))}: it must be one table, with its keys under the heading [{name}]")
    if not isinstance(table, dict):
        raise InputError(
            f"{file.locate((name,))}: unknown key; apart from `visa`, keys go under a role, such as [gate]"
        )
    if "driver" not in map(str.lower, table):
        raise InputError(
            f"{file.locate((name,))}: there is no key 'driver' among {', '.join(table) or 'its keys'}; add it"
        )
    filled = RoleKeys.read(table, file.inside(name))
    driver_name = filled.driver if names_a_file(filled.driver) else filled.driver.lower()
    driver = find_driver(driver_name, name, file.path.parent, file.locate((name, "driver")))
    if name not in driver.roles:
        where = file.locate((name,))
        raise InputError(f"{where}: the driver '{driver_name}' cannot be [{name}]; {suggest(name, driver.roles)}")
    driver = part_for(driver, name)
    declaration = declared(name)
    if declaration and not has_drive and _is_namesake(declaration, driver):
        declaration = None
    if declaration and declaration.has_namesakes and not _can_do(driver, declaration):
        declaration = None
    if declaration and names_a_file(driver_name) and (missing := missing_methods(driver, declaration.protocol)):
        raise InputError(f"{file.locate((name, 'driver'))}: {driver_name} lacks {', '.join(missing)}; see {PAGE}")
    parents: tuple[type[Table], ...] = (driver.Options,)
    if declaration and declaration.keys:
        parents = (declaration.keys, *parents)
    keys: type[Table] = type("Options", parents, {"__annotations__": {"driver": str}, "__module__": __name__})
    options = keys.read({key: value for key, value in table.items() if key.lower() != "twin"}, file.inside(name))
    if filled.twin and not isinstance(options, Connection):
        raise InputError(
            f"{file.locate((name, 'twin'))}: a {driver_name} has no address for a twin to be at; remove it"
        )
    if isinstance(options, Connection) and options.model and models_of(driver):
        check_model(options.model, models_of(driver), driver_name, file.locate((name, "model")))
    twin = find_twin(filled.twin, file.path.parent) if filled.twin else None
    return FilledRole(name, driver_name, driver, options, twin, declaration)


def part_for(driver: type[Driver], role: str) -> type[Driver]:
    """The class that fills a role. A mainframe's modules may differ in kind."""
    parts: dict[str, type[Driver]] = getattr(driver, "parts", {})
    return parts.get(role, driver)


def _is_namesake(role: Role, driver: type[Driver]) -> bool:
    """Whether this is a laboratory's own role, which has only its name in common with one of the power bench."""
    if not role.of_power_bench:
        return False
    if role.outputs:
        return not all(hasattr(driver, name) for name in ("set_carrier", "read_carrier", "switch_rf", "is_rf_on"))
    return not driver.__module__.startswith("labauto.")


def _can_do(driver: type[Driver], role: Role | None) -> bool:
    """Whether a driver has every method of a role's protocol."""
    return role is not None and role.protocol is not None and not missing_methods(driver, role.protocol)


def _refuse_shared_outputs(file: TomlFile, roles: dict[str, FilledRole]) -> None:
    for first, second in combinations(roles.values(), 2):
        if first.address and first.address == second.address and not _may_share(first, second, "rf_drive" in roles):
            where = file.locate((second.name, "address"))
            remedy = "give each role its own address, or its own channel of one instrument"
            raise InputError(f"{where}: [{first.name}] is already there; {remedy}")


def _refuse_impossible_models(file: TomlFile, roles: dict[str, FilledRole]) -> None:
    """The `model` of one role holds for each role at its address."""
    connected = [role for role in roles.values() if role.address]
    for named, role in product(connected, connected):
        model = named.options.model
        if not model or named.address != role.address:
            continue
        if role.options.model:
            check_same_model(model, role.options.model, models_of(role.driver), file.locate((role.name, "model")))
        if hasattr(role.options, "channel"):
            check_channel(role.options.channel, model, role.driver, file.locate((role.name, "channel")))


def _may_share(first: FilledRole, second: FilledRole, has_drive: bool) -> bool:
    """Whether two roles can be one instrument."""
    if first.driver_name != second.driver_name:
        return False
    if hasattr(first.options, "channel") or hasattr(second.options, "channel"):
        return getattr(first.options, "channel", None) != getattr(second.options, "channel", None)
    need_it_whole = [role.declaration and role.declaration.whole_instrument for role in (first, second)]
    return not (has_drive and all(need_it_whole))

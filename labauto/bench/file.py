"""The bench file. Each table is a role, filled by a driver."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from labauto import plugins
from labauto.errors import InputError, suggest
from labauto.formats.toml import TomlFile
from labauto.settings import Table, within
from labauto.units import Amperes, Dbm, Ohms, Volts

from .chains import Chain, Chains, file_of
from .link import Connection
from .roles import Driver


class BiasPath(Table):
    """The cable, bias tee and probe between an SMU and the device."""

    max_voltage: Annotated[Volts, Field(gt=0)] = inf
    max_current: Annotated[Amperes, Field(gt=0)] = inf
    resistance: Annotated[Ohms, within(0, 1e3, "0 to 1 kohm")] = 0.0


class RfPath(Table):
    """The cables, bias tees and probes on the analyser's ports."""

    max_power: Dbm = inf


class PulsePath(Table):
    """The pulse head, at the drain's probe."""

    sense_resistance: Annotated[Ohms, within(1, 1e3, "1 ohm to 1 kohm")] = 50.0


class ChainPath(Table):
    """What lies between the device and an instrument of the power bench."""

    chain: Chain | None = None


class GeneratorPath(ChainPath):
    max_power: Dbm = inf
    """The most that the generator may give, as for the sake of the amplifier behind it."""


class DrivePath(GeneratorPath):
    chains: Chains = "two_tier"
    """For every chain of the power bench."""


class SensorPath(ChainPath):
    min_power: Dbm = -60.0
    max_power: Dbm = 20.0
    """The span in which the sensor reads true."""


class Stage(Table):
    """How the prober's stage is built."""

    invert_x: bool = False
    invert_y: bool = False
    """Its coordinate falls as the probes go up the wafer; `invert_x` likewise, as they go to the right."""
    height_compensation: bool = False
    """It follows the wafer as heat moves it, so that no operator need set the contact height again."""


class _Filled(Table):
    model_config = ConfigDict(extra="allow")
    driver: str
    twin: str | None = None


_PATHS: dict[str, type[Table]] = {
    "gate": BiasPath,
    "drain": BiasPath,
    "vna": RfPath,
    "pulse": PulsePath,
    "prober": Stage,
}
_POWER_PATHS: dict[str, type[Table]] = {
    "rf_drive": DrivePath,
    "rf_drive_2": GeneratorPath,
    "output_sensor": SensorPath,
    "reflection_sensor": SensorPath,
    "load_tuner": ChainPath,
    "spectrum_analyser": ChainPath,
}
_WHOLE = {"rf_drive", "rf_drive_2", "lo", "tuner", "load_tuner"}
"""Two of these on one instrument would undo each other's settings, behind the guard's back."""
_REQUIRED = {"gate": "", "drain": "", "prober": '; without motors, give it driver = "manual"'}


@dataclass(frozen=True)
class Role:
    name: str
    driver_name: str
    driver: type[Driver]
    options: Any
    """The driver's `Options`, with the keys of the role's path or `Stage` besides."""
    twin: Path | None = None
    """A pyvisa-sim file that stands in for the instrument in a simulation."""
    is_namesake: bool = False
    """It is a laboratory's own, and has only its name in common with a role of the power bench."""


@dataclass(frozen=True)
class BenchFile:
    file: TomlFile
    visa: str
    roles: dict[str, Role]
    control: tuple[str, int] | None = None
    """Where the server of its twins shares their clock and their operator."""

    @property
    def power_roles(self) -> list[str]:
        return [name for name in _POWER_PATHS if name in self.roles and not self.roles[name].is_namesake]

    def chain_files(self, role: str) -> dict[str, Path]:
        """Those parts of a role's chain that are files, with their places."""
        options = self.roles[role].options
        parts = options.chain or () if isinstance(options, ChainPath) else ()
        return {text: path for text in parts if (path := file_of(text, self.file.path.parent))}


def read_bench(path: Path) -> BenchFile:
    file = TomlFile(path)
    tables = {name.lower(): table for name, table in file.tables.items()}
    if len(tables) < len(file.tables):
        raise InputError(f"{path}: two tables differ only in letter case; remove one")
    visa = tables.pop("visa", "")
    if not isinstance(visa, str):
        raise InputError(f'{file.locate(("visa",))}: it must name a VISA library, as in visa = "@py"')
    control = _read_control(file, tables.pop("control")) if "control" in tables else None
    roles: dict[str, Role] = {}
    for name in sorted(tables, key=lambda name: name != "rf_drive"):  # it decides whether there is a power bench
        roles[name] = _read_role(file, name, tables[name], "rf_drive" in roles and not roles["rf_drive"].is_namesake)
    roles = {name: roles[name] for name in tables}
    for name, remedy in _REQUIRED.items():
        if name not in roles:
            raise InputError(f"{path}: there is no [{name}] table; add one{remedy}")
    _refuse_shared_outputs(file, roles)
    return BenchFile(file, visa, roles, control)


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


def _read_role(file: TomlFile, name: str, table: object, has_drive: bool) -> Role:
    if not isinstance(table, dict):
        raise InputError(
            f"{file.locate((name,))}: unknown key; apart from `visa`, keys go under a role, such as [gate]"
        )
    if "driver" not in map(str.lower, table):
        raise InputError(
            f"{file.locate((name,))}: there is no key 'driver' among {', '.join(table) or 'its keys'}; add it"
        )
    filled = _Filled.read(table, file.inside(name))
    driver_name = filled.driver.lower()
    driver: type[Driver] = plugins.load("driver", driver_name, file.locate((name, "driver")))
    if name not in driver.roles:
        raise InputError(f"{file.locate((name,))}: a {driver_name} cannot be [{name}]; {suggest(name, driver.roles)}")
    driver = getattr(driver, "parts", {}).get(name, driver)  # a mainframe's modules may differ in kind
    is_namesake = name in _POWER_PATHS and not has_drive and not _serves_power_bench(name, driver)
    path = None if is_namesake else (_PATHS | _POWER_PATHS).get(name)
    parents = (path, driver.Options) if path else (driver.Options,)
    keys: type[Table] = type("Options", parents, {"__annotations__": {"driver": str}, "__module__": __name__})
    options = keys.read({key: value for key, value in table.items() if key.lower() != "twin"}, file.inside(name))
    if filled.twin and not isinstance(options, Connection):
        raise InputError(
            f"{file.locate((name, 'twin'))}: a {driver_name} has no address for a twin to be at; remove it"
        )
    twin = file.path.parent / Path(filled.twin).expanduser() if filled.twin else None
    return Role(name, driver_name, driver, options, twin, is_namesake)


def _serves_power_bench(name: str, driver: type[Driver]) -> bool:
    """Laboratories could use these names for roles of their own before labauto did."""
    if name.startswith("rf_drive"):
        return all(hasattr(driver, method) for method in ("set_carrier", "read_carrier", "switch_rf", "is_rf_on"))
    return driver.__module__.startswith("labauto.")


def _refuse_shared_outputs(file: TomlFile, roles: dict[str, Role]) -> None:
    wired = [role for role in roles.values() if isinstance(role.options, Connection)]
    for i, role in enumerate(wired):
        for other in (other for other in wired[:i] if other.options.address == role.options.address):
            channels = {getattr(each.options, "channel", each.name) for each in (role, other)}
            is_whole = (
                "rf_drive" in roles and not hasattr(role.options, "channel") and {role.name, other.name} <= _WHOLE
            )
            if role.driver_name != other.driver_name or len(channels) == 1 or is_whole:
                raise InputError(
                    f"{file.locate((role.name, 'address'))}: [{other.name}] is already there; "
                    "give each role its own address, or its own channel of one instrument"
                )

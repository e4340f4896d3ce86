"""What programs and files may rely on. At each release, store what this prints as tests/stored/surface-VERSION.txt.

A line has a thing, and then its parts. A part that a user need not supply ends in `?`.
"""

import inspect
import pkgutil
import sqlite3
from contextlib import closing
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import typer
from pydantic import BaseModel

import labauto
from labauto import plugins
from labauto.bench import roles
from labauto.bench.file import BiasPath, PulsePath, RfPath, Stage
from labauto.campaign.file import Settings
from labauto.campaign.step import KEYS
from labauto.cli import app
from labauto.results.logbook import Logbook

IN_THE_MANUAL = {
    "bench.laboratory": "Laboratory",
    "bench.link": "Connection Dialect Link",
    "bench.noise_bench": "put_to_rest",
    "bench.pulsed.guard": "Timing",
    "contracts.trial": "check_contract",
    "drivers.stage": "MotorisedStage",
    "drivers.thermostat": "Thermostat",
    "sequences.calibrate_scope": "recall_calibration",
    "sequences.pulsed_iv": "log_pulses",
    "sim_instruments.scpi": "ScpiTwin",
    "sim_instruments.twin": "Twin",
    "testing": "labauto_campaign simulated_bench replayed_bench replayed_campaign",
}
MADE_BY_LABAUTO = ("Bias", "Laboratory", "Link", "Probes", "Run", "Vna")


def _part(name, required=False):
    return name if required else f"{name}?"


def _parameters(function):
    for i, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            place = "" if each.kind is each.KEYWORD_ONLY else f"@{i}"
            yield _part(each.name + place, each.default is each.empty)


def _keys(name, table):
    yield name, [_part(key, field.is_required()) for key, field in table.model_fields.items()]
    for key, field in table.model_fields.items():
        for inner in _tables(field.annotation):
            yield from _keys(f"{name}.{key}", inner)


def _tables(kind):
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        return [kind]
    return [table for inner in get_args(kind) for table in _tables(inner)]


def _python(name, thing):
    if inspect.isfunction(thing):
        yield name, _parameters(thing)
    elif not inspect.isclass(thing) or issubclass(thing, BaseException):
        yield name, ()
    elif issubclass(thing, BaseModel):
        yield from _keys(name, thing)
    else:
        is_role = getattr(thing, "_is_protocol", False)
        members = {key for key in (*dir(thing), *getattr(thing, "__dataclass_fields__", ())) if key[0] != "_"}
        owed = members if is_role else getattr(thing, "__abstractmethods__", ())  # by a laboratory's driver
        yield name, [_part(key, key in owed) for key in sorted(members)]
        if not is_role and inspect.isfunction(thing.__init__) and thing.__name__ not in MADE_BY_LABAUTO:
            yield f"{name}()", _parameters(thing)
        for key in (key for key in sorted(members) if inspect.isfunction(getattr(thing, key, None))):
            yield f"{name}.{key}", _parameters(getattr(thing, key))


def _names():
    for name in labauto.__all__:
        yield from _python(f"labauto.{name}", getattr(labauto, name))
    for module, names in IN_THE_MANUAL.items():
        for name in names.split():
            yield from _python(f"labauto.{module}.{name}", getattr(import_module(f"labauto.{module}"), name))
    for found in pkgutil.iter_modules(roles.__path__, f"{roles.__name__}."):
        for name, thing in vars(import_module(found.name)).items():
            if name[0] != "_" and inspect.isclass(thing) and thing.__module__ == found.name:
                yield from _python(f"{found.name}.{name}", thing)


def _commands(name, command):
    parts = []
    for i, each in enumerate(command.params):
        flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        parts += [_part(flag, each.required) for flag in flags or [f"argument@{i}"]]
    yield f"command {name}", parts
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


def _views():
    with TemporaryDirectory() as folder:
        Logbook(path := Path(folder, "results.db")).close()
        with closing(sqlite3.connect(path)) as database:
            for (view,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'view'").fetchall():
                yield f"view {view}", [_part(row[1]) for row in database.execute(f"PRAGMA table_info({view})")]


def _files():
    yield from _keys("campaign", Settings)
    for stage, table in KEYS.items():
        yield from _keys(f"campaign.{stage}", table)
    for role, table in {"gate": BiasPath, "vna": RfPath, "pulse": PulsePath, "prober": Stage}.items():
        yield from _keys(f"bench.{role}", table)
    yield from _keys("campaign.simulation", plugins.installed("simulator")["wafer"].load().Options)
    yield "twins", map(_part, plugins.installed("twin"))
    for name, entry in plugins.installed("driver").items():
        for role in (driver := entry.load()).roles:
            yield from _keys(f"driver {name} as {role}", getattr(driver, "parts", {}).get(role, driver).Options)
    for name, entry in plugins.installed("sequence").items():
        yield from _keys(f"sequence {name}", entry.load()._parameters)
    for name, entry in plugins.installed("extraction").items():
        yield from _keys(f"extraction {name}", entry.load())


def surface():
    sources = (_names(), _commands("labauto", typer.main.get_command(app)), _views(), _files())
    return {thing: list(parts) for source in sources for thing, parts in source}


def broken(released, present):
    """What has gone since a release, and what has to be supplied now but did not then."""
    for thing, parts in released.items():
        if thing not in present:
            yield f"{thing} is gone"
            continue
        names = {part.removesuffix("?") for part in present[thing]}
        yield from (f"{thing} lacks {part}" for part in parts if part.removesuffix("?") not in names)
        yield from (f"{thing} now needs {part}" for part in present[thing] if part[-1] != "?" and part not in parts)


if __name__ == "__main__":
    for thing, parts in sorted(surface().items()):
        print(f"{thing}:", *parts)

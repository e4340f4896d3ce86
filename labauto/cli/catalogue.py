"""The commands that say what is installed: `sequences`, `drivers` and `schema`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .output import AsJson, print_definitions, print_json, print_paragraph

if TYPE_CHECKING:
    from labauto.catalogue.keys import Key


def sequences(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this one's parameters.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the installed sequences, or show the parameters of one.

    Example: labauto sequences hot_fet
    """
    from labauto.catalogue.installed import describe_sequence, load, load_all

    if name is None:
        entries = [describe_sequence(*each) for each in load_all("sequence").items()]
        if as_json:
            print_json([asdict(entry) for entry in entries])
            return
        print_definitions({entry.name: entry.summary + _origin(entry.package) for entry in entries})
        print("\n`labauto sequences NAME` shows the parameters of one.")
        return
    entry = describe_sequence(name.lower(), load("sequence", name))
    if as_json:
        print_json(asdict(entry))
        return
    for paragraph in f"{entry.name}: {entry.description}{_origin(entry.package)}".split("\n\n"):
        print_paragraph(paragraph)
        print()
    print_paragraph(entry.needs)
    print("\nParameters:" if entry.parameters else "\nIt has no parameters.")
    _print_keys(entry.parameters)


def drivers(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A driver, or an instrument's model.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the installed drivers, or show the keys of one.

    Example: labauto drivers keithley2600
    """
    from labauto.catalogue.installed import describe_driver, load, load_all

    if name is None:
        entries = [describe_driver(*each) for each in load_all("driver").items()]
        if as_json:
            print_json([asdict(entry) for entry in entries])
            return
        print_definitions({e.name: f"{e.summary}{_origin(e.package)} For {_headings(e.roles)}." for e in entries})
        print("\n`labauto drivers NAME` shows the keys of one.")
        return
    name = _driver_for(name)
    entry = describe_driver(name.lower(), load("driver", name))
    if as_json:
        print_json(asdict(entry))
        return
    print_paragraph(f"{entry.name}: {entry.summary}{_origin(entry.package)}")
    if entry.models:
        print_paragraph(f"Models: {', '.join(entry.models)}.")
    for table in entry.tables:
        print(f'\nKeys under {_headings(table.roles)}, beside driver = "{entry.name}":')
        _print_keys(table.keys)


def schema(
    file: Annotated[Literal["bench", "campaign"], typer.Argument(metavar="bench|campaign", help="For which file.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it there, and do not print it.")] = None,
) -> None:
    """Give an editor the JSON Schema of bench or campaign files.

    It has the keys of every driver, sequence and extraction that is installed.

    Example: labauto schema campaign --out campaign.schema.json
    """
    from labauto.catalogue.schemas import bench_schema, campaign_schema
    from labauto.errors import InputError

    if out is not None and out.suffix.lower() != ".json":  # a slip must not overwrite the campaign file itself
        raise InputError(f"{out} is no name for a schema; end it in .json")
    text = json.dumps(bench_schema() if file == "bench" else campaign_schema(), indent=1)
    if out is None:
        print(text)
        return
    out.write_text(text + "\n", encoding="utf-8")
    print(f"Wrote {out}. In a {file} file in the same folder, make this the first line:")
    print(f"  #:schema ./{out.name}")


def _driver_for(name: str) -> str:
    """The driver that takes the instrument of this model, if the name is not that of a driver."""
    from labauto import plugins
    from labauto.bench.finding import models_of
    from labauto.bench.link.models import fits_any
    from labauto.catalogue.installed import load_all

    if name.lower() in plugins.installed("driver"):
        return name
    for driver_name, driver in load_all("driver").items():
        if fits_any(name, models_of(driver), whole=True):
            return driver_name
    return name


def _print_keys(keys: Sequence["Key"]) -> None:
    texts = {}
    for key in keys:
        facts = key.takes
        if key.required:
            facts += "; required"
        elif key.default_text:
            facts += f"; by default {key.default_text}"
        texts[key.name] = f"{key.meaning}\n[{facts}]".strip()
    print_definitions(texts, margin="  ")


def _headings(roles: Sequence[str]) -> str:
    return ", ".join(f"[{role}]" for role in roles)


def _origin(package: str) -> str:
    return "" if package == "labauto" else f" (From {package}.)"

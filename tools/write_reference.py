"""Writes the pages of docs/reference that are made from the code.

python tools/write_reference.py            write them again
python tools/write_reference.py --check    fail if one of them is out of date
"""

import re
import sys
from pathlib import Path

import typer
from python_reference import python_page

from labauto import plugins
from labauto.analysis.kinds import options_of
from labauto.bench.file import FILE_KEYS, RoleKeys
from labauto.bench.link import Connection
from labauto.bench.role import declared
from labauto.campaign.step import KEYS
from labauto.campaign.tables import ExtractionKeys, Settings
from labauto.catalogue.forms import form_of_field, meaning
from labauto.catalogue.installed import describe_driver, describe_sequence, load_all, tables_of
from labauto.catalogue.keys import keys_of
from labauto.cli import app
from labauto.docstrings import own_doc
from labauto.templates import purposes

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Made from the code by `python tools/write_reference.py`. Change the code, and not this page. -->"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def cell(text):
    """Text in which nothing ends the cell, or is taken for HTML or for emphasis."""
    parts = " ".join(text.split()).replace("|", r"\|").split("`")
    parts[::2] = [part.replace("<", "&lt;").replace("*", r"\*") for part in parts[::2]]
    return "`".join(parts)


def key_table(keys, heading="Key"):
    if not keys:
        return f"It has no {heading.lower()}s of its own."
    rows = [[f"`{key.name}`", key.meaning, key.takes, "required" if key.required else key.default_text] for key in keys]
    return table([heading, "Meaning", "Takes", "Default"], rows)


def link(name, page=""):
    return f"[`{name}`]({page}#{name.replace(' ', '-')})"


def commands_page():
    yield "# Commands"
    yield "`labauto COMMAND --help` prints the same as this page."
    root = typer.main.get_command(app)
    for heading, names in root.sections().items():
        yield f"## {heading}"
        for name in names:
            yield from command(f"labauto {name}", root.get_command(None, name))


def command(name, found, shared=()):
    """A command, and those within it. The options that are `shared` with its neighbours have been listed."""
    context = typer.Context(found, info_name=name)
    text, _, example = (found.help or "").partition("Example: ")
    yield f"### {name}"
    yield text.replace("\b\n", "").strip()
    yield f"```text\n{name} {' '.join(found.collect_usage_pieces(context))}\n```"
    if example:
        yield f"Example: `{' '.join(example.split())}`"
    own = [row for row in options(found) if row not in shared]
    if own:
        yield table(["Argument or option", "Meaning"], own)
    if shared:
        yield "It also takes the options that [every kind](#labauto-extract) has."
    inner = getattr(found, "commands", {})
    kinds = [word for word in inner if name == "labauto extract" and word in plugins.installed("extraction")]
    common = []
    if kinds:
        tables = [options(inner[word]) for word in kinds]
        common = [row for row in tables[0] if all(row in each for each in tables)]
        yield "Every [kind of extraction](extractions.md) takes these options:"
        yield table(["Option", "Meaning"], common)
    for word, each in inner.items():
        yield from command(f"{name} {word}", each, common if word in kinds else ())


def options(found):
    context = typer.Context(found)
    records = filter(None, (each.get_help_record(context) for each in found.params))
    return [[f"`{spelling.replace('|', ', ')}`", text] for spelling, text in records]


def sequences_page():
    entries = [describe_sequence(*each) for each in load_all("sequence").items()]
    yield "# Parameters of the sequences"
    yield (
        "A sequence is one measurement. A step of a [campaign file](campaign-file.md#steps) names it, and gives its "
        "parameters with their [units](files.md#units-and-sweeps). `labauto sequences` lists those on your computer."
    )
    yield table(["Sequence", "Does"], [[link(entry.name), entry.summary] for entry in entries])
    for entry in entries:
        yield from (f"## {entry.name}", entry.description, entry.needs, key_table(entry.parameters, "Parameter"))


def drivers_page():
    drivers = load_all("driver")
    entries = [describe_driver(*each) for each in drivers.items()]
    yield "# Keys of the drivers"
    yield (
        "A driver speaks to one family of instruments. A table of the [bench file](bench-file.md) names it. That page "
        "has the keys that all drivers of a role share, such as `address`. `labauto drivers NAME` shows them all."
    )
    yield table(["Driver", "Is for"], [[link(entry.name), entry.summary] for entry in entries])
    shared = keys_of(Connection)
    for entry in entries:
        yield from (f"## {entry.name}", entry.summary)
        if entry.models:
            yield f"Models: {', '.join(entry.models)}."
        by_options = {}
        for tables, roles in tables_of(drivers[entry.name]).items():
            by_options.setdefault(tables[0], []).extend(roles)
        for own, roles in by_options.items():
            yield f"It can fill {', '.join(link(role, 'bench-file.md') for role in roles)}."
            yield key_table([key for key in keys_of(own) if key not in shared])


def extractions_page():
    yield "# Options of the extractions"
    yield (
        "An extraction turns measured data into figures or a model. Its options are the keys under "
        "[`[[extractions]]`](campaign-file.md#extractions), the keywords in Python, and the flags of its command."
    )
    for name in sorted(plugins.installed("extraction")):
        kind = options_of(name)
        yield from (f"## {name}", own_doc(kind).partition("Example: ")[0].strip())
        yield f"Its command is {link(f'labauto extract {name}', 'commands.md')}."
        yield key_table(keys_of(kind), "Option")


def bench_page():
    yield "# Keys of the bench file"
    yield (
        "Each table of the bench file is a role, such as `[gate]`, and names the driver that fills it. "
        "[Bench and campaign files](files.md) has an example."
    )
    yield "## Before the first table"
    yield table(["Key", "Meaning"], [[f"`{key}`", text] for key, text in FILE_KEYS.items()])
    yield "## In every table"
    yield "An instrument that is worked by hand has no `address`, and none of the keys after it."
    yield key_table(keys_of(RoleKeys, Connection))
    drivers = load_all("driver")
    for name in sorted(plugins.installed("role")):
        able = [link(each, "drivers.md") for each, driver in drivers.items() if name in driver.roles]
        keys = declared(name).keys
        yield from (f"## {name}", f"Its drivers: {', '.join(able)}.", key_table(keys_of(keys) if keys else []))


def campaign_page():
    tables = {name: form_of_field(field).table for name, field in Settings.model_fields.items()}
    tables |= KEYS | {"extractions": ExtractionKeys, "simulation": plugins.load("simulator", "wafer", "").Options}
    tables = {name: each for name, each in tables.items() if each}
    yield "# Keys of the campaign file"
    yield "[Bench and campaign files](files.md) has an example, and says how units and sweeps are written."
    yield "## campaign"
    yield "These keys stand before the first table."
    yield key_table([key for key in keys_of(Settings, nested=False) if key.name not in tables])
    for name, each in tables.items():
        is_list = form_of_field(Settings.model_fields[name]).schema["type"] == "array"
        yield f"## {name}"
        yield f"{f'`[[{name}]]`' if is_list else f'`[{name}]`'}: {meaning(Settings, name)}"
        yield key_table(keys_of(each, nested=name != "limits"))  # those under `of` are the same again
        if name in KEYS:
            yield "All other keys are [the sequence's parameters](sequences.md)."
        if name == "extractions":
            yield "All other keys are [the extraction's options](extractions.md)."


def templates_page():
    yield "# Templates"
    yield (
        "`labauto init DIR --template NAME` writes a bench file and a campaign file, with comments. Each pair runs as "
        "it is with `--simulate`."
    )
    yield table(["Template", "Is for"], [[f"`{name}`", purpose] for name, purpose in purposes().items()])


PAGES = {
    "bench-file.md": bench_page,
    "campaign-file.md": campaign_page,
    "commands.md": commands_page,
    "drivers.md": drivers_page,
    "extractions.md": extractions_page,
    "python.md": python_page,
    "sequences.md": sequences_page,
    "templates.md": templates_page,
}


def text_of(name):
    title, *blocks = filter(None, PAGES[name]())
    return re.sub(r"\n{3,}", "\n\n", "\n\n".join([title, NOTICE, *blocks])) + "\n"


def main(check):
    texts = {FOLDER / name: text_of(name) for name in PAGES}
    stale = [path for path, text in texts.items() if not path.exists() or path.read_text(encoding="utf-8") != text]
    if check and stale:
        sys.exit(f"Out of date: {', '.join(path.name for path in stale)}. Run `python tools/write_reference.py`.")
    for path in stale:
        path.write_text(texts[path], encoding="utf-8", newline="\n")
        print(f"Wrote {path}")


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit(__doc__)
    main(check=bool(sys.argv[1:]))

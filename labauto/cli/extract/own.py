"""`labauto extract own`, for the extractions of a laboratory's package."""

from typing import Annotated, Any

import typer

from labauto.errors import InputError

from ..groups import grouped
from .source import Running, Selected, Source, extract

app = typer.Typer()


@app.command("own")
@grouped
def own(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="Its name among the entry points.")],
    source: Source,
    *,
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="One of its options; it may be repeated.")
    ] = None,
    selection: Selected,
    running: Running,
) -> None:
    """An extraction that another package has installed, as JSON.

    Example: labauto extract own on-off results.db --set vds=5V --each --store
    """
    from labauto import plugins

    given = dict(map(_option, options or ()))
    extraction = plugins.load("extraction", kind, "KIND").read(given, lambda keys: f"--set {keys[0] if keys else '…'}")
    extract(extraction, source, selection, **running, show=None)


def _option(text: str) -> tuple[str, Any]:
    """A value is as in a campaign file, but text needs no quotes."""
    import tomllib

    name, equals, value = map(str.strip, text.partition("="))
    if not (name and equals):
        raise InputError(f"--set {text}: give a name and a value, as in --set vds=5V")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value

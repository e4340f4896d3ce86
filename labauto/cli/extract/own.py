"""`labauto extract own`, for the extractions of a laboratory's package."""

from typing import Annotated, Any

import typer

from labauto.errors import InputError

from .source import Device, Die, Each, Lot, Simulated, Source, Store, Temperature, Wafer, Workers, extract, select

app = typer.Typer()


@app.command("own")
def own(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="Its name among the entry points.")],
    source: Source,
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="One of its options; it may be repeated.")
    ] = None,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    each: Each = False,
    workers: Workers = None,
    store: Store = False,
) -> None:
    """An extraction that another package has installed, as JSON.

    Example: labauto extract own on-off results.db --set vds=5V --each --store
    """
    from labauto import plugins

    given = dict(map(_option, options or ()))
    extraction = plugins.load("extraction", kind, "KIND").read(given, lambda keys: f"--set {keys[0] if keys else '…'}")
    selection = select(lot, wafer, die, device, temperature, simulated)
    extract(extraction, source, selection, each=each, workers=workers, store=store, show=None)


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

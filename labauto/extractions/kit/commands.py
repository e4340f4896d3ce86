"""`labauto export kit`. It imports what it needs as it runs, so that the help is quick."""

from pathlib import Path
from typing import Annotated

import typer

from labauto.cli.extract.common import Selected
from labauto.cli.groups import grouped
from labauto.cli.output import AsJson, print_json, warn

_MODEL = "A model file, or a database. Further model files go into the same kit."
_MEASUREMENTS = "The folder or database that a model file was made from, if it is not where the file says."
_KIND = "Take this kind's model from the database. Repeat it for several."


@grouped
def kit(
    models: Annotated[list[str], typer.Argument(metavar="MODEL", help=_MODEL)],
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    measurements: Annotated[str | None, typer.Option(metavar="SOURCE", help=_MEASUREMENTS)] = None,
    kind: Annotated[list[str] | None, typer.Option("--kind", metavar="KIND", help=_KIND)] = None,
    selection: Selected,
    as_json: AsJson = False,
) -> None:
    """A folder for a circuit designer: subcircuits, Verilog-A, MDIF, test benches, and a page that shows them.

    Example: labauto export kit family.json --out kit
    """
    from .export import write_kit

    written = write_kit(models, out, selection, kind or (), measurements)
    for warning in written.warnings:
        warn(warning)
    if as_json:
        print_json(
            {"folder": str(out), "page": str(written.page), "files": written.files, "warnings": written.warnings}
        )
        return
    width = max(map(len, written.files))
    for name, what in written.files.items():
        print(f"{name:{width}}  {what}")
    print(f"Written: {out}")

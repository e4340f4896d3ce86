"""`labauto import`, and `labauto export data`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from labauto.errors import InputError

from .filters import FilterOptions
from .groups import grouped
from .output import DEFAULT_DB, AsJson, Db, counted, print_json, print_table, warn
from .reading import ForImport

app = typer.Typer()
export = typer.Typer()


@app.command("import")
@grouped
def import_(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH", help="Files, or folders with all that is below them.")],
    db: Db = DEFAULT_DB,
    lot: Annotated[str | None, typer.Option(help="The lot, whatever the files say.")] = None,
    wafer: Annotated[str | None, typer.Option(help="The wafer.")] = None,
    die: Annotated[str | None, typer.Option(metavar="X,Y", help="The die.")] = None,
    device: Annotated[str | None, typer.Option(help="The device's name. By default, that of its folder.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="The data are not measured.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what is understood, and store nothing.")] = False,
    save_mapping: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the options for reading, to use again with --mapping.")
    ] = None,
    as_json: AsJson = False,
    *,
    given: ForImport,
) -> None:
    """Bring Touchstone, MDIF, CITIfile, MDM, EasyEXPERT and table files into a database.

    Example: labauto import measurements --db results.db --lot L17
    """
    from labauto.analysis.importing import import_files

    from . import understood

    outcomes = import_files(
        paths, db, lot=lot, wafer=wafer, die=die, device=device, simulated=simulated, mapping=given, dry_run=dry_run
    )
    for warning in understood.warnings_of(outcomes):
        warn(warning)
    for outcome in outcomes:
        if outcome.status == "refused":
            print(f"error: {outcome.error}", file=sys.stderr)
    counts = Counter(outcome.status for outcome in outcomes)
    if as_json:
        print_json([understood.document(outcome) for outcome in outcomes])
    else:
        if dry_run:
            understood.print_in_full(outcomes)
        else:
            rows = [[o.path, o.status, o.format, o.points or None, understood.first_of(o.devices)] for o in outcomes]
            print_table(["file", "status", "format", "points", "device"], rows)
            understood.print_in_short(outcomes)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items())
        print(f"{summary}; nothing was stored" if dry_run else summary)
    if counts.keys() == {"skipped"}:
        raise InputError("no file holds measurements; give one by its name to see why")
    if counts["refused"]:
        raise typer.Exit(1)
    if save_mapping:
        given.save(save_mapping)
        print(f"Written: {save_mapping}", file=sys.stderr if as_json else sys.stdout)


@export.command()
@grouped
def data(
    out: Annotated[Path, typer.Option(metavar="PATH", help="A file, whose ending gives the format, or a folder.")],
    db: Db = DEFAULT_DB,
    kind: Annotated[
        str | None, typer.Option("--format", help="For a folder: touchstone, mdif, mdm, csv, tsv, xlsx or parquet.")
    ] = None,
    as_json: AsJson = False,
    *,
    filters: FilterOptions,
) -> None:
    """Measurements from a database, as Touchstone, MDIF, MDM, CSV, xlsx or Parquet.

    Example: labauto export data --db results.db --die=0,1 --sequence hot_fet --out hot.mdif
    """
    from labauto.analysis.exporting import export_data

    exported = export_data(db, out, kind, **filters)
    for warning in exported.warnings:
        warn(warning)
    if as_json:
        print_json(vars(exported))
    else:
        files = f", in {len(exported.files)} files" if exported.files[1:] else ""
        print(f"Written: {out} ({counted(exported.points, 'point')}{files})")

"""The commands that read a results database."""

from pathlib import Path
from typing import Annotated

import typer

from .output import DEFAULT_DB, AsJson, Db, print_json, print_table

_RUNS = """
    SELECT r.id, r.campaign, d.lot, d.wafer, d.die_x, d.die_y, d.name AS device, r.sequence, r.status, r.simulated,
           (SELECT COUNT(*) FROM points p WHERE p.run_id = r.id) AS points,
           SUBSTR(CAST(r.started AS TEXT), 1, 19) AS started, r.error
    FROM runs r LEFT JOIN devices d ON d.id = r.device_id ORDER BY r.id"""


def runs(db: Db = DEFAULT_DB, as_json: AsJson = False) -> None:
    """List the runs: one for each sequence on each device. Times are in UTC.

    Example: labauto runs --db results.db
    """
    query(_RUNS, db, as_json)


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="A SELECT on the views devices, runs, points and results.")],
    db: Db = DEFAULT_DB,
    as_json: AsJson = False,
) -> None:
    """Run read-only SQL.

    Example: labauto query "SELECT die_x, die_y, value FROM results WHERE name = 'ft'" --db results.db
    """
    from labauto.results.database import Database, rows

    found = rows(Database(db), sql)
    if as_json:
        print_json(found)
    elif found:
        print_table(list(found[0]), [list(row.values()) for row in found])
    else:
        print("(no rows)")


def report(
    db: Db = DEFAULT_DB,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path("report.html"),
    as_json: AsJson = False,
) -> None:
    """Write a report: one HTML file, which needs no network.

    Example: labauto report --db results.db --out report.html
    """
    from labauto.report.page import write_report

    path = write_report(db, out)
    if as_json:
        print_json({"report": str(path)})
    else:
        print(f"Report: {path}")

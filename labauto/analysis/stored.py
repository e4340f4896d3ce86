"""The extractions that a database holds of a device."""

from typing import Any

from sqlalchemy import select

from labauto.results import schema
from labauto.results.database import Database, Row, rows


def latest_extraction(database: Database, device: Row, kind: str, **columns: Any) -> Row | None:
    """Of those that have these `columns`: `error=None` passes over the failed ones."""
    wanted = select(schema.extraction).filter_by(device_id=device["id"], kind=kind, **columns)
    return next(iter(rows(database, wanted.order_by(schema.extraction.c.entered.desc()).limit(1))), None)


def runs_behind(database: Database, extraction: Row) -> list[int]:
    used = select(schema.extraction_run.c.run_id).filter_by(extraction_id=extraction["id"])
    return [row["run_id"] for row in rows(database, used)]

"""What the database holds about one device, gathered for its figures and tables."""

from collections import defaultdict
from dataclasses import dataclass
from math import nan

from sqlalchemy import select

from labauto.readings import Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, latest_runs, read_measurements, rows


@dataclass(frozen=True)
class Values:
    """Extracted numbers by name."""

    value: dict[str, float]
    uncertainty: dict[str, float]


@dataclass(frozen=True)
class DeviceRecord:
    device: Row
    runs: list[Row]
    measured: dict[int, list[Measurement]]
    """By run, for the latest finished run of each sequence."""
    extraction: Row | None
    """The last one that was tried."""
    method: str | None
    extrinsic: Values | None
    modelled: list[tuple[Measurement, Values]]

    @property
    def problem(self) -> str | None:
        """Why the device's last campaign did not give all that it should have."""
        last = [run for run in self.runs if run["campaign_id"] == self.runs[-1]["campaign_id"]]
        for run in (run for run in last if run["status"] not in ("done", "skipped")):
            return f"{run['sequence']} ({run['status']}){': ' + run['error'] if run['error'] else ''}"
        if self.extraction and self.extraction["error"]:
            return f"{self.extraction['kind']} extraction: {self.extraction['error']}"
        return None


def read_record(database: Database, device: Row, temperature: float) -> DeviceRecord:
    key, where = {"device_id": device["id"], "temperature": temperature}, "WHERE device_id = ? AND temperature = ?"
    runs = rows(database, f"SELECT * FROM runs {where} ORDER BY id", *key.values())
    results = rows(database, f"SELECT * FROM results {where} AND kind = 'small-signal'", *key.values())
    tried = select(schema.extraction).filter_by(**key, kind="small-signal").order_by(schema.extraction.c.id.desc())
    values: dict[tuple[int | None, int | None], Values] = defaultdict(lambda: Values({}, {}))
    for row in results:
        at = values[None if row["n"] is None else row["run_id"], row["n"]]
        at.value[row["name"]] = nan if row["value"] is None else row["value"]
        at.uncertainty[row["name"]] = nan if row["uncertainty"] is None else row["uncertainty"]

    latest = latest_runs(database, device["id"], temperature)
    measurements = read_measurements(database, [*latest, *{row["run_id"] for row in results}])
    measured = {run_id: [m for m in measurements if m.run_id == run_id] for run_id in latest}
    modelled = [(m, values[m.run_id, m.n]) for m in measurements if (m.run_id, m.n) in values]
    method = results[0]["method"] if results else None
    return DeviceRecord(
        device, runs, measured, next(iter(rows(database, tried)), None), method, values.get((None, None)), modelled
    )

"""What the database says has been done. The runner goes by this alone, so a resumed campaign is no special case."""

from dataclasses import dataclass
from math import nan
from typing import Any, Literal

from sqlalchemy import func, select

from labauto.readings import Calibration, Measurement
from labauto.results import schema
from labauto.results.database import Database, Row, read_calibration, read_measurements, rows

from .step import Step

_run = schema.run.c
BRIEF_RUNS = select(*(column for column in _run if column.name not in ("parameters", "instruments"))).order_by(_run.id)


@dataclass(frozen=True)
class Skip:
    reason: str


def unfinished_stresses(runs: list[Row]) -> list[Row]:
    """Of one device's runs, each stress that was begun, not finished, and not made up for since."""
    begun = {(run["sequence"], run["step"]): run for run in runs if run["stress"]}
    made_up = {run["sequence"]: run for run in runs if run["stress"] and run["status"] == "done"}
    return [
        run
        for run in begun.values()
        if run["status"] != "done"
        and not run["verdict"]
        and made_up.get(run["sequence"], run)["campaign_id"] <= run["campaign_id"]
    ]


class History:
    def __init__(
        self, database: Database, campaign_id: int, repeat_stress: bool = False, continue_stress: bool = False
    ) -> None:
        self._database = database
        self.campaign_id = campaign_id
        [last] = rows(database, select(func.coalesce(func.max(_run.id), 0).label("id")))
        self._repeatable = last["id"] if repeat_stress else 0
        """A stress up to this run may be started again. One that fails from now on may not."""
        self._continuable = last["id"] if continue_stress else 0
        """Likewise, for going on with a stress that has recorded its time."""

    def runs(self, device_id: int | None, **columns: Any) -> list[Row]:
        """A device's runs in every campaign; or, for None, the bench's own in this one. `columns` narrow them down."""
        query = BRIEF_RUNS.filter_by(device_id=device_id)
        if not device_id:  # the sum shuns an index that leads through all devices' runs
            query = query.where(_run.campaign_id + 0 == self.campaign_id)
        return _with(rows(self._database, query), **columns)

    def verdict(self, runs: list[Row]) -> Row | None:
        """The run that left a device out of the rest of this campaign."""
        return next((run for run in runs if run["verdict"] and run["campaign_id"] == self.campaign_id), None)

    def due(self, step: Step, device_id: int | None, temperature: float) -> Literal["run"] | Skip | None:
        """Whether a step is to be run, to be recorded as skipped, or dealt with already."""
        sequence = step.sequence
        runs = self.runs(device_id)
        ours = _with(runs, campaign_id=self.campaign_id, stage=step.stage)
        if device_id:
            ours = _with(ours, temperature=temperature)
        own = _with(ours, step=step.number)

        # A step is out of date if a stress that comes before it has been repeated since.
        stresses = [run["id"] for run in _with(ours, stress=True, status="done") if run["step"] < step.number]
        out_of_date = 0 if sequence.stress else max(stresses, default=0)
        if any(run["id"] > out_of_date for run in _with(own, status="done")):
            return None

        alike = _with(runs, sequence=sequence.name) if sequence.once else own
        done = _with(alike, status="done")
        begun = _with(alike, stress=True)
        verdict = self.verdict(runs)
        if verdict:
            reason = f"the device is binned {verdict['verdict']}"
        elif sequence.once and done:
            reason = f"it was done in run {done[0]['id']}"
        elif sequence.stress and begun and begun[-1]["id"] > self._allowed_again(step):
            reason = f"this stress was cut short in run {begun[-1]['id']}; give --repeat-stress to start it again"
        else:
            return "run"
        return None if own else Skip(reason)

    def _allowed_again(self, step: Step) -> int:
        return max(self._repeatable, self._continuable if step.sequence.reads_out else 0)

    def cut_short(self, step: Step, device_id: int | None, temperature: float) -> list[Measurement]:
        """What this stress logged here before it was cut short, if the user has said that it is to go on."""
        own = self.runs(device_id, campaign_id=self.campaign_id, stage=step.stage, step=step.number)
        begun = [run["id"] for run in _with(own, temperature=temperature) if run["id"] <= self._continuable]
        return read_measurements(self._database, begun)

    def plan(self) -> dict[str, Any]:
        return dict(rows(self._database, select(schema.campaign.c.plan).filter_by(id=self.campaign_id))[0]["plan"])

    def device(self, device_id: int) -> Row:
        return rows(self._database, select(schema.device).filter_by(id=device_id))[0]

    def results(self, run_id: int, kind: str) -> dict[str, float]:
        found = select(schema.result).join(schema.extraction).filter_by(kind=kind)
        found = found.where(schema.result.c.run_id == run_id)
        results = {}
        for row in rows(self._database, found):
            results[row["name"]] = nan if row["value"] is None else float(row["value"])
        return results

    def temperatures(self) -> list[float]:
        """Those at which this campaign has begun to measure, in that order."""
        found = select(_run.temperature).filter_by(campaign_id=self.campaign_id).group_by(_run.temperature)
        return [row["temperature"] for row in rows(self._database, found.order_by(func.min(_run.id)))]

    def latest(self, sequence: str, device_id: int | None) -> list[Measurement]:
        """What a sequence logged when this campaign last finished it, on a device or for the bench."""
        found = self.runs(device_id, campaign_id=self.campaign_id, sequence=sequence, status="done")
        return read_measurements(self._database, [run["id"] for run in found[-1:]])

    def earlier(self, step: Step, device_id: int | None) -> list[Measurement]:
        """What a step logged when it was first finished since the last calibration.

        A set-up that made no new calibration gives no new reference, or it would hide a drift.
        """
        made = {row["run_id"] for row in rows(self._database, select(schema.calibration.c.run_id))}
        since = max((run["id"] for run in self._finished_setup() if run["id"] in made), default=0)
        done = self.runs(device_id, campaign_id=self.campaign_id, sequence=step.sequence.name, status="done")
        found = [run["id"] for run in _with(done, stage=step.stage, step=step.number) if run["id"] > since]
        return read_measurements(self._database, found[:1])

    def calibration(self) -> Calibration | None:
        """The last calibration that a finished set-up used."""
        trace = schema.trace.c
        runs = [run["id"] for run in self._finished_setup()]
        used = select(trace.calibration_id).where(trace.run_id.in_(runs), trace.calibration_id.is_not(None))
        last = rows(self._database, used.order_by(trace.run_id.desc(), trace.n.desc()).limit(1))
        return read_calibration(self._database, last[0]["calibration_id"]) if last else None

    def _finished_setup(self) -> list[Row]:
        return self.runs(None, stage="setup", status="done")


def _with(runs: list[Row], **columns: Any) -> list[Row]:
    return [run for run in runs if all(run[name] == value for name, value in columns.items())]

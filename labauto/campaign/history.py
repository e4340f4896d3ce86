"""What the database says has been done. The runner goes by this alone, so a resumed campaign is no special case."""

from dataclasses import dataclass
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
    def __init__(self, database: Database, campaign_id: int, repeat_stress: bool = False) -> None:
        self._database, self.campaign_id = database, campaign_id
        [last] = rows(database, select(func.coalesce(func.max(_run.id), 0).label("id")))
        self._repeatable = last["id"] if repeat_stress else 0
        """A stress up to this run may be started again. One that fails from now on may not."""

    def runs(self, device_id: int | None) -> list[Row]:
        """A device's runs in every campaign; or, for None, the bench's own in this one."""
        found = BRIEF_RUNS.filter_by(device_id=device_id)
        ours = _run.campaign_id + 0 == self.campaign_id  # the sum shuns an index that leads through all devices' runs
        return rows(self._database, found if device_id else found.where(ours))

    def verdict(self, runs: list[Row]) -> Row | None:
        """The run that spared a device the rest of this campaign."""
        return next((run for run in runs if run["verdict"] and run["campaign_id"] == self.campaign_id), None)

    def due(self, step: Step, device_id: int | None, temperature: float) -> Literal["run"] | Skip | None:
        """Whether a step is to be run, to be recorded as skipped, or dealt with already."""
        runs, sequence = self.runs(device_id), step.sequence
        ours = [run for run in runs if run["campaign_id"] == self.campaign_id and run["stage"] == step.stage]
        ours = [run for run in ours if run["temperature"] == temperature or not device_id]
        own = [run for run in ours if run["step"] == step.number]
        stresses = [
            run["id"] for run in ours if run["stress"] and run["status"] == "done" and run["step"] < step.number
        ]
        outdated = 0 if sequence.stress else max(stresses, default=0)  # by a stress that was repeated since
        if any(run["status"] == "done" and run["id"] > outdated for run in own):
            return None
        alike = [run for run in runs if run["sequence"] == sequence.name] if sequence.once else own
        begun = [run for run in alike if run["stress"]]
        if verdict := self.verdict(runs):
            reason = f"the device is binned {verdict['verdict']}"
        elif sequence.once and (done := [run for run in alike if run["status"] == "done"]):
            reason = f"it was done in run {done[0]['id']}"
        elif sequence.stress and begun and begun[-1]["id"] > self._repeatable:
            reason = f"this stress was cut short in run {begun[-1]['id']}; give --repeat-stress to start it again"
        else:
            return "run"
        return None if own else Skip(reason)

    def plan(self) -> dict[str, Any]:
        return dict(rows(self._database, select(schema.campaign.c.plan).filter_by(id=self.campaign_id))[0]["plan"])

    def device(self, device_id: int) -> Row:
        return rows(self._database, select(schema.device).filter_by(id=device_id))[0]

    def results(self, run_id: int, kind: str) -> dict[str, float]:
        found = select(schema.result).join(schema.extraction).filter_by(kind=kind)
        found = found.where(schema.result.c.run_id == run_id)
        return {
            row["name"]: float("nan" if row["value"] is None else row["value"]) for row in rows(self._database, found)
        }

    def temperatures(self) -> list[float]:
        """Those at which this campaign has begun to measure, in that order."""
        found = select(_run.temperature).filter_by(campaign_id=self.campaign_id).group_by(_run.temperature)
        return [row["temperature"] for row in rows(self._database, found.order_by(func.min(_run.id)))]

    def latest(self, sequence: str, device_id: int | None) -> list[Measurement]:
        """What a sequence logged when this campaign last finished it, on a device or for the bench."""
        key = (self.campaign_id, sequence, "done")
        found = [
            run["id"] for run in self.runs(device_id) if (run["campaign_id"], run["sequence"], run["status"]) == key
        ]
        return read_measurements(self._database, found[-1:])

    def earlier(self, step: Step, device_id: int | None) -> list[Measurement]:
        """A set-up that made no new calibration gives no new reference, or it would hide a drift."""
        made = {row["run_id"] for row in rows(self._database, select(schema.calibration.c.run_id))}
        since = max((run["id"] for run in self._finished_setup() if run["id"] in made), default=0)
        key = (self.campaign_id, step.stage, step.number, step.sequence.name, "done")
        found = [
            run["id"]
            for run in self.runs(device_id)
            if run["id"] > since
            and (run["campaign_id"], run["stage"], run["step"], run["sequence"], run["status"]) == key
        ]
        return read_measurements(self._database, found[:1])

    def calibration(self) -> Calibration | None:
        """The last that a finished set-up used."""
        trace, runs = schema.trace.c, [run["id"] for run in self._finished_setup()]
        used = select(trace.calibration_id).where(trace.run_id.in_(runs), trace.calibration_id.is_not(None))
        last = rows(self._database, used.order_by(trace.run_id.desc(), trace.n.desc()).limit(1))
        return read_calibration(self._database, last[0]["calibration_id"]) if last else None

    def _finished_setup(self) -> list[Row]:
        return [run for run in self.runs(None) if run["stage"] == "setup" and run["status"] == "done"]

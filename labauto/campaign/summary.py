"""How a campaign went, from its database: each device, the time of each step, and every limit that was hit."""

from collections import defaultdict
from dataclasses import dataclass, field

from sqlalchemy import func, select, tuple_

from labauto.bench.kinds import TERMINALS, TRANSISTORS
from labauto.device import DeviceKind
from labauto.results import schema
from labauto.results.database import Database, Row, rows

from .history import BRIEF_RUNS, unfinished_stresses

_run = schema.run.c
_STAGES = ("setup", "checks", "steps")


@dataclass(frozen=True)
class Outcome:
    """How one device fared. `error` says why it was spared further steps, or why an extraction failed."""

    die: tuple[int, int]
    device: str
    dead: bool
    bin: str | None
    error: str | None
    warnings: list[str]
    interrupted_stress: list[str]
    """Each stress that was cut short, and waits for the user to decide."""


@dataclass(frozen=True)
class StepTime:
    """`bench_time` is that of all its runs together, in seconds."""

    step: str
    sequence: str
    runs: int
    bench_time: float


@dataclass(frozen=True)
class LimitHit:
    """`limit` is a point's flag, or what a sequence said that cut it short; `first` is where it was first hit."""

    step: str
    sequence: str
    limit: str
    devices: int
    first: str
    kind: str = "fet"
    """Of those devices."""


@dataclass(frozen=True)
class Summary:
    """`bench_time` is in seconds since the campaign was last started. For a rehearsal it is what the real one takes."""

    campaign: str
    simulated: bool
    bench_time: float
    devices: list[Outcome]
    steps: list[StepTime]
    limits: list[LimitHit]
    damage: list[str]
    """What a rehearsal did to the simulated devices and probes."""
    time_spent: dict[str, float] = field(default_factory=dict, compare=False)
    """What the `bench_time` of a rehearsal went on, in seconds, with the most first."""


def summarise(database: Database, campaign_id: int, bench_time: float, damage: list[str]) -> Summary:
    [campaign] = rows(database, select(schema.campaign).filter_by(id=campaign_id))
    ours = select(_run.device_id).filter_by(campaign_id=campaign_id)
    measured = select(schema.device).where(schema.device.c.id.in_(ours)).order_by(schema.device.c.id)
    devices = {row["id"]: row for row in rows(database, measured)}
    by_device: dict[int | None, list[Row]] = defaultdict(list)
    extractions: dict[int, dict[tuple[str, float], Row]] = defaultdict(dict)
    for run in rows(database, BRIEF_RUNS.where(_run.device_id.in_(ours) | (_run.campaign_id == campaign_id))):
        by_device[run["device_id"]].append(run)
    tried = select(*(column for column in schema.extraction.c if column.name != "model")).filter_by(
        campaign_id=campaign_id
    )
    for row in rows(database, tried.order_by("id")):
        extractions[row["device_id"]][row["kind"], row["temperature"]] = row
    outcomes = [_outcome(devices[i], by_device[i], list(extractions[i].values()), campaign_id) for i in devices]
    runs = [run for each in by_device.values() for run in each if run["campaign_id"] == campaign_id and run["stage"]]
    runs.sort(key=lambda run: (_STAGES.index(run["stage"]), run["step"], run["id"]))
    limits = _limits(database, campaign_id, runs, devices)
    return Summary(campaign["name"], campaign["simulated"], bench_time, outcomes, _times(runs), limits, damage)


def _outcome(device: Row, runs: list[Row], extractions: list[Row], campaign_id: int) -> Outcome:
    ours = [run for run in runs if run["campaign_id"] == campaign_id]
    verdicts = [run for run in ours if run["verdict"]]
    errors = [run["error"] for run in verdicts] + [f"{e['kind']}: {e['error']}" for e in extractions if e["error"]]
    return Outcome(
        (device["die_x"], device["die_y"]),
        device["name"],
        dead=any(run["verdict"] == "dead" for run in verdicts),
        bin=device["bin"],
        error="; ".join(errors) or None,
        warnings=list(dict.fromkeys(warning for e in extractions for warning in e["warnings"])),
        interrupted_stress=[run["sequence"] for run in unfinished_stresses(runs)],
    )


def _name(run: Row) -> tuple[str, str]:
    return f"{run['stage']}[{run['step']}]", run["sequence"]


def _times(runs: list[Row]) -> list[StepTime]:
    seconds = defaultdict(list)
    for run in (run for run in runs if run["status"] != "skipped" and run["finished"]):
        seconds[_name(run)].append((run["finished"] - run["started"]).total_seconds())
    return [StepTime(*name, len(each), sum(each)) for name, each in seconds.items()]


def _limits(database: Database, campaign_id: int, runs: list[Row], devices: dict[int, Row]) -> list[LimitHit]:
    point = schema.point.c
    flagged: dict[int, list[tuple[str, str]]] = defaultdict(list)
    first = select(point.run_id, func.min(point.n)).join(schema.run)
    first = first.where(_run.campaign_id == campaign_id, point.flags != "").group_by(point.run_id, point.flags)
    found = select(schema.point).where(tuple_(point.run_id, point.n).in_(first.correlate(None)))
    kinds = {run["id"]: devices[run["device_id"]]["kind"] for run in runs if run["device_id"]}
    for row in rows(database, found.order_by(point.run_id, point.n)):
        at = _bias_of(row, kinds.get(row["run_id"], "fet"))
        flagged[row["run_id"]] += [(flag, at) for flag in row["flags"].split(",") if flag != "uncorrected"]
    hits: dict[tuple[str, str, str, str], dict[int, str]] = defaultdict(dict)
    for run in (run for run in runs if run["device_id"]):
        device = "die ({die_x}, {die_y}), {name}".format(**devices[run["device_id"]])
        for limit, at in [*flagged[run["id"]], *((text, "") for text in run["limits"] or ())]:
            hits[*_name(run), limit, kinds[run["id"]]].setdefault(run["device_id"], device + at)
    return [
        LimitHit(step, sequence, limit, len(places), next(iter(places.values())), kind)
        for (step, sequence, limit, kind), places in hits.items()
    ]


def _bias_of(point: Row, kind: DeviceKind) -> str:
    """The two voltages that were forced on a transistor, to follow its name."""
    if kind not in TRANSISTORS or point["vgs_set"] is None or point["vds_set"] is None:
        return ""
    control, output = (terminal.voltage.capitalize() for terminal in TERMINALS[kind][:2])
    return f", at {control} = {point['vgs_set']:.4g} V, {output} = {point['vds_set']:.4g} V"

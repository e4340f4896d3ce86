"""Running a whole campaign, resuming one, and walking its map."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from sqlalchemy import select

from labauto.bench.operator import Operator, Request
from labauto.errors import InputError, UnsafeBenchError, causes
from labauto.interrupts import stop_on_signals
from labauto.results import changes, schema
from labauto.results.database import Database, Row, rows
from labauto.results.storage import Location
from labauto.settings import Keys

from .activity import Activity
from .alignment import walk
from .extracting import Extractor
from .file import Campaign
from .laboratories import File, Mode, open_laboratory
from .notify import send
from .placing import placed, read_place
from .plan import plan_of, require_unchanged
from .remeasuring import warn_if_measured_before
from .resuming import campaign_to_resume, require_same_names, wafer_may_have_moved
from .scheduler import Progress, Scheduler
from .session import Session, connect
from .summary import Summary, summarise


def _quietly(done: float, doing: str) -> None:
    pass


def run_campaign(
    campaign: File,
    db: Location,
    *,
    simulate: bool = False,
    record: File | None = None,
    replay: File | None = None,
    sync: bool = True,
    repeat_stress: bool = False,
    progress: Progress = _quietly,
    operator: Operator | None = None,
    exact: bool = False,
    lot: str | None = None,
    wafer: str | None = None,
    die: Any = None,
    measured_by: str | None = None,
) -> Summary:
    """Measure every device of a campaign file into a database, and extract as it goes.

        summary = run_campaign("campaign.toml", "results.db", simulate=True)

    `record` names a file to record the bench in, and `replay` one to use in place of the bench. An `exact` replay
    fails if a driver sends anything else than it did. With `repeat_stress`, a stress that was cut short starts again.
    Without `sync`, a point does not wait for the disk, so a power cut can lose points of the run that is under way.
    `lot` and `wafer` stand in for the file's names, `die` takes one of its dies or a list of them, and `measured_by`
    names the operator.
    """
    place = read_place(lot, wafer, die)
    read = placed(Campaign(campaign), place)
    if not read.steps and not read.setup:
        raise InputError(f"{read.file.path} has nothing to measure; add a [[steps]] table")
    mode = Mode(simulate, record, replay, sync, exact, place)
    return _measure(read, db, mode, operator, None, repeat_stress, progress, measured_by=measured_by)


def resume_campaign(
    db: Location,
    *,
    campaign: File | None = None,
    repeat_stress: bool = False,
    progress: Progress = _quietly,
    operator: Operator | None = None,
    continue_stress: bool = False,
) -> Summary:
    """Carry on this station's last unfinished campaign, or the last of that file, the way it was started.

    If all are finished, no instrument is touched. With `repeat_stress`, each stress that was cut short starts again,
    and the steps after it are done anew. With `continue_stress`, a `stress` step goes on from its recorded time.
    """
    if repeat_stress and continue_stress:
        raise InputError("a stress either starts again or goes on; give --repeat-stress or --continue-stress")
    database = Database(db)
    row = campaign_to_resume(database, Path(campaign) if campaign else None)
    summary = summarise(database, row["id"], 0.0, [])
    has_stress_to_do = (repeat_stress or continue_stress) and any(each.interrupted_stress for each in summary.devices)
    if row["finished"] and not has_stress_to_do:
        return summary
    if row["mode"]["replay"]:
        raise InputError(f"'{row['name']}' was a replay, which starts only from its beginning; use `labauto run`")
    require_same_names(database, row)
    read = placed(Campaign(row["mode"]["campaign"]), row["mode"].get("place", {}))
    mode = Mode(row["mode"]["simulate"], _next_recording(row["mode"]["record"]), sync=row["mode"].get("sync", True))
    done = select(schema.run.c.stage, schema.run.c.step).filter_by(campaign_id=row["id"], status="done").distinct()
    finished: set[Keys] = {(run["stage"], run["step"] - 1) for run in rows(database, done) if run["stage"]}
    require_unchanged(row["plan"], plan_of(read, mode.simulate), finished)
    if not row["simulated"] and wafer_may_have_moved(database, row):
        question = "Others have run since '{}'. Is wafer {name} of lot {lot} on the chuck?"
        if not (operator or Operator()).ask(Request(question.format(row["name"], **row["plan"]["wafer"]), "confirm")):
            raise InputError("nothing was measured; load that wafer, and resume again")
    return _measure(read, db, mode, operator, row, repeat_stress, progress, continue_stress)


def walk_map(
    campaign: File, *, simulate: bool = False, progress: Progress = _quietly, operator: Operator | None = None
) -> int:
    """Move over every device of a campaign with the probes up, and return how many there are."""
    read = Campaign(campaign)
    with stop_on_signals(), closing(open_laboratory(read, Mode(simulate), operator)) as laboratory:
        with closing(connect(read, laboratory)) as bench:
            walk(read, bench, progress)
        return len(read.sites)


def rehearse(campaign: Campaign, db: Location, progress: Progress) -> Summary:
    """Run a campaign that has been read, on the simulated bench, and notify nobody."""
    activity = Activity(None, progress, None)
    with stop_on_signals(), closing(Session(campaign, db, Mode(simulate=True, sync=False), activity)) as session:
        activity.follow(session)
        return _go_round(session, activity, None, beside=False)


def _measure(
    campaign: Campaign,
    db: Location,
    mode: Mode,
    operator: Operator | None,
    resumed: Row | None,
    repeat_stress: bool,
    progress: Progress,
    continue_stress: bool = False,
    measured_by: str | None = None,
) -> Summary:
    orders = _orders_to_notify(campaign, mode)
    activity = Activity(operator, progress, orders)
    opening = partial(Session, campaign, db, mode, activity, resumed, repeat_stress, continue_stress=continue_stress)
    try:
        with stop_on_signals(), closing(opening()) as session:
            activity.follow(session)
            if not resumed:
                warn_if_measured_before(session)
            if measured_by:
                with session.logbook.together() as connection:
                    named = changes.Change("operator", "", measured_by, campaign_id=session.campaign_id)
                    changes.record(connection, [named])
            summary = _go_round(session, activity, resumed, beside=not (mode.simulate or mode.replay))
    except BaseException as error:  # only here, since the bench comes down first
        unsafe = [f"DANGER: {each}" for each in causes(error) if isinstance(each, UnsafeBenchError)]
        send(orders, "stopped", next(iter(unsafe), str(error) or "It was stopped."))
        raise
    dead = sum(outcome.dead for outcome in summary.devices)
    send(orders, "finished", f"{len(summary.devices)} devices, {dead} of them dead.")
    return summary


def _go_round(session: Session, activity: Activity, resumed: Row | None, beside: bool) -> Summary:
    started = session.now()
    spent_before = session.laboratory.time_spent()
    harmed = len(_damage(session))
    with closing(Extractor(session, beside)) as extractor:
        try:
            Scheduler(session, extractor, activity.show, resumed).run()
        finally:
            activity.end()
    summary = summarise(session.database, session.campaign_id, session.now() - started, _damage(session)[harmed:])
    spent = Counter(session.laboratory.time_spent()) - Counter(spent_before)
    return replace(summary, time_spent=dict(spent.most_common()))


def _orders_to_notify(campaign: Campaign, mode: Mode) -> dict[str, Any] | None:
    """A rehearsal notifies too, which tries the addresses out. A replay does not."""
    if mode.replay:
        return None
    wafer = campaign.settings.wafer
    subject = f"{campaign.name}, {wafer.lot} {wafer.name}"
    if mode.simulate or campaign.bench.control:
        subject += " (simulated)"
    return campaign.settings.notify.orders(campaign.file.path.parent, subject)


def _damage(session: Session) -> list[str]:
    return list((session.laboratory.wafer_state() or {}).get("damage", ()))


def _next_recording(first: str | None) -> Path | None:
    """A recording is never overwritten, so each resumption has its own beside the first."""
    if first is None:
        return None
    paths = (Path(first).with_stem(f"{Path(first).stem}-{n}") for n in count(2))
    return next(path for path in paths if not path.exists())

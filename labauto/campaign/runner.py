"""Checking and running a whole campaign."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from labauto.bench.operator import Operator
from labauto.errors import DeadDeviceError, ExtractionError, InputError, LabautoError
from labauto.interrupts import stop_on_signals
from labauto.layout import Site
from labauto.results.storage import Location

from . import shift
from .file import Campaign, Step
from .laboratories import Mode, open_laboratory
from .sequence import describe

Progress = Callable[[float, str], None]
"""Is told the share of the campaign that is done, and what is being done now."""


@dataclass(frozen=True)
class Plan:
    """What a campaign would do. `instruments` has each role's identity, once they have been asked."""

    campaign: str
    devices: int
    steps: list[str]
    extractions: list[str]
    instruments: dict[str, str]


@dataclass(frozen=True)
class Outcome:
    """How one device fared. `error` says why it is dead, or why an extraction failed."""

    die: tuple[int, int]
    device: str
    dead: bool
    error: str | None
    warnings: list[str]


@dataclass(frozen=True)
class Summary:
    """`bench_time` is in seconds, and for a rehearsal is the time that the real bench is expected to take."""

    campaign: str
    simulated: bool
    bench_time: float
    devices: list[Outcome]


def check_campaign(campaign: str | PathLike[str], *, connect: bool = False, simulate: bool = False) -> Plan:
    """Validate the files and the limits. With `connect`, also the instruments; an output found live is brought down."""
    read, identities = Campaign(campaign), {}
    if connect:
        with closing(open_laboratory(read, Mode(simulate))) as laboratory:
            identities = {role: driver.identity for role, driver in shift.connect(read, laboratory).drivers.items()}
    steps, extractions = [step.sequence.name for step in read.steps], [e.kind for e in read.extractions]
    return Plan(read.name, len(read.sites), steps, extractions, identities)


def run_campaign(
    campaign: str | PathLike[str],
    db: Location,
    *,
    simulate: bool = False,
    record: str | PathLike[str] | None = None,
    replay: str | PathLike[str] | None = None,
    progress: Progress = lambda done, doing: None,
    operator: Operator | None = None,
) -> Summary:
    """Measure every device, and extract as it goes. A dead device is binned; any other fault stops the campaign."""
    read = Campaign(campaign)
    if not read.steps:
        raise InputError(f"{read.file.path} has nothing to measure; add a [[steps]] table")
    with (
        stop_on_signals(),
        closing(
            shift.Shift(read, db, Mode(simulate, *(Path(p) if p else None for p in (record, replay))), operator)
        ) as work,
    ):
        return measure_wafer(work, progress)


def measure_wafer(work: shift.Shift, progress: Progress) -> Summary:
    campaign, started = work.campaign, work.bench.clock.now()
    for step in campaign.steps:  # whatever can be refused is refused before the first device is touched
        work.instruments(step)
    for site in campaign.sites:
        work.register(site)
    sites = campaign.sites
    outcomes = [
        _measure_device(work, site, _part(progress, i, len(sites), f"{site}: ")) for i, site in enumerate(sites)
    ]
    work.bench.lift()
    progress(1.0, "done")
    return Summary(campaign.name, work.laboratory.simulated, work.bench.clock.now() - started, outcomes)


def _measure_device(work: shift.Shift, site: Site, report: Progress) -> Outcome:
    steps = work.campaign.steps
    report(0.0, "stepping")
    work.probe(site)
    for i, step in enumerate(steps):
        try:
            _run(work, step, _part(report, i, len(steps), step.sequence.name))
        except DeadDeviceError as error:
            for spared in steps[i + 1 :]:
                work.skip(spared)
            return Outcome(site.die, site.device.name, True, str(error), [])
    errors, warnings = [], []
    for extraction in work.campaign.extractions:
        report(1.0, extraction.kind)
        if isinstance(found := work.extract(extraction), ExtractionError):
            errors.append(f"{extraction.kind}: {found}")
        else:
            warnings += found.warnings
    return Outcome(site.die, site.device.name, False, "; ".join(errors) or None, warnings)


def _run(work: shift.Shift, step: Step, report: Progress) -> None:
    report(0.0, "")
    try:
        work.run_step(step, lambda done: report(done, ""))
    except Exception as error:
        if step.path is None or isinstance(error, LabautoError):
            raise
        raise InputError(f"{describe(error, step.path)}; the bias is down") from error


def _part(progress: Progress, i: int, parts: int, label: str) -> Progress:
    """The progress of one part of a job, as progress of the whole."""
    return lambda done, doing: progress((i + done) / parts, label + doing)

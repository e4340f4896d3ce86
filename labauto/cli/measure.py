"""The commands that set up, check and run a campaign."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from labauto.errors import InputError

from .output import DEFAULT_DB, AsJson, Db, counted, print_definitions, print_json
from .summary import print_summary

T = TypeVar("T")

RepeatStress = Annotated[bool, typer.Option("--repeat-stress", help="Start again each stress that was cut short.")]
CampaignPath = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use a twin of each instrument, on a simulated wafer.")]


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("labauto-demo"),
    as_json: AsJson = False,
) -> None:
    """Run a whole campaign on a simulated GaN wafer, and write its report.

    Example: labauto demo --out demo
    """
    from labauto.campaign.runner import run_campaign
    from labauto.report.page import write_report
    from labauto.templates import write_template

    summary = _watched(run_campaign, write_template(out, "demo"), out / "results.db", simulate=True)
    report_path = write_report(out / "results.db", out / "report.html")
    print_summary(summary, as_json, database=str(out / "results.db"), report=str(report_path))


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where the files go. Without it, the templates are listed.")
    ] = None,
    template: Annotated[str, typer.Option(metavar="NAME", help="Which bench and campaign to start from.")] = "basic",
    list_templates: Annotated[bool, typer.Option("--list", help="List the templates, and write nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a bench file and a campaign file to start from, or list the templates.

    Example: labauto init my-wafer --template dc
    """
    from labauto.templates import purposes, write_template

    if folder is None and template != "basic" and not list_templates:
        raise InputError(f"give a folder for the files, as in `labauto init my-wafer --template {template}`")
    if folder is None or list_templates:
        if as_json:
            print_json([{"name": name, "summary": purpose} for name, purpose in purposes().items()])
        else:
            print_definitions(purposes())
            print("\n`labauto init DIR --template NAME` writes the files of one.")
        return
    campaign = write_template(folder, template)
    if as_json:
        print_json({"bench": str(folder / "bench.toml"), "campaign": str(campaign)})
    else:
        print(f"Wrote {folder / 'bench.toml'} and {campaign}. Rehearse them with:")
        print(f'  labauto run "{campaign}" --db "{folder / "results.db"}" --simulate')
        if template == "basic":
            print("`labauto init --list` shows the templates for other benches.")


def run(
    campaign: CampaignPath,
    db: Db = DEFAULT_DB,
    simulate: Simulate = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save all traffic with the instruments, for --replay.")
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run from a recording, with no instruments.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="With --replay: fail if a driver does not send what was recorded.")
    ] = False,
    no_sync: Annotated[
        bool, typer.Option("--no-sync", help="Log faster; a power cut can then lose points of the run under way.")
    ] = False,
    step_only: Annotated[
        bool, typer.Option("--step-only", help="Only walk the map, with the probes up. Nothing is stored.")
    ] = False,
    repeat_stress: RepeatStress = False,
    lot: Annotated[str | None, typer.Option(metavar="NAME", help="The lot, in place of the file's.")] = None,
    wafer: Annotated[str | None, typer.Option(metavar="NAME", help="The wafer, in place of the file's.")] = None,
    die: Annotated[list[str] | None, typer.Option(metavar="X,Y", help="Only this die. Repeat it for more.")] = None,
    operator: Annotated[str | None, typer.Option(metavar="NAME", help="Who measures, for the record.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a wafer into a results database.

    Example: labauto run campaign.toml --db results.db --simulate
    """
    from labauto.campaign.runner import run_campaign, walk_map

    if not step_only:
        options = {"simulate": simulate, "record": record, "replay": replay, "repeat_stress": repeat_stress}
        place = {"lot": lot, "wafer": wafer, "die": die or None, "measured_by": operator}
        summary = _watched(run_campaign, campaign, db, sync=not no_sync, exact=exact, **options, **place)
        print_summary(summary, as_json, database=db)
    elif die:
        raise InputError("a walk goes over the whole map; give --step-only alone")
    elif record or replay:
        raise InputError("a walk is neither recorded nor replayed; give --step-only alone")
    else:
        count = _watched(walk_map, campaign, simulate=simulate)
        if as_json:
            print_json({"walked": count})
        else:
            print(f"Walked over {counted(count, 'device')}, with the probes up.")


def resume(
    campaign: Annotated[
        Path | None, typer.Argument(metavar="[CAMPAIGN]", help="Its file, if several are unfinished.")
    ] = None,
    db: Db = DEFAULT_DB,
    repeat_stress: RepeatStress = False,
    continue_stress: Annotated[
        bool, typer.Option("--continue-stress", help="Let each `stress` step that was cut short go on from its time.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Carry on the last unfinished campaign, the way it was started.

    Example: labauto resume --db results.db
    """
    from labauto.campaign.runner import resume_campaign

    stresses = {"repeat_stress": repeat_stress, "continue_stress": continue_stress}
    print_summary(_watched(resume_campaign, db, campaign=campaign, **stresses), as_json, database=db)


def safe(
    bench: Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file, or a campaign that names it.")],
    force: Annotated[
        bool, typer.Option("--force", help="Take the bench from another labauto, which then stops.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Bring a bench down: RF, then drain, then gate. The probes stay where they are.

    Example: labauto safe bench.toml
    """
    from labauto.campaign.safe import make_safe

    off = make_safe(bench, force=force)
    if as_json:
        print_json({"off": off})
    else:
        print(f"Confirmed off: {', '.join(off)}.")


def _watched(work: Callable[..., T], *arguments: Any, **options: Any) -> T:
    from .progress import ProgressBar

    with ProgressBar() as bar:
        return work(*arguments, progress=bar.show, operator=bar, **options)

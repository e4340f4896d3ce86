"""The commands that set up, check and run a campaign."""

from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import DEFAULT_DB, AsJson, Db, print_json, warn

if TYPE_CHECKING:
    from labauto.campaign.runner import Summary

CampaignPath = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use a twin of each instrument, on a simulated wafer.")]


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("labauto-demo"),
    as_json: AsJson = False,
) -> None:
    """Run a whole campaign on a simulated GaN wafer, and write its report.

    Example: labauto demo --out demo
    """
    from labauto.report.page import write_report
    from labauto.templates import write_template

    summary = _run(write_template(out, "demo"), str(out / "results.db"), simulate=True)
    report_path = write_report(out / "results.db", out / "report.html")
    _print_summary(summary, as_json, database=str(out / "results.db"), report=str(report_path))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    template: Annotated[str, typer.Option(metavar="NAME", help="Which bench; a wrong name lists them.")] = "basic",
    as_json: AsJson = False,
) -> None:
    """Write a bench file and a campaign file to start from.

    Example: labauto init my-wafer
    """
    from labauto.templates import write_template

    campaign = write_template(folder, template)
    if as_json:
        print_json({"bench": str(folder / "bench.toml"), "campaign": str(campaign)})
    else:
        print(f"Wrote {folder / 'bench.toml'} and {campaign}. Rehearse them with:")
        print(f'  labauto run "{campaign}" --db "{folder / "results.db"}" --simulate')


def check(
    campaign: CampaignPath,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also ask each instrument who it is. Live outputs come down.")
    ] = False,
    simulate: Simulate = False,
    as_json: AsJson = False,
) -> None:
    """Validate a campaign, its bench and its limits. No bias is applied.

    Example: labauto check campaign.toml --connect
    """
    from labauto.campaign.runner import check_campaign

    plan = check_campaign(campaign, connect=connect, simulate=simulate)
    if as_json:
        print_json(asdict(plan))
        return
    steps = ", ".join(plan.steps + plan.extractions) or "nothing"
    print(f"{campaign} is valid: {plan.devices} devices, each through {steps}.")
    for role, identity in plan.instruments.items():
        print(f"  {role}: {identity}")


def run(
    campaign: CampaignPath,
    db: Db = DEFAULT_DB,
    simulate: Simulate = False,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Save all bus traffic.")] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run from a recording, with no instruments.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a wafer into a results database.

    Example: labauto run campaign.toml --db results.db --simulate
    """
    _print_summary(_run(campaign, db, simulate=simulate, record=record, replay=replay), as_json, database=db)


def _run(campaign: Path, db: str, **options: Any) -> "Summary":
    from labauto.campaign.runner import run_campaign

    from .progress import ProgressBar

    with ProgressBar() as bar:
        return run_campaign(campaign, db, progress=bar.show, operator=bar, **options)


def _print_summary(summary: "Summary", as_json: bool, **paths: str) -> None:
    for outcome in summary.devices:
        for warning in outcome.warnings:
            warn(f"die {outcome.die}, {outcome.device}: {warning}")
    if as_json:
        print_json(asdict(summary) | paths)
        return
    dead = sum(outcome.dead for outcome in summary.devices)
    print(
        f"{'Simulated' if summary.simulated else 'Measured'} {len(summary.devices)} devices, {dead} of them dead, "
        f"in {timedelta(seconds=round(summary.bench_time))} of bench time."
    )
    for outcome in (outcome for outcome in summary.devices if outcome.error):
        print(f"  die {outcome.die}, {outcome.device}{' is dead' if outcome.dead else ''}: {outcome.error}")
    for name, path in paths.items():
        print(f"{name.capitalize()}: {path}")

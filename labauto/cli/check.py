"""`labauto check`."""

import sys
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from .output import AsJson, counted, print_json


def check(
    campaign: Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try each instrument, with its output off. Live outputs come down.")
    ] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Connect to a twin of each instrument.")] = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the transcript goes, if not to check-N.jsonl beside the campaign."),
    ] = None,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="Connect to a transcript.")] = None,
    as_json: AsJson = False,
) -> None:
    """Validate a campaign, its bench and its limits. No bias is applied, and nothing moves.

    Example: labauto check campaign.toml --connect
    """
    from labauto.contracts.check import check_campaign

    if connect and not record and not replay:
        folder = campaign if campaign.is_dir() else campaign.parent
        record = next(path for n in count(1) if not (path := folder / f"check-{n}.jsonl").exists())
    is_new = record is not None and not record.exists()
    try:
        plan = check_campaign(campaign, connect=connect, simulate=simulate, record=record, replay=replay)
    except Exception:
        if record and is_new and record.exists():
            print(f"The transcript, for a bug report, is {record}", file=sys.stderr)
        raise
    if as_json:
        print_json(asdict(plan) | {"transcript": record and str(record)})
        return
    steps = ", ".join(plan.steps + plan.extractions) or "nothing"
    print(f"{campaign} is valid: {counted(plan.devices, 'device')}, each through {steps}.")
    for role, identity in plan.instruments.items():
        print(f"  {role}: {identity} (checks passed: {len(plan.checks[role])})")
    if record:
        print(f"Transcript: {record}")

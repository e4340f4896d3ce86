"""`labauto selftest`."""

import sys
from collections import Counter
from dataclasses import asdict
from itertools import count
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from .output import AsJson, print_json

if TYPE_CHECKING:
    from labauto.selftest.checklist import SelfTestReport


def selftest(
    bench: Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file, or a campaign that names it.")],
    resistor: Annotated[str, typer.Option(metavar="OHMS", help="The value of your known resistor.")] = "50 ohm",
    max_leakage: Annotated[str, typer.Option(metavar="CURRENT", help="What a cable may leak at 1 V.")] = "100 nA",
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="PART", help="Leave out the resistor, short, diode, thru or prober. May be repeated."),
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use twins, and a simulated operator.")] = False,
    plant: Annotated[
        list[str] | None, typer.Option(metavar="FAULT", help="With --simulate: a fault to find. May be repeated.")
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the transcript goes, if not to selftest-N.jsonl beside the bench."),
    ] = None,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="Run from a transcript.")] = None,
    as_json: AsJson = False,
) -> None:
    """Try a bench's cables, SMUs, VNA ports and prober on known standards, before the first device.

    Example: labauto selftest bench.toml --resistor "100 ohm" --without diode
    """
    from labauto.selftest.run import run_selftest

    if not (record or replay or simulate):
        names = (bench.parent / f"selftest-{n}.jsonl" for n in count(1))
        record = next(path for path in names if not path.exists())
    is_new = record is not None and not record.exists()
    try:
        report = run_selftest(
            bench,
            resistor=resistor,
            max_leakage=max_leakage,
            without=without or (),
            simulate=simulate,
            simulation={"wiring": plant} if plant else None,
            record=record,
            replay=replay,
        )
    except Exception:
        if record and is_new and record.exists():
            print(f"The transcript, for a bug report, is {record}", file=sys.stderr)
        raise
    if as_json:
        verdict = {"passed": report.passed, "faults": report.faults}
        print_json(verdict | asdict(report) | {"transcript": record and str(record)})
    else:
        _print_report(report)
        if record:
            print(f"Transcript: {record}")
    if not report.passed:
        raise typer.Exit(1)


def _print_report(report: "SelfTestReport") -> None:
    width = max(len(outcome.check) for outcome in report.checks)
    for outcome in report.checks:
        status = "FAILED" if outcome.fault else outcome.status
        print(f"{status:11}  {outcome.check:{width}}  {outcome.detail}")
    faults = [outcome.fault for outcome in report.checks if outcome.fault]
    for fault in dict.fromkeys(faults):
        print(f"\nProbable fault: {fault.name}")
        for text in (fault.cause, fault.remedy):
            print(fill(text, 100, initial_indent="  ", subsequent_indent="  "))
    counts = Counter(outcome.status for outcome in report.checks)
    bench = "The simulated bench" if report.simulated else "The bench"
    verdict = "passed" if report.passed else "FAILED"
    print(
        f"\n{bench} has {verdict}: {counts['passed']} checks passed, {counts['failed']} failed, "
        f"{counts['not checked']} not checked."
    )

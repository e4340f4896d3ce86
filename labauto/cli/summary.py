"""Printing how a campaign went."""

import re
from collections import defaultdict
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING

from .output import counted, print_json, print_table, warn

if TYPE_CHECKING:
    from labauto.campaign.summary import Summary

_NUMBER = re.compile(r"-?\d[\d.]*(?:e[-+]\d+)?")
_MOST_ACTIVITIES = 3


def print_summary(summary: "Summary", as_json: bool, **paths: str) -> None:
    for outcome in summary.devices:
        for warning in outcome.warnings:
            warn(f"die {outcome.die}, {outcome.device}: {warning}")
        for stress in outcome.interrupted_stress:
            warn(
                f"die {outcome.die}, {outcome.device}: {stress} was cut short, and is not started again "
                "unless you give `labauto resume --repeat-stress` (or, for a `stress` step, --continue-stress)"
            )
    for harm in summary.damage:
        warn(f"this rehearsal destroyed {harm}; lower the limits before a real run")
    if as_json:
        print_json(asdict(summary) | paths)
        return
    _print_devices(summary)
    _print_steps(summary)
    _print_largest_times(summary)
    _print_limits(summary)
    for name, path in paths.items():
        print(f"{name.capitalize()}: {path}")


def print_time_spent(summary: "Summary") -> None:
    """A table of what a rehearsal's bench time went on."""
    rows = [
        [activity, f"{seconds:.1f} s", f"{100 * seconds / summary.bench_time:.0f} %"]
        for activity, seconds in summary.time_spent.items()
    ]
    print_table(["spent on", "time", "share"], rows)


def _print_largest_times(summary: "Summary") -> None:
    if not (summary.time_spent and summary.bench_time):
        return
    largest = list(summary.time_spent.items())[:_MOST_ACTIVITIES]
    shares = [f"{activity} {100 * seconds / summary.bench_time:.0f} %" for activity, seconds in largest]
    print(f"Most time went on: {', '.join(shares)}.")
    print("To see which setting would save the most, give the campaign file to `labauto timing`.")


def _print_devices(summary: "Summary") -> None:
    dead = sum(outcome.dead for outcome in summary.devices)
    time = f", in {_duration(summary.bench_time)} of bench time" if summary.bench_time else "; nothing is left to do"
    verb = "Simulated" if summary.simulated else "Measured"
    print(f"{verb} {counted(len(summary.devices), 'device')}, {dead} of them dead{time}.")
    for outcome in (outcome for outcome in summary.devices if outcome.error):
        binned = "" if outcome.bin in (None, "good") else f" is {outcome.bin}"
        print(f"  die {outcome.die}, {outcome.device}{binned}: {outcome.error}")


def _print_steps(summary: "Summary") -> None:
    if summary.steps:
        print()
        times = [
            [s.step, s.sequence, s.runs, f"{s.bench_time / s.runs:.1f} s", _duration(s.bench_time)]
            for s in summary.steps
        ]
        print_table(["step", "sequence", "runs", "each", "in all"], times)
        print()


def _print_limits(summary: "Summary") -> None:
    """A step's limits that differ only in their numbers, as those of a family of curves do, share a line."""
    from labauto.bench.kinds import tell_flags

    alike = defaultdict(list)
    for hit in summary.limits:
        alike[hit.step, hit.kind, _NUMBER.sub("", hit.limit)].append(hit)
    for hit, *others in alike.values():
        limit = tell_flags([hit.limit], hit.kind).replace("_", " ") if hit.limit.isidentifier() else hit.limit
        limit += f" (and {len(others)} more like it)" * bool(others)
        print(f"Limit in {hit.step} {hit.sequence}, on {hit.devices} of the devices (first {hit.first}): {limit}")


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))

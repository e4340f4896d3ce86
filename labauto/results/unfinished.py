"""What devices still lack: the steps that their campaign planned for them, and has not done."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, select

from labauto.selection import Selection

from . import schema
from .filters import Condition, Filter

_run = schema.run.c
_campaign = schema.campaign.c
_JUDGED_IN_0_2_0 = "population_screening"
"""The plans of that release do not say which steps judge a whole wafer."""


def lacking_steps(connection: Connection, conditions: Sequence[Condition]) -> dict[int, list[tuple[str, float]]]:
    """For each device that its last campaign began and did not finish: the sequences to come, with their temperatures.

    The `conditions` are on devices, runs and campaigns, and choose the runs that count.
    """
    plans = _unfinished_plans(connection)
    if not plans:
        return {}
    log = select(*_run["campaign_id", "step", "temperature", "status", "verdict", "excluded"], schema.device)
    log = log.select_from(schema.run.join(schema.campaign).join(schema.device)).where(*conditions)
    by_device: dict[int, list[Any]] = defaultdict(list)
    for run in connection.execute(log.order_by(_campaign.entered, _run.id)).mappings():
        by_device[run["id"]].append(run)
    lacking = {}
    for device_id, runs in by_device.items():
        kept = [run for run in runs if not run["excluded"]]
        last = (kept or runs)[-1]["campaign_id"]  # a campaign whose runs are all excluded gives way to the one before
        runs = [run for run in runs if run["campaign_id"] == last]
        if last in plans and not any(run["verdict"] for run in runs):
            lacking[device_id] = _to_come(plans[last], runs)
    return {device_id: steps for device_id, steps in lacking.items() if steps}


def awaited_devices(connection: Connection, where: Filter) -> set[int]:
    """The devices that an unfinished campaign has still to come to, at a temperature that the filter takes.

    Those that it has binned are among them, and so are the devices of its wafer that have no run at all.
    """
    chosen = Selection(temperature=where.given.get("temperature"))
    device = schema.device.c
    awaited: set[int] = set()
    for campaign_id, plan in _unfinished_plans(connection, *where.campaigns).items():
        temperatures = {each for each in plan["chuck"]["temperatures"] if chosen.takes("temperature", each)}
        if not temperatures:
            continue
        own = [_run.campaign_id == campaign_id, ~_run.excluded]
        for device_id, steps in lacking_steps(connection, own).items():
            if any(temperature in temperatures for _, temperature in steps):
                awaited.add(device_id)
        awaited.update(connection.scalars(select(_run.device_id).where(*own, _run.verdict.is_not(None))))
        untouched = select(device.id).where(~select(_run.id).where(_run.device_id == device.id).exists())
        wafers = select(device.lot, device.wafer).join(schema.run).where(*own).distinct()
        for lot, wafer in connection.execute(wafers).all():
            awaited.update(connection.scalars(untouched.filter_by(lot=lot, wafer=wafer)))
    return awaited


def _unfinished_plans(connection: Connection, *conditions: Condition) -> dict[int, Any]:
    """The plan of each unfinished campaign, by its id. A script's session and an import have no mode, and no steps."""
    found = select(*_campaign["id", "mode", "plan"]).filter_by(finished=None).where(*conditions)
    return {campaign.id: campaign.plan for campaign in connection.execute(found) if campaign.mode}


def _to_come(plan: Mapping[str, Any], runs: Sequence[Mapping[str, Any]]) -> list[tuple[str, float]]:
    """Each run has the columns of its device too."""
    dealt_with = {(run["step"], run["temperature"]) for run in runs if run["status"] in ("done", "skipped")}
    lacking = []
    last: Any = None
    for temperature in plan["chuck"]["temperatures"]:
        for number, step in enumerate(plan["steps"], 1):
            if not _takes(step["select"], runs[0], temperature):
                continue
            last = step
            if (number, temperature) not in dealt_with:
                lacking.append((step["sequence"], temperature))
    if not lacking and last and last.get("judges", last["sequence"] == _JUDGED_IN_0_2_0):
        return [(f"the verdict of {last['sequence']}", runs[-1]["temperature"])]
    return lacking


def _takes(table: Mapping[str, Any], device: Mapping[str, Any], temperature: float) -> bool:
    """Whether a step's `[steps.select]`, as a plan keeps it, takes this device."""
    die = [device["die_x"], device["die_y"]]
    if die in table["exclude"]:
        return False
    if table["region"]:
        for place, ends in zip(die, zip(*table["region"], strict=True), strict=True):
            if not min(ends) <= place <= max(ends):
                return False
    if not Selection(temperature=table["temperature"] or None).takes("temperature", temperature):
        return False
    for key, wanted in table.items():
        filter_name = {"name": "device", "kind": "device_kind"}.get(key, key)
        if wanted and key in device and not Selection.of({filter_name: wanted}).takes(filter_name, device[key]):
            return False
    return True

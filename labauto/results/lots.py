"""Yield and statistics, for each wafer or each lot. Devices of different names are never counted together."""

from collections.abc import Sequence
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection, select

from labauto import plugins
from labauto.errors import InputError

from . import questions, schema
from .filters import Filter, of_devices
from .ordering import in_order
from .questions import Wanted
from .unfinished import awaited_devices, lacking_steps

CONDITION = ["name", "kind", "temperature", "vds", "vgs", "vbs", "jd", "frequency", "nth"]
"""Results of different devices can be compared where these are the same."""

FATES = ("good", "dead", "rejected", "out_of_limits", "no_value", "unfinished", "unjudged")
UNTESTED = ("unfinished", "unjudged")

_BIAS = ("vgs", "vds", "vbs", "jd")
AT_A_POINT = (*_BIAS, "frequency")
"""The filters that choose among one device's results."""

_run = schema.run.c
_device = schema.device.c


def comparable(results: pd.DataFrame) -> pd.DataFrame:
    """Keep the finite results, and fill in their `CONDITION`, by which those of different devices are compared.

    A voltage is no condition where it follows from the device, as Vgs does at a servoed current or at a threshold.
    `nth` numbers those results of one device that are alike in all else.
    """
    found: pd.DataFrame = results[np.isfinite(results["value"]) & results["device_id"].notna()]
    found = found.round({"vgs": 3, "vds": 3, "vbs": 3})
    found["vgs"] = found["vgs"].where(found["jd"].isna())
    _blank_swept_voltages(found)
    for voltage in ("vgs", "vds"):
        other_conditions = [name for name in CONDITION if name not in (voltage, "nth")]
        wafer = found.groupby(["lot", "wafer", "device", *other_conditions], dropna=False)
        count = wafer["device_id"].transform("size")
        once_for_each_device = wafer["device_id"].transform("nunique") == count
        differs_between_devices = wafer[voltage].transform("nunique") > np.maximum(count / 2, 1)
        found[voltage] = found[voltage].mask(once_for_each_device & differs_between_devices)
    return found.assign(nth=found.groupby(["device_id", *CONDITION[:-1]], dropna=False).cumcount() + 1)


def _blank_swept_voltages(results: pd.DataFrame) -> None:
    """A curve's figures hold at the voltage that it held, whatever point of it they are stored with.

    Only its kind of extraction knows which that is.
    """
    installed = plugins.installed("extraction")
    groups: dict[Any, Any] = results.groupby(["kind", "name"]).indices
    for (kind, name), rows in groups.items():
        held = ("vgs", "vds")
        with suppress(KeyError, ImportError, AttributeError):  # a sequence's results, or those of a kind that is gone
            held = installed[kind].load().view.held_voltages(name)
        for voltage in {"vgs", "vds"} - set(held):
            results.loc[results.index[rows], voltage] = nan


def statistics(connection: Connection, wanted: Sequence[Wanted], by: str, where: Filter) -> pd.DataFrame:
    """Give the median and the spread of results. Dead and rejected devices are left out, unless a bin is asked for."""
    found = questions.warn_if_outdated(questions.results(connection, wanted, where))
    if "bin" not in where.given:
        found = found[~found["device_id"].isin(list(_set_aside(connection, where)))]
    found = comparable(found)
    values = found.groupby([*_groups(by), *CONDITION, "unit"], dropna=False)["value"]
    table = values.agg(["count", "median", "mean", "std", "min", "max"]).reset_index()
    return in_order(table).assign(simulated=where.simulated)


def yields(connection: Connection, limits: Sequence[Wanted], by: str, where: Filter) -> pd.DataFrame:
    """Count the devices that had each of the `FATES`. The `UNTESTED` do not count for the yield.

    `at_least` and `at_most` are what the yield can come to, once the unfinished devices are finished.
    """
    found = fates(connection, limits, where)
    groups = _groups(by)
    table = found.assign(**{fate: found["fate"] == fate for fate in FATES}).groupby(groups)[list(FATES)].sum()
    table.insert(0, "tested", table.sum(axis=1) - table[list(UNTESTED)].sum(axis=1))
    table.insert(1, "yield", table["good"] / table["tested"].replace(0, nan))
    table.loc[(table["good"] == 0) & (table["unfinished"] > 0), "yield"] = nan  # only failures are known so far
    planned = (table["tested"] + table["unfinished"]).replace(0, nan)
    table["at_least"] = table["good"] / planned
    table["at_most"] = (table["good"] + table["unfinished"]) / planned
    return in_order(table.reset_index()).assign(simulated=where.simulated)


def fates(connection: Connection, limits: Sequence[Wanted], where: Filter) -> pd.DataFrame:
    """List the devices, each with its `fate`. A filter on bias or frequency chooses the results that are judged."""
    bare_names = [each.name for each in limits if not each.sign]
    if bare_names:
        raise InputError(f"'{bare_names[0]}' is no limit; write one as in \"ft > 100 GHz\"")
    if not limits and (where.points or where.frequency):
        raise InputError('a bias or a frequency says where a limit must hold; give one, such as "ft > 100 GHz"')
    unbiased = Filter(connection, where.given | dict.fromkeys(AT_A_POINT))
    devices = _counted_devices(connection, unbiased).set_index("id")
    log = select(_run.device_id, _run.status, _run.sequence, _run.temperature, _run.excluded)
    log = log.join(schema.campaign).join(schema.device).where(*of_devices(unbiased), *where.campaigns)
    runs = connection.execute(log.where(_run.status != "skipped").order_by(schema.campaign.c.entered, _run.id)).all()
    last_status = {run.device_id: run.status for run in runs if not run.excluded}
    measured = {run.device_id for run in runs if run.sequence != schema.IMPORT}
    unfinished = set(lacking_steps(connection, [*of_devices(unbiased), *where.campaigns]))
    kept = {(run.device_id, run.sequence, run.temperature) for run in runs if run.status == "done" and not run.excluded}
    for run in runs:
        if run.excluded and (run.device_id, run.sequence, run.temperature) not in kept:
            unfinished.add(run.device_id)
    set_aside = _set_aside(connection, where)
    judged = [_judge(connection, name, limits, where, unbiased) for name in {each.name for each in limits}]

    def fate(device_id: int, bin: str | None) -> str:
        if device_id in set_aside:
            return "dead" if set_aside[device_id] == "dead" else "rejected"
        if last_status.get(device_id) != "done" or device_id in unfinished:
            return "unfinished"
        if not limits and device_id not in measured and not isinstance(bin, str):
            return "unjudged"
        verdicts = [each.get(device_id) for each in judged]
        if False in verdicts:
            return "out_of_limits"
        if None in verdicts:
            return "no_value"
        return "good"

    return devices.assign(fate=list(map(fate, devices.index, devices["bin"]))).reset_index()


def _counted_devices(connection: Connection, where: Filter) -> pd.DataFrame:
    """A temperature or a campaign takes the devices that have such runs, and those whose turn has not come."""
    devices = questions.devices(connection, where)
    of_any_run = Filter(connection, where.given | {"temperature": None, "campaign": None})
    if not where.runs or of_any_run.runs:
        return devices
    counted = set(devices["id"]) | awaited_devices(connection, where)
    every = questions.devices(connection, of_any_run)
    return every[every["id"].isin(counted)]


def _set_aside(connection: Connection, where: Filter) -> dict[int, str]:
    """Return the dead and rejected devices, with their bins.

    A bin that the user named counts if a run rejected the device into it. The verdict of an excluded run does not.
    """
    if where.campaigns:
        verdicts = select(_run.device_id, _run.verdict).join(schema.campaign).where(*where.campaigns)
        verdicts = verdicts.where(_run.verdict.is_not(None), ~_run.excluded).order_by(_run.id)
        return dict(map(tuple, connection.execute(verdicts)))
    binned_by = select(_run.id).where(_run.device_id == _device.id, _run.verdict == _device.bin)
    is_upheld = binned_by.where(~_run.excluded).exists()
    is_binned_otherwise = _device.bin.in_(["dead", "rejected"]) & ~binned_by.exists()
    return dict(map(tuple, connection.execute(select(_device.id, _device.bin).where(is_upheld | is_binned_otherwise))))


def _judge(
    connection: Connection, name: str, limits: Sequence[Wanted], where: Filter, unbiased: Filter
) -> dict[int, bool]:
    """For each device: whether, at each of its temperatures, some value of that name is within all its limits."""
    found = questions.results(connection, [Wanted(name)], unbiased)
    ignored: list[str] = []
    if found["n"].isna().all():  # it belongs to the whole device and not to a bias, as Rs does
        ignored += _BIAS
    if found["frequency"].isna().all():
        ignored.append("frequency")
    found = questions.results(connection, [Wanted(name)], Filter(connection, where.given | dict.fromkeys(ignored)))
    found = questions.warn_if_outdated(found).dropna(subset=["value", "device_id"])
    met = np.all([each.holds(found["value"]) for each in limits if each.name == name], axis=0)
    verdicts = found.assign(met=met).groupby(["device_id", "temperature"])["met"].any().groupby("device_id").all()
    return dict(zip(map(int, verdicts.index), map(bool, verdicts), strict=True))


def _groups(by: str) -> list[str]:
    if by == "wafer":
        return ["lot", "wafer", "device"]
    if by == "lot":
        return ["lot", "device"]
    raise InputError(f"by: give wafer or lot, and not '{by}'")

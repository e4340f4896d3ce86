"""All of a report but the pages of its devices. It reads no trace, and the results of one wafer at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import nan
from typing import Any

from sqlalchemy import Connection, Label, Select, func, select

from labauto.readings import AMBIENT
from labauto.results import lots, questions, schema
from labauto.results.database import Database, Row, checked_filter, snapshot
from labauto.results.filters import Filter
from labauto.results.ordering import natural_order
from labauto.results.outdated import outdated_extractions
from labauto.results.result_table import annotations_by_device
from labauto.results.status import statuses
from labauto.results.unfinished import lacking_steps

from .bench_view import bench_tables
from .records import extractions_among, key_of, lack_of, problem_of, read_families
from .views import Views
from .wafer_view import wafer_view

_run = schema.run.c
_extraction = schema.extraction.c
_point = schema.point.c
_KIND = ["lot", "wafer", "device"]
_NOT_MAPPED = (*_KIND, "die_x", "die_y", "uncertainty", "method", "simulated", "extraction_id")
_LOGGED = ("device_id", "campaign_id", "temperature", "step", "sequence", "status", "verdict", "error", "excluded")


def read_overview(database: Database, filters: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What page.html needs. Measured wafers come first, and are never counted with simulated ones."""
    views = Views()
    campaigns = statuses(database, every=True)
    with snapshot(database) as connection:
        where = checked_filter(connection, dict(filters or {}))
        wafers = []
        for simulated in [where.simulated] if "simulated" in where.given else [False, True]:
            wafers += _wafers(database, views, connection, where.given | {"simulated": simulated})
        devices = {device["id"] for wafer in wafers for device in wafer["devices"]}
        if where.given:
            runs = select(_run.campaign_id, _run.device_id).join(schema.campaign).where(*where.runs).distinct()
            chosen = {campaign for campaign, device in connection.execute(runs) if device in devices}
            campaigns = [campaign for campaign in campaigns if campaign.id in chosen]
        bench, events = bench_tables(database, views, campaigns)
        last_of_wafer = {(each.lot, each.wafer, each.simulated, each.campaign): each for each in campaigns}
        return {
            "wafers": wafers,
            "yields": list(_yields(wafers)),
            "heated": any(wafer["temperature"] != AMBIENT for wafer in wafers),
            "families": read_families(database, views, devices, where.runs),
            "bench": bench,
            "events": events,
            "unfinished": [each for each in last_of_wafer.values() if each.state != "finished"],
            "filters": where.given,
            "among": where.runs,
        }


def _wafers(database: Database, views: Views, connection: Connection, filters: Row) -> list[Row]:
    """One for each lot, wafer, name of device and temperature. Its `view` reads its results only once it is called."""
    where = Filter(connection, filters | dict.fromkeys(lots.AT_A_POINT))
    devices = lots.fates(connection, [], where)
    if devices.empty:
        return []
    devices = devices.astype(object).where(devices.notna(), None)
    devices = devices.sort_values(["die_y", "die_x"], ascending=[False, True])
    log = select(*_run[_LOGGED], _run.started).join(schema.campaign).where(*where.runs)
    runs = _by_device(connection, log.order_by(schema.campaign.c.entered, _run.id))
    about = _extraction["id", "device_id", "temperature", "kind", "error"]
    extractions = _by_device(connection, extractions_among(where.runs, *about, _time_of_measuring()))
    lacking = lacking_steps(connection, [*where.devices, *where.campaigns])
    outdated = set() if where.runs else outdated_extractions(connection, where.devices)
    annotations = annotations_by_device(connection)

    def listed(device: Row, temperature: float) -> Row:
        own = runs[device["id"]]
        here = [run for run in own if run["temperature"] == temperature and not run["excluded"]]
        tried = [each for each in extractions[device["id"]] if each["temperature"] == temperature]
        latest = {each["kind"]: each["id"] for each in tried if not each["error"]}
        dated = [each for each in tried if each["measured"] and not each["error"]]
        to_come = lacking.get(device["id"], [])
        is_partly_measured = any(kelvin == temperature for _, kelvin in to_come)
        return {name: device[name] for name in ("id", "die_x", "die_y", "bin", "fate")} | {
            "key": key_of(device, temperature),
            "problem": problem_of(device, temperature, own, tried) or lack_of(to_come),
            "unfinished": bool(to_come),
            "measured": bool(here) and not is_partly_measured,
            "begun": bool(here) and is_partly_measured,
            "modelled": any(views.of(kind).counts_as_modelled for kind in latest),
            "outdated": not outdated.isdisjoint(latest.values()),
            "time": f"{here[-1]['started']:%Y-%m-%d %H:%M:%S}" if here else None,
            "times": {each["kind"]: f"{each['measured']:%Y-%m-%d %H:%M:%S}" for each in dated},
        }

    wafers = []
    for _, found in devices.groupby(_KIND):
        alike: list[Any] = found.to_dict("records")
        temperatures = {run["temperature"] for device in alike for run in runs[device["id"]]}
        if not temperatures and not where.runs:
            temperatures = {AMBIENT}
        for kelvin in sorted(temperatures):
            wafer = alike[0] | {"temperature": kelvin, "devices": [listed(device, kelvin) for device in alike]}
            wafer["annotations"] = _shared([annotations[device["id"]] for device in alike])
            wafers.append(wafer | {"view": partial(_view, database, views, wafer, filters)})
    return sorted(wafers, key=lambda wafer: [natural_order(wafer[name].casefold()) for name in _KIND])


def _time_of_measuring() -> Label[Any]:
    """When the last of the runs that an extraction read began. Its device may have later runs."""
    read = schema.extraction_run
    found = select(func.max(_run.started)).select_from(read.join(schema.run))
    return found.where(read.c.extraction_id == _extraction.id).scalar_subquery().label("measured")


def _shared(annotations: Sequence[Sequence[Any]]) -> list[Any]:
    """The notes, tags and attributes that all the devices have."""
    texts = [{(row.what, row.name, row.value) for row in own} for own in annotations]
    return [row for row in annotations[0] if all((row.what, row.name, row.value) in own for own in texts)]


def _view(database: Database, views: Views, wafer: Row, filters: Row) -> dict[str, Any]:
    """The results of one wafer, without those of its dead and rejected devices."""
    kept = {device["id"] for device in wafer["devices"] if device["fate"] not in ("dead", "rejected")}
    place = {key: wafer[key] for key in (*_KIND, "temperature", "simulated")}
    with snapshot(database) as connection:
        found = questions.results(connection, [], Filter(connection, filters | place), without=_NOT_MAPPED)
        found = found[found["device_id"].isin(kept) & (found["temperature"] == wafer["temperature"])]
        found = lots.comparable(found.assign(gate=found["vgs"], **dict.fromkeys(_KIND, 0)))  # all are of one wafer
        currents = {} if len(found) else _largest_currents(connection, kept, wafer["temperature"])
    return place | wafer_view(wafer["devices"], found, currents, views)


def _by_device(connection: Connection, statement: Select[Any]) -> dict[int, list[Row]]:
    found = defaultdict(list)
    for row in connection.execute(statement).mappings():
        found[row["device_id"]].append(dict(row))
    return found


def _largest_currents(connection: Connection, devices: set[int], temperature: float) -> dict[int, float]:
    found = select(_run.device_id, func.max(func.abs(_point.ids))).join(schema.point).group_by(_run.device_id)
    found = found.where(_run.temperature == temperature, _run.status == "done", _run.device_id.in_(devices))
    found = found.where(_point.flags == "", _point.structure.is_(None), ~_run.excluded)
    return {device_id: nan if ids is None else ids for device_id, ids in connection.execute(found)}


def _yields(wafers: Sequence[Row]) -> Iterator[Row]:
    """A row for each wafer, with a link to its first page, and one for each lot that has several."""
    by_lot: dict[tuple[str, str, bool], dict[str | None, list[Row]]] = defaultdict(dict)
    for wafer in wafers:
        by_lot[wafer["lot"], wafer["device"], wafer["simulated"]].setdefault(wafer["wafer"], wafer["devices"])
    for (lot, name, simulated), found in by_lot.items():
        if len(found) > 1:
            found[None] = [device for devices in found.values() for device in devices]
        for label, devices in found.items():
            counts = {fate: sum(device["fate"] == fate for device in devices) for fate in lots.FATES}
            first = max(devices, key=lambda device: (device["modelled"], device["measured"]))
            about = {"lot": lot, "wafer": label, "device": name, "simulated": simulated, "key": first["key"]}
            tested = len(devices) - sum(counts[fate] for fate in lots.UNTESTED)
            yield about | counts | {"tested": tested, "text": _yield_text(counts["good"], tested, counts["unfinished"])}


def _yield_text(good: int, tested: int, unfinished: int) -> str:
    """Failures are known early and good devices late, so an unfinished wafer has only a range."""
    if not tested:
        return "not known" if unfinished else "not judged"
    if unfinished:
        planned = tested + unfinished
        return f"{100 * good / planned:.0f} to {100 * (good + unfinished) / planned:.0f} %"
    return f"{100 * good / tested:.1f} %"

"""The results as one table for a spreadsheet or a statistics program: long, or with a row for each device."""

from collections import defaultdict
from typing import Any

import pandas as pd
from sqlalchemy import Connection, select

from labauto.units import show

from . import lots, questions, schema
from .filters import Filter, of_devices
from .ordering import in_order

_ROW = ["device_id", "temperature"]
_COLUMN = [name for name in lots.CONDITION if name != "temperature"]
_UNITS = {"temperature": "K", "unit_width": "m", "gate_length": "m", "width": "m"}


def long_table(connection: Connection, results: pd.DataFrame, where: Filter) -> pd.DataFrame:
    """The results as they are, each with its device's size, bin, tags, notes and attributes."""
    devices = _devices(connection, where, reserved=list(results.columns))
    more = [name for name in devices.columns if name not in results.columns]
    return results.join(devices[more], on="device_id")


def wide_table(connection: Connection, results: pd.DataFrame, where: Filter) -> pd.DataFrame:
    """One row for each device and temperature, and a column for each result at each bias, in SI units.

    A device without results, such as a dead one, has its rows too.
    """
    found = lots.comparable(results)
    columns = found.groupby([*_COLUMN, "unit"], dropna=False)
    conditions = [dict(zip([*_COLUMN, "unit"], key, strict=True)) for key in columns.size().index]
    kinds = found.groupby("name")["kind"].nunique()
    values = found.assign(column=columns.ngroup()).pivot(index=_ROW, columns="column", values="value")
    values.columns = pd.Index([_heading(at, kinds[at["name"]] > 1) for at in conditions])

    runs = select(*schema.run.c["device_id", "temperature"]).join(schema.campaign).join(schema.device)
    table = questions.frame(connection, runs.where(*of_devices(where), *where.runs).distinct())
    devices = _devices(connection, where, reserved=[*_ROW, "outdated"])
    table = devices.reset_index(names="device_id").merge(table, how="left", on="device_id")
    table = in_order(table, ["lot", "wafer", "die_x", "die_y", "device", "temperature"])
    outdated = set(found.loc[found["outdated"], _ROW].itertuples(index=False, name=None))
    table["outdated"] = [key in outdated for key in table[_ROW].itertuples(index=False, name=None)]
    if len(found):
        table = table.join(values, on=_ROW)
    table.insert(6, "temperature", table.pop("temperature"))
    return table.drop(columns="device_id").rename(columns={name: f"{name} ({unit})" for name, unit in _UNITS.items()})


def annotations_by_device(connection: Connection) -> dict[int, list[Any]]:
    """Each device's notes, tags and attributes, as rows of the table `change`."""
    change = schema.change.c
    found = select(schema.change).filter_by(holds=True).where(change.value.is_not(None), change.what != "rename")
    by_device = defaultdict(list)
    for row in connection.execute(found.where(change.device_id.is_not(None)).order_by(change.entered, change.id)):
        by_device[row.device_id].append(row)
    return by_device


def annotation_columns(connection: Connection, devices: pd.DataFrame, reserved: list[str]) -> pd.DataFrame:
    """The columns `tags` and `notes`, and one for each attribute, for these devices by their ids."""
    by_device = annotations_by_device(connection)
    cells: dict[int, dict[str, Any]] = {}
    for device_id in devices.index.intersection(pd.Index(list(by_device))):
        own: dict[str, Any] = {}
        for row in by_device[device_id]:
            if row.what == "attribute":
                is_taken = row.name in (*reserved, *devices.columns, "tags", "notes")
                own[f"{row.name}_attribute" if is_taken else row.name] = row.value if row.number is None else row.number
            elif f"{row.what}s" in own:
                own[f"{row.what}s"] += f"; {row.name}"
            else:
                own[f"{row.what}s"] = row.name
        cells[device_id] = own
    return pd.DataFrame.from_dict(cells, orient="index").reindex(devices.index)


def _devices(connection: Connection, where: Filter, reserved: list[str]) -> pd.DataFrame:
    unbiased = Filter(connection, where.given | dict.fromkeys(lots.AT_A_POINT))
    devices = lots.fates(connection, [], unbiased).set_index("id").rename(columns={"kind": "device_kind"})
    return devices.join(annotation_columns(connection, devices, reserved))


def _heading(at: dict[str, Any], with_kind: bool) -> str:
    """Such as `ft (Hz) at Vgs = -1 V, Vds = 5 V`."""
    heading = f"{at['kind']} {at['name']}" if with_kind else at["name"]
    if at["unit"]:
        heading += f" ({at['unit']})"
    place = bias_text(at)
    if place:
        heading += f" at {place}"
    return heading if at["nth"] == 1 else f"{heading}, no. {at['nth']}"


def bias_text(at: Any) -> str:
    """The bias and the frequency among a result's `lots.CONDITION`, in words."""
    told = {"jd": "JD = {:.10g} mA/mm", "vgs": "Vgs = {:g} V", "vds": "Vds = {:g} V", "vbs": "Vbs = {:g} V"}
    parts = [text.format(at[name]) for name, text in told.items() if pd.notna(at[name])]
    if pd.notna(at["frequency"]):
        parts.append(show(at["frequency"], "Hz", 9))
    return ", ".join(parts)

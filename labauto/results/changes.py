"""The log of what users change. Rows are only added, and the latest for one thing holds.

Names and exclusions are copied from the log into the tables of devices and runs, so that questions stay quick.
"""

import getpass
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from math import isfinite
from typing import Literal
from uuid import uuid4

from sqlalchemy import Connection, bindparam, func, insert, select, update

from labauto.errors import InputError

from . import schema

What = Literal["rename", "note", "tag", "attribute", "operator", "exclusion"]
NAME_COLUMNS = {"lot": "lot", "wafer": "wafer", "device": "name"}
"""What can be renamed, and its column in the table of devices."""

_change = schema.change.c
_THING = ("device_id", "run_id", "campaign_id", "what", "name")


@dataclass(frozen=True)
class Change:
    """One change to a device, a run or a campaign. A `value` of None takes back an earlier one."""

    what: What
    name: str
    value: str | None
    device_id: int | None = None
    run_id: int | None = None
    campaign_id: int | None = None
    previous: str | None = None


def record(connection: Connection, changes: Sequence[Change]) -> int:
    """Log these changes and carry them out. Return how many there were, less those that would change nothing."""
    holding = connection.execute(select(schema.change).filter_by(holds=True)).mappings()
    values = {tuple(row[key] for key in _THING): row["value"] for row in holding}
    now = datetime.now(UTC)
    last = connection.scalar(select(func.max(_change.entered))) or 0.0
    stamp = {"time": now.replace(tzinfo=None), "entered": max(now.timestamp(), last + 1e-3), "author": _author()}
    new = []
    for change in changes:
        previous = values.get(tuple(getattr(change, key) for key in _THING), change.previous)
        if change.value != previous:
            own = {"uuid": str(uuid4()), "previous": previous, "number": _number(change.value), "holds": True}
            new.append(vars(change) | stamp | own)
    if new:
        connection.execute(insert(schema.change), new)
        carry_out(connection)
    return len(new)


def carry_out(connection: Connection) -> None:
    """Bring the names and the exclusions into line with the log, as after a merge."""
    log = connection.execute(select(schema.change).order_by(_change.entered, _change.uuid)).mappings().all()
    if not log:
        return
    latest = {tuple(row[key] for key in _THING): row for row in log}
    holding = {row["id"] for row in latest.values()}
    replaced = [{"row": row["id"]} for row in log if row["holds"] and row["id"] not in holding]
    if replaced:
        connection.execute(update(schema.change).where(_change.id == bindparam("row")).values(holds=False), replaced)
    _rename(connection)
    _exclude(connection)


def _rename(connection: Connection) -> None:
    """Two devices may exchange their names, so each takes a name of its own on the way."""
    devices = {row["id"]: dict(row) for row in connection.execute(select(schema.device)).mappings()}
    renamed = set()
    for change in connection.execute(select(schema.change).filter_by(what="rename", holds=True)).mappings():
        device = devices[change["device_id"]]
        if device[NAME_COLUMNS[change["name"]]] != change["value"]:
            device[NAME_COLUMNS[change["name"]]] = change["value"]
            renamed.add(device["id"])
    places = set()
    for device in devices.values():
        place = "{lot} {wafer}, die ({die_x}, {die_y}), {name}".format(**device)
        identity = (place, device["lot"], device["wafer"], device["simulated"])
        if identity in places:
            raise InputError(f"two devices would be {place}; choose another name, or rename the other one first")
        places.add(identity)
    for device_id in renamed:
        connection.execute(update(schema.device).filter_by(id=device_id).values(name=str(uuid4())))
    for device_id in renamed:
        names = {column: devices[device_id][column] for column in NAME_COLUMNS.values()}
        connection.execute(update(schema.device).filter_by(id=device_id).values(names))


def _exclude(connection: Connection) -> None:
    """An extraction is excluded with any run that it read."""
    runs = select(_change.run_id).filter_by(what="exclusion", holds=True).where(_change.value.is_not(None))
    resting = select(schema.extraction_run.c.extraction_id).where(schema.extraction_run.c.run_id.in_(runs))
    for table, excluded in ((schema.run, runs), (schema.extraction, resting)):
        is_excluded = table.c.id.in_(excluded)
        connection.execute(update(table).where(is_excluded, ~table.c.excluded).values(excluded=True))
        connection.execute(update(table).where(~is_excluded, table.c.excluded).values(excluded=False))


def _number(text: str | None) -> float | None:
    """The number that a text is, if any. Python would also read a label such as `1_2`, as 12."""
    if text is None or "_" in text:
        return None
    with suppress(ValueError):
        number = float(text)
        if isfinite(number):
            return number
    return None


def _author() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # an account without a name, as in some containers
        return "unknown"

"""The devices, runs, points and results that a filter lets through, as pandas frames."""

import logging
import operator
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from sqlalchemy import Connection, Double, FromClause, Select, and_, false, func, or_, select

from labauto.errors import InputError, suggest
from labauto.readings import Series
from labauto.units import Kind, show

from . import schema
from .filters import JD, Condition, Filter, of_devices, with_points
from .ordering import in_order
from .outdated import outdated_extractions
from .points import StoredArray, arrays, point_of

if TYPE_CHECKING:
    import skrf

_log = logging.getLogger("labauto")
_device = schema.device.c
_run = schema.run.c
_point = schema.point.c
_campaign = schema.campaign.c
_trace = schema.trace.c
_PLACE = (_device.lot, _device.wafer, _device.die_x, _device.die_y, _device.name.label("device"))
_RUNS = schema.run.join(schema.campaign).outerjoin(schema.device)
_POINTS = _RUNS.join(schema.point)
_SIGNS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt, "≥": operator.ge, "≤": operator.le}
_PREFIXES = dict(zip("afpnuµμmkMGT", (-18, -15, -12, -9, -6, -6, -6, -3, 3, 6, 9, 12), strict=True)) | {"": 0}
_NUMBERS = ("channel_temperature", "jd", "frequency", "value", "uncertainty")


@dataclass(frozen=True)
class Wanted:
    """A result by its name, as in "ft", or by a limit on it, as in "ft > 100 GHz"."""

    name: str
    sign: str | None = None
    limit: float = 0.0

    def holds(self, value: Any) -> Any:
        """Test the limit on a column of SQL, or on a frame's values. Without a limit, every value passes."""
        if not self.sign:
            return True
        return _SIGNS[self.sign](value, self.limit)


def read_wanted(connection: Connection, texts: Sequence[str], where: Filter) -> list[Wanted]:
    """Read names and limits, such as "ft > 100 GHz". A name may be in any letter case, if only one result fits it."""
    asked = []
    for text in texts:
        parts = re.split(f"({'|'.join(_SIGNS)})", str(text), maxsplit=1)
        asked.append([part.strip() for part in parts])
    units = _stored_units(connection, {parts[0] for parts in asked}, where)
    wanted = []
    for written, *limit in asked:
        name = _stored_name(written, units)
        if limit:
            sign, value = limit
            wanted.append(Wanted(name, sign, _kind(units[name]).read(value)))
            _warn_if_unit_is_missing(connection, wanted[-1], value, units[name], where)
        else:
            wanted.append(Wanted(name))
    return wanted


def _warn_if_unit_is_missing(connection: Connection, limit: Wanted, written: str, unit: str, where: Filter) -> None:
    """A bare number is in SI units. One that is far from every stored value was probably meant with a prefix."""
    if not (unit and limit.limit and re.fullmatch(r"[-+\d.eE]+", written)):
        return
    size = func.abs(schema.result.c.value)
    stored = select(func.min(size), func.max(size)).select_from(schema.extraction.join(schema.result))
    stored = stored.outerjoin(schema.device).where(*where.devices, schema.result.c.name == limit.name, size > 0)
    low, high = connection.execute(stored).one()
    if low is not None and not low / 100 < abs(limit.limit) < 100 * high:
        meaning = f"'{limit.name} {limit.sign} {written}' means {written} {unit}"
        _log.warning("%s, and the values are from %s to %s; give the unit", meaning, show(low, unit), show(high, unit))


def _stored_units(connection: Connection, names: set[str], where: Filter) -> dict[str, str]:
    """Return the unit of each stored result. All results are searched only if the filter's devices lack a name."""
    if not names:
        return {}
    result = schema.result.c
    every = select(result.name, result.unit).distinct().order_by("name", "unit")
    theirs = every.select_from(schema.extraction.outerjoin(schema.device).join(schema.result))
    theirs = theirs.where(*where.devices, result.name.in_(names))
    units: dict[str, str] = dict(map(tuple, connection.execute(theirs)))
    if names - units.keys():
        units = dict(map(tuple, connection.execute(every)))
    return units


def _stored_name(written: str, units: dict[str, str]) -> str:
    if written in units:
        return written
    alike = [name for name in units if name.lower() == written.lower()]
    if len(alike) == 1:
        return alike[0]
    remedy = "nothing has been extracted yet, so run `labauto extract --store`"
    if units:
        remedy = suggest(written, units)
    raise InputError(f"there is no result '{written}'; {remedy}")


def devices(connection: Connection, where: Filter) -> pd.DataFrame:
    found = select(_device.id, *_PLACE, _device.fingers, _device.unit_width, _device.gate_length, _device.bin)
    found = found.add_columns(_device.simulated, _device.kind, _device.width)
    found = found.where(*of_devices(where.without_frequency()))
    return in_order(frame(connection, found.order_by(*_PLACE)))


def runs(connection: Connection, where: Filter) -> pd.DataFrame:
    """List the runs. This is the log, so unfinished and simulated ones are included by default."""
    count = select(func.count()).where(_point.run_id == _run.id).scalar_subquery().label("points")
    found = select(_run.id, _campaign.name.label("campaign"), *_PLACE, _run.sequence, _run.temperature, _run.status)
    found = found.add_columns(_campaign.simulated, count, _run.started, _run.error, _campaign.station)
    found = found.add_columns(_run.campaign_id, _run.excluded)
    conditions = [*where.devices, *where.runs, *with_points(where.without_frequency())]
    if "simulated" in where.given:
        conditions.append(_campaign.simulated == where.simulated)
    return frame(connection, found.select_from(_RUNS).where(*conditions).order_by(_run.id))


def points(connection: Connection, conditions: Sequence[Condition]) -> pd.DataFrame:
    """List the points, with a further column for each value that was logged."""
    view = schema.points.c
    found = select(*_PLACE, _run.sequence, *_point, view.channel_temperature, view.calibration_id, _campaign.simulated)
    source = _POINTS.join(schema.points, and_(view.run_id == _point.run_id, view.n == _point.n))
    numbers = frame(connection, found.select_from(source).where(*conditions).order_by(_point.run_id, _point.n))
    key = ["run_id", "n"]
    run_ids = numbers["run_id"].tolist() or [0]
    span = (min(run_ids), max(run_ids))
    for table, column in ((schema.point_value, "value"), (schema.point_text, "text")):
        if connection.scalar(select(table.c.n).where(table.c.run_id.between(*span)).limit(1)) is None:
            continue  # even an empty frame takes pandas some milliseconds
        logged = frame(connection, select(table).select_from(_POINTS.join(table)).where(*conditions))
        logged = logged[~logged["name"].isin(("vbs", "ibs"))].copy()  # the point's own columns have these
        if not logged.empty:
            logged["name"] = logged["name"].mask(logged["name"].isin(numbers.columns), logged["name"] + "_logged")
            numbers = numbers.join(logged.pivot(index=key, columns="name", values=column), on=key)
    labels = select(_run.id, _run.label).where(_run.id.between(*span), _run.label.is_not(None))
    label: pd.Series = numbers["run_id"].map(dict(map(tuple, connection.execute(labels))))
    if label.notna().any() and "label" not in numbers:
        numbers["label"] = label
    return numbers


def networks(connection: Connection, conditions: Sequence[Condition]) -> "list[skrf.Network]":
    """Return the points' S-parameters. Each network has its point's row in `params`."""
    import skrf

    found, stored = _with_array(connection, conditions, "s")
    columns = list(found.columns)
    params = [dict(zip(columns, row, strict=True)) for row in found.to_numpy(object).tolist()]
    made: dict[tuple[int, int], Any] = {(row["run_id"], row["n"]): row for row in params}
    axes: dict[int, Any] = {}
    for key, _, axis, s in stored:
        if id(axis) not in axes:  # traces with the same frequencies share one array
            axes[id(axis)] = skrf.Frequency.from_f(axis, unit="Hz")
        row = made[key]
        point = point_of([row[name] for name in schema.POINT_NUMBERS], row["flags"])
        structure = row["structure"] if isinstance(row["structure"], str) else None
        row |= vars(point) | {"structure": structure}
        made[key] = skrf.Network(frequency=axes[id(axis)], s=s, name=structure or str(point), params=row)
    return list(made.values())


def series(connection: Connection, conditions: Sequence[Condition], name: str) -> pd.DataFrame:
    """List the points that have a series of this name, with that series in a column."""
    found, stored = _with_array(connection, conditions, name)
    by_point = {key: Series(axis, values) for key, _, axis, values in stored}
    found[name] = pd.Series([by_point[key] for key in zip(found["run_id"], found["n"], strict=True)], dtype=object)
    return found


def results(
    connection: Connection, wanted: Sequence[Wanted], where: Filter, without: Collection[str] = ()
) -> pd.DataFrame:
    """List the wanted results that lie within all their limits. The voltages are those that were set, if known.

    They are each device's latest. With a filter on campaigns, they are the latest among those campaigns'.
    A wafer has 100,000 of them, so it is quicker `without` the columns that are not needed.
    """
    chooses_earlier = where.campaigns or where.given.get("excluded")
    view = results_among(where.runs if chooses_earlier else [], bool(where.given.get("excluded")))
    result = view.c
    bias = [func.coalesce(_point[f"{name}_set"], _point[name]).label(name) for name in ("vgs", "vds")]
    found = select(*_PLACE, _run.temperature, *bias, JD.label("jd"), _point.ids, result.frequency, result.name)
    found = found.add_columns(result.value, result.uncertainty, result.unit, result.kind, result.method)
    found = found.add_columns(_campaign.simulated, result.device_id, result.run_id, result.n, result.extraction_id)
    found = found.add_columns(func.coalesce(_point.vbs_set, _point.vbs).label("vbs"))
    source = (
        view.join(schema.run.join(schema.campaign), _run.id == result.run_id)
        .outerjoin(schema.device, _device.id == result.device_id)
        .outerjoin(schema.point, and_(_point.run_id == result.run_id, _point.n == result.n))
    )
    named = []
    for name in {each.name for each in wanted}:
        limits = [each.holds(result.value) for each in wanted if each.name == name]
        named.append(and_(result.name == name, *limits))
    conditions = [*where.devices, *where.runs, *where.points, *where.at_frequency(result.frequency), *where.sound()]
    if where.devices:  # said twice, or among so many joins SQLite overlooks that it could begin with the devices
        conditions.append(result.device_id.in_(select(_device.id).where(*where.devices).correlate(None)))
    if named:
        conditions.append(or_(false(), *named))
    columns = [column for column in found.selected_columns if column.name not in without]
    found = select(*columns).select_from(source).where(*conditions)
    order = ["lot", "wafer", "die_x", "die_y", "device", "temperature", "name", "kind", "run_id", "n", "frequency"]
    table = in_order(frame(connection, found), order)
    if "extraction_id" in without:
        return table
    outdated = set() if chooses_earlier else outdated_extractions(connection, where.devices)
    return table.assign(outdated=table["extraction_id"].isin(outdated))


def results_among(runs: Sequence[Condition], with_excluded: bool = False) -> FromClause:
    """The view `results`, as it would be in a database that held only the runs which meet these conditions."""
    if not (runs or with_excluded):
        return schema.results
    used = select(schema.extraction_run.c.extraction_id).select_from(schema.extraction_run.join(_RUNS)).where(*runs)
    made = schema.extraction.c
    later = schema.extraction.alias().c

    def counts(extraction: Any) -> list[Condition]:
        conditions = [extraction.id.in_(used.correlate(None)), extraction.error.is_(None)]
        return conditions if with_excluded else [*conditions, ~extraction.excluded]

    alike = [later[name] == made[name] for name in ("device_id", "kind", "temperature")]
    is_another_step = func.coalesce(and_(later.campaign_id == made.campaign_id, later.step != made.step), False)
    replaced = select(later.id).where(*alike, *counts(later), later.entered > made.entered, ~is_another_step).exists()
    found = select(schema.result, made.device_id, made.kind, made.method).select_from(
        schema.result.join(schema.extraction)
    )
    return found.where(*counts(made), ~replaced).subquery()


def warn_if_outdated(results: pd.DataFrame) -> pd.DataFrame:
    """Tell the user of results that are older than their devices' runs, and return all the results."""
    old = results[results["outdated"]]
    if len(old):
        _log.warning(
            "%d of the devices were measured again after their %s results were extracted; "
            "renew those with `labauto extract KIND DB --each --store`",
            old["device_id"].nunique(),
            " and ".join(sorted(set(old["kind"]))),
        )
    return results


def frame(connection: Connection, statement: Select[Any]) -> pd.DataFrame:
    """Run a query, and return a frame. A column of numbers has floats, even where all of it is NULL."""
    columns = statement.selected_columns
    found = pd.DataFrame.from_records(list(map(tuple, connection.execute(statement))), columns=list(columns.keys()))
    numbers = [name for name, column in columns.items() if isinstance(column.type, Double) or name in _NUMBERS]
    types = dict(zip(found.columns, found.dtypes, strict=True))
    for name in numbers:
        if types[name] != "float64":  # converting all columns would take as long as the query
            found[name] = found[name].astype(float)
    return found


def _with_array(
    connection: Connection, conditions: Sequence[Condition], name: str
) -> tuple[pd.DataFrame, Iterator[StoredArray]]:
    """The points that have an array of that name, and those arrays. No other is read."""
    has_it = select(_trace.n).filter_by(run_id=_point.run_id, n=_point.n, name=name).exists()
    stored = select(schema.trace).select_from(_POINTS.join(schema.trace)).where(*conditions, _trace.name == name)
    return points(connection, [*conditions, has_it]), arrays(connection, stored)


def _kind(unit: str) -> Kind:
    """Make a reader for the unit that a result was stored in, with any SI prefix."""
    if not unit:
        return Kind("a number", "0.05", {"%": "0.01"})
    spellings = {"Ω": ("Ω", "\u2126", "ohm", "Ohm"), "Hz": ("Hz", "hz")}.get(unit, (unit,))
    sizes: dict[str, str] = {}
    for prefix, power in _PREFIXES.items():
        sizes |= {prefix + spelling: f"1e{power}" for spelling in spellings}
    return Kind(f"a value in {unit}", f"1.5 {unit}", sizes)

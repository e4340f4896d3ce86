"""A `Selection` as SQL: conditions on the tables of devices, runs, points and results."""

from collections.abc import Callable, Mapping
from functools import partial
from math import isfinite
from typing import Any

from sqlalchemy import ColumnElement, Connection, and_, false, or_, select, true

from labauto.errors import InputError, suggest
from labauto.selection import TEMPERATURE_MARGIN, UNBINNED, Die, Selection, Span

from . import schema

Condition = ColumnElement[bool]
_Rules = Mapping[str, Callable[[Any], Condition]]
"""For each key of a selection, the function that turns one of its choices into a condition."""

_device = schema.device.c
_run = schema.run.c
_point = schema.point.c
_campaign = schema.campaign.c
_value = schema.point_value.c
_change = schema.change.c

JD = (
    select(_value.value)
    .where(_value.run_id == _point.run_id, _value.n == _point.n, _value.name == "jd_set")
    .correlate(schema.point)
    .scalar_subquery()
)
"""The current density that a point was servoed to."""


class Filter:
    """The SQL conditions for the keywords of a `Selection`, in one list for each table that they bear on."""

    def __init__(self, connection: Connection, keywords: Mapping[str, Any]) -> None:
        selection = Selection.of(keywords)
        self.given = selection.given
        self.choices = selection.choices
        self.devices = device_conditions(selection)
        self.runs = _conditions(selection, _RUNS)
        self.campaigns = _conditions(selection, {"campaign": _of_campaign})
        self.points = _conditions(selection, _POINTS)
        self.frequency = selection.choices.get("frequency")
        if selection.simulated is None:
            self.simulated = _holds_only_rehearsals(connection)
        else:
            self.simulated = bool(selection.simulated)

    def sound(self) -> list[Condition]:
        """Return the conditions that keep out simulated, unfinished, excluded and flagged data, unless asked for."""
        conditions = [_campaign.simulated == self.simulated]
        if not self.given.get("unfinished") and "status" not in self.given:
            conditions.append(_run.status == "done")
        if not self.given.get("excluded"):
            conditions.append(~_run.excluded)
        if not self.given.get("flagged"):
            conditions.append(or_(_point.flags == "", _point.flags.is_(None)))
        return conditions

    def of_points(self, whole_runs: bool) -> list[Condition]:
        """Return all the conditions on points. With `whole_runs`, no point is held back for being unsound."""
        conditions = [*self.without_frequency().devices, *self.runs, *self.points]
        if whole_runs:
            return conditions
        conditions += self.sound()
        if "structure" not in self.given:
            conditions.append(_point.structure.is_(None))  # the transistor, and no dummy
        return conditions

    def at_frequency(self, column: ColumnElement[Any]) -> list[Condition]:
        """Return the condition on the frequency of results, which is in this column."""
        if self.frequency is None:
            return []
        return [or_(false(), *(_within(column, span) for span in self.frequency))]

    def without_frequency(self) -> "Filter":
        """Return this filter, or refuse it if it names a frequency."""
        if self.frequency:
            raise InputError("only results have a frequency; leave that filter out")
        return self


def device_conditions(selection: Selection) -> list[Condition]:
    """Return the conditions on a device's place, name, size and bin."""
    return _conditions(selection, _DEVICES)


def of_devices(where: Filter) -> list[Condition]:
    """Return the conditions on devices. A filter on runs or points takes the devices that have such runs or points."""
    conditions = [_device.simulated == where.simulated, *where.devices]
    if where.runs or where.points:
        having = select(_run.device_id).join(schema.campaign).where(*where.runs, *with_points(where))
        conditions.append(_device.id.in_(having.correlate(None)))
    return conditions


def with_points(where: Filter) -> list[Condition]:
    """Return the condition that a run has a point which the filter takes."""
    if not where.points:
        return []
    return [_run.id.in_(select(_point.run_id).where(*where.points).correlate(None))]


def unknown_names(connection: Connection, where: Filter) -> list[str]:
    """Word each name of a filter that is nowhere in the database, with the nearest that is."""
    known_names = {
        "lot": select(_device.lot),
        "wafer": select(_device.wafer),
        "device": select(_device.name),
        "campaign": select(_campaign.name),
        "tag": select(_change.name).filter_by(what="tag"),
        "attribute": select(_change.name).filter_by(what="attribute"),
        "operator": select(_change.value).filter_by(what="operator").where(_change.value.is_not(None)),
    }
    texts = []
    for key, statement in known_names.items():
        if key not in where.choices:
            continue
        known = set(connection.scalars(statement.distinct()))
        for choice in where.choices[key]:
            name = choice[0] if key == "attribute" else choice
            if name not in known and not (key == "campaign" and name.isdecimal()):
                texts.append(f"there is no {key} '{name}'; {suggest(name, known) if known else 'none is stored'}")
    return texts


def _conditions(selection: Selection, rules: _Rules) -> list[Condition]:
    conditions = []
    for key, rule in rules.items():
        if key in selection.choices:
            conditions.append(or_(false(), *map(rule, selection.choices[key])))
    return conditions


def _holds_only_rehearsals(connection: Connection) -> bool:
    """Judge by the whole database. Otherwise a filter that misses the measured devices would find simulated ones."""
    measured_device = connection.scalar(select(_device.id).filter_by(simulated=False).limit(1))
    rehearsal = connection.scalar(select(_campaign.id).filter_by(simulated=True).limit(1))
    return measured_device is None and rehearsal is not None


def _on_die(die: Die) -> Condition:
    return and_(_device.die_x == die[0], _device.die_y == die[1])


def _in_bin(name: str) -> Condition:
    if name == UNBINNED:
        return or_(_device.bin == name, _device.bin.is_(None))
    return _device.bin == name


def _of_campaign(name: str) -> Condition:
    """Campaigns may share a name, so one is also known by its number."""
    if name.isdecimal() and len(name) < 10:
        return or_(_campaign.name == name, _campaign.id == int(name))
    return _campaign.name == name


def _annotated(what: str, *conditions: Condition) -> Condition:
    """That a device, or for the operator a campaign, has such an annotation."""
    target = _device.id
    column = _change.device_id
    if what == "operator":
        target = _campaign.id
        column = _change.campaign_id
    found = select(column).filter_by(what=what, holds=True).where(_change.value.is_not(None), *conditions)
    return target.in_(found)


def _with_attribute(wanted: tuple[str, Span | str | None]) -> Condition:
    name, value = wanted
    conditions = [_change.name == name]
    if isinstance(value, Span):
        conditions.append(_within(_change.number, value, relative=0))
    elif value is not None:
        conditions.append(_change.value == value)
    return _annotated("attribute", *conditions)


def _within(column: ColumnElement[Any], span: Span, absolute: float = 0.0, relative: float = 1e-6) -> Condition:
    wide = span.widened(absolute, relative)
    ends = []
    if isfinite(span.low):
        ends.append(column >= wide.low)
    if isfinite(span.high):
        ends.append(column <= wide.high)
    return and_(true(), *ends)


def _at_voltage(name: str, span: Span) -> Condition:
    """Select by the voltage that was set. An imported file seldom has that, and is selected by its reading."""
    setting = _point[f"{name}_set"]
    by_setting = _within(setting, span, absolute=1e-6)
    by_reading = _within(_point[name], span, absolute=1e-3, relative=1e-3)
    return or_(by_setting, and_(setting.is_(None), by_reading))


_DEVICES: _Rules = {
    "lot": lambda name: _device.lot == name,
    "wafer": lambda name: _device.wafer == name,
    "die": _on_die,
    "device": lambda name: _device.name == name,
    "bin": _in_bin,
    "device_kind": lambda name: _device.kind == name,
    "tag": lambda name: _annotated("tag", _change.name == name),
    "note": lambda text: _annotated("note", _change.name.icontains(text, autoescape=True)),
    "attribute": _with_attribute,
    "fingers": partial(_within, _device.fingers),
    "unit_width": partial(_within, _device.unit_width),
    "gate_length": partial(_within, _device.gate_length),
}
_RUNS: _Rules = {
    "campaign": _of_campaign,
    "operator": lambda name: _annotated("operator", _change.value == name),
    "run": partial(_within, _run.id, relative=0),
    "sequence": lambda name: _run.sequence == name,
    "status": lambda name: _run.status == name,
    "temperature": partial(_within, _run.temperature, absolute=TEMPERATURE_MARGIN),
    "since": lambda moment: _run.started >= moment,
    "until": lambda moment: _run.started <= moment,
}
_POINTS: _Rules = {
    "vgs": partial(_at_voltage, "vgs"),
    "vds": partial(_at_voltage, "vds"),
    "vbs": partial(_at_voltage, "vbs"),
    "jd": partial(_within, JD),
    "structure": lambda name: _point.structure == name,
}

"""What a question can be narrowed by, as people write it, and as conditions on the tables."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, timedelta
from numbers import Integral
from typing import Any, TypedDict

from sqlalchemy import ColumnElement, Connection, and_, false, or_, select, true

from labauto import units
from labauto.errors import InputError, suggest

from . import schema

Condition = ColumnElement[bool]
Names = str | Iterable[str] | None
Numbers = float | str | Iterable[float | str] | None
"""A value, a range such as "3 V..5 V" or "300 K..", or a list of these."""

_device, _run, _point, _campaign = schema.device.c, schema.run.c, schema.point.c, schema.campaign.c
_value = schema.point_value.c
_COUNT = units.Kind("a number", "4", {})

JD = (
    select(_value.value)
    .where(_value.run_id == _point.run_id, _value.n == _point.n, _value.name == "jd_set")
    .correlate(schema.point)
    .scalar_subquery()
)
"""The current density that a point was servoed to."""


class Filters(TypedDict, total=False):
    """The keywords of every question. None stands for any, and a list for any one of its items."""

    lot: Names
    wafer: Names
    die: tuple[int, int] | str | Iterable[tuple[int, int] | str] | None
    device: Names
    bin: Names
    fingers: Numbers
    unit_width: Numbers
    gate_length: Numbers
    campaign: Names
    run: Numbers
    sequence: Names
    status: Names
    temperature: Numbers
    since: date | str | None
    until: date | str | None
    vgs: Numbers
    vds: Numbers
    jd: Numbers
    frequency: Numbers
    structure: Names
    simulated: bool | None
    unfinished: bool
    flagged: bool


class Filter:
    """The conditions on devices, on runs with their campaigns, on points, and on a result's frequency."""

    def __init__(self, connection: Connection, filters: Mapping[str, Any]) -> None:
        for key in sorted(filters.keys() - Filters.__annotations__):
            raise InputError(f"there is no filter '{key}'; {suggest(key, Filters.__annotations__)}")
        self.given = {key: value for key, value in filters.items() if value is not None}
        self.devices, self.runs, self.points, self.frequency = map(self._read, (_DEVICES, _RUNS, _POINTS, _RESULTS))
        if (simulated := self.given.get("simulated")) is None:  # by the whole database, or a miss would find rehearsals
            simulated = connection.scalar(select(_device.id).filter_by(simulated=False).limit(1)) is None
            simulated &= connection.scalar(select(_campaign.id).filter_by(simulated=True).limit(1)) is not None
        self.simulated = bool(simulated)

    def sound(self) -> list[Condition]:
        """What keeps simulated, unfinished and flagged data out, unless they were asked for."""
        finished = [] if self.given.get("unfinished") or "status" in self.given else [_run.status == "done"]
        unflagged = [] if self.given.get("flagged") else [or_(_point.flags == "", _point.flags.is_(None))]
        return [_campaign.simulated == self.simulated, *finished, *unflagged]

    def of_points(self, whole_runs: bool) -> list[Condition]:
        """Of `whole_runs`, nothing is held back as unsound."""
        asked = [*self.without_frequency().devices, *self.runs, *self.points]
        on_transistor = [] if "structure" in self.given else [_point.structure.is_(None)]
        return asked if whole_runs else [*asked, *self.sound(), *on_transistor]

    def without_frequency(self) -> "Filter":
        if self.frequency:
            raise InputError("only results have a frequency; leave that filter out")
        return self

    def _read(self, readers: Mapping[str, Callable[[Any], Condition]]) -> list[Condition]:
        conditions = []
        for key in (key for key in readers if key in self.given):
            try:
                conditions.append(or_(false(), *map(readers[key], _items(key, self.given[key]))))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return conditions


def read_die(given: Any) -> tuple[int, int]:
    text = given if isinstance(given, str) else ",".join(map(str, given if isinstance(given, Iterable) else [given]))
    if not (match := re.fullmatch(r"[(\[]?\s*([-+]?\d{1,9})\s*,\s*([-+]?\d{1,9})\s*[)\]]?", text.strip())):
        raise InputError(f"'{text}' is no die; give its two numbers, as in -1,2")
    return int(match[1]), int(match[2])


def _items(key: str, given: Any) -> list[Any]:
    items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    return [items] if key == "die" and items and isinstance(items[0], Integral) else items


def _die(given: Any) -> Condition:
    x, y = read_die(given)
    return and_(_device.die_x == x, _device.die_y == y)


def _named(column: ColumnElement[Any]) -> Callable[[Any], Condition]:
    return lambda name: column == str(name)


def _status(name: Any) -> Condition:
    if name not in (known := ("running", "done", "failed", "interrupted", "skipped")):
        raise InputError(f"there is no status '{name}'; {suggest(str(name), known)}")
    return _named(_run.status)(name)


def _near(
    column: ColumnElement[Any], kind: units.Kind, absolute: float = 0.0, relative: float = 1e-6
) -> Callable[[Any], Condition]:
    def condition(given: Any) -> Condition:
        ends = given.split("..", 1) if isinstance(given, str) and ".." in given else [given, given]
        values = [None if isinstance(end, str) and not end.strip() else kind.read(end, in_file=False) for end in ends]
        low, high = values
        if low is None and high is None:
            raise InputError(f'expected {kind.name}, such as "{kind.example}"')
        if low is not None and high is not None and low > high:
            low, high = high, low
        return and_(
            true() if low is None else column >= low - absolute - relative * abs(low),
            true() if high is None else column <= high + absolute + relative * abs(high),
        )

    return condition


def _bias(name: str) -> Callable[[Any], Condition]:
    """By what was asked for; a file seldom says that, and then by the reading."""
    asked, read = _point[f"{name}_set"], _point[name]
    exact, loose = _near(asked, units.VOLTAGE, 1e-6), _near(read, units.VOLTAGE, 1e-3, 1e-3)
    return lambda given: or_(exact(given), and_(asked.is_(None), loose(given)))


def _moment(given: Any, end_of_day: bool = False) -> datetime:
    """In UTC, unless it names its zone."""
    try:
        moment = datetime.fromisoformat(text := str(given).strip())
        if moment.tzinfo:
            return moment.astimezone(UTC).replace(tzinfo=None)
        return moment + timedelta(days=1, microseconds=-1) if end_of_day and len(text) <= 10 else moment
    except (ValueError, OverflowError):
        raise InputError(f"'{given}' is no date; write it as 2025-03-31 or 2025-03-31T18:00") from None


_DEVICES = {
    "lot": _named(_device.lot),
    "wafer": _named(_device.wafer),
    "die": _die,
    "device": _named(_device.name),
    "bin": _named(_device.bin),
    "fingers": _near(_device.fingers, _COUNT),
    "unit_width": _near(_device.unit_width, units.LENGTH),
    "gate_length": _near(_device.gate_length, units.LENGTH),
}
_RUNS = {
    "campaign": _named(_campaign.name),
    "run": _near(_run.id, _COUNT, relative=0),
    "sequence": _named(_run.sequence),
    "status": _status,
    "temperature": _near(_run.temperature, units.TEMPERATURE, 0.5),
    "since": lambda given: _run.started >= _moment(given),
    "until": lambda given: _run.started <= _moment(given, end_of_day=True),
}
_POINTS = {
    "vgs": _bias("vgs"),
    "vds": _bias("vds"),
    "jd": _near(JD, units.CURRENT_DENSITY),
    "structure": _named(_point.structure),
}
_RESULTS = {"frequency": _near(schema.results.c.frequency, units.FREQUENCY)}

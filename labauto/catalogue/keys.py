"""The keys of a table, each with what it takes, its default and its meaning."""

import json
from dataclasses import dataclass
from itertools import pairwise
from math import isclose, isinf
from typing import Annotated, Any

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from labauto.units import CURRENT_DENSITY, POWER_DENSITY, TEMPERATURE, Kind, show

from .forms import form_of_field, meaning

_MOST_LISTED = 4


@dataclass(frozen=True)
class Key:
    """A key of a bench or campaign file, a parameter of a sequence, or an option of an extraction."""

    name: str
    """That of a key within another is as in `receiver.bandwidth`."""
    takes: str
    """In words, such as "a voltage, from 1 mV to 10 V"."""
    unit: str | None
    """That of `default`, and of what the code gets: SI, but for dB and dBm."""
    required: bool
    default: Any
    default_text: str
    """As a person would write it. It is empty if there is none."""
    meaning: str


def keys_of(*tables: type[BaseModel], nested: bool = True) -> list[Key]:
    """The keys of all these tables. With `nested`, those of a table within them follow its own key."""
    keys = {}
    for table in tables:
        for key in _keys(table, "", nested):
            keys[key.name] = key
    return list(keys.values())


def _keys(table: type[BaseModel], prefix: str, nested: bool) -> list[Key]:
    keys = []
    for name, field in table.model_fields.items():
        form = form_of_field(field)
        default = None
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
        if isinstance(default, BaseModel) or (isinstance(default, float) and isinf(default)):
            default = None  # the first has its keys' defaults, and the second stands for no limit
        if default == 0 and form.kind and not _is_allowed(table, name):
            default = None
        key = Key(
            name=prefix + (field.alias or name),
            takes=form.words,
            unit=_unit(form.kind) if form.kind else None,
            required=field.is_required(),
            default=to_jsonable_python(default, inf_nan_mode="strings", fallback=repr),
            default_text=_text(default, form.kind),
            meaning=meaning(table, name),
        )
        keys.append(key)
        if nested and form.table:
            keys += _keys(form.table, f"{key.name}.", nested)
    return keys


def _is_allowed(table: type[BaseModel], name: str) -> bool:
    """Whether a default of zero is a value. If the key would refuse it, it only stands for "not given"."""
    field = table.model_fields[name]
    kind: Any = Annotated[field.annotation, None, *field.metadata]
    try:
        TypeAdapter(kind).validate_python(field.default)
    except ValidationError:
        return False
    return True


def _unit(kind: Kind) -> str:
    """The spelling that has the size 1."""
    return next((unit for unit, size in kind.spellings.items() if float(size) == 1), "ohm/s")


def _text(value: Any, kind: Kind | None) -> str:
    if value is None or (isinstance(value, tuple | list | dict | frozenset | str) and not value):
        return ""
    if isinstance(value, tuple | list):
        return _list_text(list(value), kind)
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, int | float):
        return str(value)
    if kind is None:
        return f"{value:g}"
    if kind is CURRENT_DENSITY:
        return show(value / 1000, "A/mm")
    if kind is POWER_DENSITY:
        return show(value / 1000, "W/mm")
    if kind is TEMPERATURE or _unit(kind).startswith("dB") or (_unit(kind) in ("V", "s") and abs(value) >= 0.1):
        return f"{value:g} {_unit(kind)}"
    return show(value, _unit(kind))


def _list_text(values: list[Any], kind: Kind | None) -> str:
    if len(values) == 1 and kind:
        return _text(values[0], kind)
    if len(values) <= _MOST_LISTED or kind is None:
        return f"[{', '.join(_text(value, kind) for value in values)}]"
    span = f"{_text(values[0], kind)} to {_text(values[-1], kind)}"
    steps = [later - earlier for earlier, later in pairwise(values)]
    if all(isclose(step, steps[0]) for step in steps):
        return f"{span} in steps of {_text(abs(steps[0]), kind)}"
    return f"{span}, {len(values)} points"

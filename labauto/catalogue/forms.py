"""How a file gives a value of some type: in words for a person, and as a JSON Schema for an editor."""

import re
from collections import abc
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, PlainValidator, WrapValidator
from pydantic.fields import FieldInfo

from labauto.campaign.selection import ONE_OR_MORE
from labauto.docstrings import own_doc, summary
from labauto.explaining import meaning_of
from labauto.settings import Within, Written
from labauto.units import Kind, SegmentsOf, SweepOf

Schema = dict[str, Any]

_NUMBER = r"[-+−]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?"
_BOUNDS = {
    "gt": ("above {:.10g}", "exclusiveMinimum"),
    "ge": ("at least {:.10g}", "minimum"),
    "lt": ("below {:.10g}", "exclusiveMaximum"),
    "le": ("at most {:.10g}", "maximum"),
}
_LISTS = (list, tuple, set, frozenset, abc.Sequence)


@dataclass(frozen=True)
class Form:
    words: str
    schema: Schema
    kind: Kind | None = None
    """Of the quantity that the value is, or holds."""
    table: type[BaseModel] | None = None
    """The table that the value is, or holds."""
    meaning: str = ""
    """What a type that is shared says of every key that has it."""


_ANYTHING = Form("any value", {})
_PLAIN = {
    bool: Form("true or false", {"type": "boolean"}),
    int: Form("a whole number", {"type": "integer"}),
    float: Form("a number", {"type": "number"}),
    str: Form("text", {"type": ["string", "number"]}),  # lot = 12 is read as "12"
    Path: Form("a file's name", {"type": "string"}),
}


@cache
def form_of_field(field: FieldInfo) -> Form:
    return _annotated(field.annotation, field.metadata)


def meaning(table: type[BaseModel], name: str) -> str:
    """What a key means. If it does not say so itself, its type may."""
    return meaning_of(table, name) or form_of_field(table.model_fields[name]).meaning


def table_schema(*tables: type[BaseModel]) -> Schema:
    """For a table that has the keys of all of these. It refuses any other, unless each of them lets others in."""
    properties = {}
    required = []
    for table in tables:
        for name, field in table.model_fields.items():
            key = field.alias or name
            properties[key] = {"description": meaning(table, name), **form_of_field(field).schema}
            if field.is_required() and key not in required:
                required.append(key)
    is_open = all(table.model_config.get("extra") != "forbid" for table in tables)
    schema = {"type": "object", "properties": properties, "additionalProperties": is_open}
    if required:
        schema["required"] = required
    return schema


def _form(kind: Any) -> Form:
    origin = get_origin(kind)
    parts = get_args(kind)
    if isinstance(kind, Kind):
        return _quantity(kind)
    if isinstance(kind, SweepOf | SegmentsOf):
        return _sweep(kind)
    if origin is Annotated:
        return _annotated(parts[0], parts[1:])
    if origin in (Union, UnionType):
        return _one_of([_form(part) for part in parts if part is not NoneType])
    if origin is Literal:
        choices = [f'"{word}"' if isinstance(word, str) else str(word) for word in parts]
        return Form(_with_or(choices), {"enum": list(parts)})
    if origin is tuple and parts and parts[-1] is not Ellipsis:
        return _fixed_list([_form(part) for part in parts])
    if origin in _LISTS and parts:
        return _list_of(_form(parts[0]))
    if origin in (dict, abc.Mapping) and parts:
        value = _form(parts[1])
        words = "a table" if value is _ANYTHING else f"a table by name, each {value.words}"
        return Form(words, {"type": "object", "additionalProperties": value.schema}, table=value.table)
    if origin is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return Form("a table", table_schema(kind), table=kind, meaning=summary(own_doc(kind)))
    if origin is None and kind in _PLAIN:
        return _PLAIN[kind]
    return _ANYTHING


def _annotated(kind: Any, notes: abc.Sequence[Any]) -> Form:
    """A type with its validators and bounds."""
    flat = []
    described = ""
    for note in notes:
        if isinstance(note, FieldInfo):
            flat += note.metadata
            described = note.description or described
        else:
            flat.append(note)
    form = _form(kind)
    for note in flat:
        if isinstance(note, Written):
            form = _one_of([_form(each) for each in note.forms])
        elif note is ONE_OR_MORE:
            one = _form(get_args(kind)[0])
            form = replace(_one_of([one, _list_of(one)]), words=f"{one.words}, or a list of them")
        elif isinstance(note, BeforeValidator | PlainValidator | WrapValidator):
            form = _read_by(note.func, form)
    return replace(_bounded(form, flat), meaning=described or form.meaning)


def _read_by(reader: object, form: Form) -> Form:
    if isinstance(reader, Kind | SweepOf | SegmentsOf):
        return _form(reader)
    return replace(form, schema={})  # only that function knows what it takes


def _bounded(form: Form, notes: abc.Sequence[Any]) -> Form:
    """With the span of the value. The schema has it only for a plain number, which is never text with a unit."""
    spans = []
    bounds: dict[str, float] = {}
    for note in notes:
        check = getattr(note, "func", None)
        if isinstance(check, Within):
            spans.append(f"from {check.span}")
            bounds |= {"minimum": check.low, "maximum": check.high}
        for name, (words, keyword) in _BOUNDS.items():
            bound = getattr(note, name, None)
            if isinstance(bound, int | float):
                spans.append(words.format(bound))
                bounds[keyword] = bound
    if form.schema.get("type") in ("number", "integer"):
        form = replace(form, schema=form.schema | bounds)
    if spans:
        form = replace(form, words=f"{form.words}, {' and '.join(spans)}")
    return form


def _quantity(kind: Kind) -> Form:
    units = "|".join(re.escape(unit).replace("/", " */ *") for unit in kind.spellings)
    pattern = f"^ *{_NUMBER} *({units}){'?' if kind.bare else ''} *$"
    types = ["string", "number"] if kind.bare else "string"
    return Form(kind.name, {"type": types, "pattern": pattern, "examples": [kind.example]}, kind)


def _sweep(sweep: SweepOf | SegmentsOf) -> Form:
    value = _quantity(sweep.kind).schema
    keys = {"start": value, "stop": value, "step": {"type": ["string", "number"]}, "points": {"type": "integer"}}
    words = f"{sweep.kind.name}, or a sweep of it"
    if isinstance(sweep, SegmentsOf):
        keys["spacing"] = {"enum": ["linear", "log", "lin", "logarithmic"]}
        words += " (also logarithmic, or in segments)"
    table = {"type": "object", "properties": keys, "required": ["start", "stop"], "additionalProperties": False}
    entry = value
    if isinstance(sweep, SegmentsOf):
        entry = {"anyOf": [value, table, {"type": "array", "items": value}]}
    return Form(words, {"anyOf": [value, table, {"type": "array", "items": entry}]}, sweep.kind)


def _one_of(forms: list[Form]) -> Form:
    if len(forms) == 1:
        return forms[0]
    kind = next((form.kind for form in forms if form.kind), None)
    table = next((form.table for form in forms if form.table), None)
    words = _with_or(list(dict.fromkeys(form.words for form in forms)))
    return Form(words, {"anyOf": [form.schema for form in forms]}, kind, table)


def _list_of(entry: Form) -> Form:
    words = "a list of tables" if entry.words == "a table" else f"a list, each {entry.words}"
    return Form(words, {"type": "array", "items": entry.schema}, entry.kind, entry.table)


def _fixed_list(entries: list[Form]) -> Form:
    schema = {"type": "array", "items": [e.schema for e in entries], "minItems": len(entries), "maxItems": len(entries)}
    if all(entry.words == entries[0].words for entry in entries):
        return Form(f"a list of {len(entries)}, each {entries[0].words}", schema, entries[0].kind)
    return Form(f"[{'; '.join(entry.words for entry in entries)}]", schema)


def _with_or(words: list[str]) -> str:
    if len(words) == 1:
        return words[0]
    if any(", " in each for each in words):
        return "; or ".join(words)
    return f"{', '.join(words[:-1])} or {words[-1]}"

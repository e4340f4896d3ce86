"""Putting what pydantic finds wrong with a table into a user's words: the place, the cause and the remedy."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from labauto.docstrings import attribute_doc, first_sentence
from labauto.errors import nearest

Keys = tuple[str | int, ...]
"""The way to a value through nested tables and lists."""

_TABLE = "a table, with its keys under a [heading] or in { braces }"
_LIST = "a list, in [brackets], or tables under [[double brackets]]"
_EXPECTED = {
    "model": _TABLE,
    "dict": _TABLE,
    "tuple": _LIST,
    "list": _LIST,
    "set": _LIST,
    "frozen": _LIST,
    "int": "a whole number",
    "float": "a plain number, without a unit",
    "finite": "a finite number",
    "bool": "true or false",
    "string": 'text, in "quotes"',
    "path": 'the name of a file, in "quotes"',
}
"""By the first word of pydantic's name for the error, such as `int_parsing`."""
_BOUNDS = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "multiple_of": "a multiple of {multiple_of:g}",
}
_LONGEST_SHOWN = 40


@dataclass(frozen=True)
class Refusal:
    """Takes the place of a value that is unknown or absent. pydantic then fails on it, and still checks the others."""

    why: str
    meant: str | None = None
    """The key that an unknown one is spelt like."""

    def __repr__(self) -> str:
        return self.why


class GivenKeys(dict[str, Any]):
    """The keys that were given for a `table`. pydantic hands them back with the error for a key that is missing."""

    def __init__(self, table: type[BaseModel]) -> None:
        super().__init__()
        self.table = table


def meaning_of(table: type[BaseModel], name: str) -> str:
    """What a field means: its `description`, or else the text below it."""
    return " ".join((table.model_fields[name].description or attribute_doc(table, name)).split())


def is_required(table: type[BaseModel], name: str) -> str:
    """The message for a key that is missing."""
    meaning = ""
    if name in table.model_fields:
        meaning = first_sentence(meaning_of(table, name)).rstrip(".")
    if not meaning:
        return "this is required; add it"
    if meaning[1:2].islower():  # a word such as SMU keeps its capital
        meaning = meaning[0].lower() + meaning[1:]
    return f"this is required; add it ({meaning})"


def explain(failure: ValidationError, given: object) -> Iterator[tuple[Keys, str]]:
    """The keys and the message of each mistake in what was `given`. What only follows from another is left out."""
    errors: dict[Keys, ErrorDetails] = {}
    for error in failure.errors():
        errors.setdefault(_keys_of(error, given), error)  # a value that may have two forms fails as each of them
    outer = {keys[:length] for keys in errors for length in range(len(keys))}
    misspelt = set()
    for keys, error in errors.items():
        if isinstance(error["input"], Refusal) and error["input"].meant:
            misspelt.add((*keys[:-1], error["input"].meant))
    for keys, error in errors.items():
        if keys in outer:  # a list is not too short because its one entry has a mistake
            continue
        if keys in misspelt and error["type"] == "missing":
            continue
        yield keys, _message(error)


def _keys_of(error: ErrorDetails, given: object) -> Keys:
    """pydantic's way to the value, without the steps that are not in the file, such as its names for types."""
    keys: list[str | int] = []
    inner = given
    for key in error["loc"]:
        if isinstance(key, int):
            if isinstance(inner, list | tuple) and key < len(inner):
                keys.append(key)
                inner = inner[key]
        elif isinstance(inner, Mapping):
            values = {str(name).lower(): value for name, value in inner.items()}
            is_missing_key = error["type"] == "missing" and key == error["loc"][-1]
            if key.lower() in values or is_missing_key or re.fullmatch(r"[a-z0-9_]+", key):
                keys.append(key)
                inner = values.get(key.lower())
    return (*keys, *getattr(error.get("ctx", {}).get("error"), "keys", ()))


def _message(error: ErrorDetails) -> str:
    kind = error["type"]
    given = error["input"]
    context = error.get("ctx", {})
    if isinstance(given, Refusal):
        return given.why
    if isinstance(context.get("error"), Exception):  # one of our own validators has said it
        return str(context["error"])
    if kind == "missing" and isinstance(given, GivenKeys):
        return is_required(given.table, str(error["loc"][-1]))
    if kind == "missing" and isinstance(error["loc"][-1], int):
        return "this list is too short; add the values that it lacks"
    if kind == "missing":
        return "this is required; add it"
    if kind in ("too_short", "string_too_short") and context["min_length"] == 1:
        return "it must not be empty; fill it in"
    if kind == "too_short":
        return f"this list is too short; give at least {context['min_length']:,} values"
    if kind == "too_long":
        return f"this list is too long; give at most {context['max_length']:,} values"
    if kind == "literal_error":
        return _wrong_word(given, context["expected"])
    if kind in _BOUNDS and all(isinstance(bound, int | float) for bound in context.values()):
        return f"it must be {_BOUNDS[kind].format(**context)}, and is {_shown(given)}"
    if kind in ("list_type", "tuple_type") and isinstance(given, Mapping) and len(error["loc"]) == 1:
        name = error["loc"][0]
        return f"it must be a list, and is one table; if it has the heading [{name}], write [[{name}]]"
    if kind.endswith(("_type", "_parsing", "_from_float", "_number")) and kind.partition("_")[0] in _EXPECTED:
        return f"it must be {_EXPECTED[kind.partition('_')[0]]}, and is {_shown(given)}"
    return error["msg"].replace("Input should", "it must")


def _wrong_word(given: object, expected: str) -> str:
    message = f"it must be {expected}, and is {_shown(given)}"
    meant = nearest(str(given), re.findall(r"'(.*?)'", expected))
    if meant:
        message += f"; did you mean '{meant}'?"
    return message


def _shown(value: object) -> str:
    """Much as a file has it."""
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    if len(text) > _LONGEST_SHOWN:
        return text[:_LONGEST_SHOWN] + "…"
    return text

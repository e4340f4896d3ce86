"""Validated tables of settings, whose errors say where the mistake is."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo

from labauto.errors import InputError, nearest, suggest
from labauto.explaining import GivenKeys, Refusal, explain, is_required
from labauto.explaining import Keys as Keys
from labauto.mistakes import Mistakes

IN_FILE = {"in_file": True}
"""The context in which the values of a file are validated."""
Locate = Callable[[Keys], str]
"""Says in words where some keys lead."""


_doubts: ContextVar[list[tuple[object, str]] | None] = ContextVar("doubts", default=None)
_log = logging.getLogger(__name__)


def doubt(given: object, text: str) -> None:
    """For a validator: a value is allowed, but is probably a slip. `Table.read` warns of it, with its place."""
    doubts = _doubts.get()
    if doubts is not None:
        doubts.append((given, text))


class MisplacedError(ValueError):
    """For a validator of a whole table to raise, so that the message points at one key of it."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class Written:
    """The forms in which a file gives a value, where a validator takes more than the value's type says.

    It changes no validation. The listings and the editors' schemas go by it. Each form is a type, a `units.Kind` or a
    `units.SweepOf`, as in `Annotated[tuple[str, ...], BeforeValidator(as_list), Written(str, list[str])]`.
    """

    def __init__(self, *forms: Any) -> None:
        self.forms = forms


class Table(BaseModel):
    """Settings that take keys and keywords in any letter case, and refuse unknown ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        known = {name.lower(): name for name in fields}
        matched = GivenKeys(cls)
        misspelt = {}
        for key, value in given.items():
            name: str = key if key in fields else known.get(key.lower()) or key
            if name in matched:
                raise MisplacedError("this key is given twice; remove one", key)
            if name in fields and isinstance(value, bool) and _is_plain_number(fields[name]):
                matched[name] = Refusal(f"it must be a number, and is {str(value).lower()}")
            elif name in fields:
                matched[name] = _keyword(fields[name].annotation, value)
            elif cls.model_config["extra"] == "forbid":
                meant = nearest(key, fields)
                matched[name] = Refusal(f"unknown key; {suggest(key, fields)}", meant)
                misspelt[meant or key] = value
            else:
                matched[name] = value
        for name in cls._also_required(misspelt | matched):
            if name not in matched and name not in misspelt:
                matched[name] = Refusal(is_required(cls, name))
        return matched

    @classmethod
    def _also_required(cls, given: Mapping[str, Any]) -> Iterable[str]:
        """The keys that have a default, but must be given beside these."""
        return ()

    @classmethod
    def read(cls, given: object, locate: Locate, in_file: bool = True) -> Self:
        """Validate what a user has given. `locate` says where a key stands, for errors and warnings.

        The error tells of all mistakes.
        """
        doubts: list[tuple[object, str]] = []
        token = _doubts.set(doubts)
        mistakes = Mistakes()
        try:
            table = cls.model_validate(given, context=IN_FILE if in_file else None)
        except ValidationError as failure:
            for place, message in explain(failure, given):
                mistakes.add(InputError(f"{locate(place)}: {message}"))
        finally:
            _doubts.reset(token)
        mistakes.raise_if_any()
        warned = set()
        for value, text in doubts:
            keys = next((keys for keys in _places(value, given) if keys not in warned), None)
            if keys is not None:
                warned.add(keys)
                _log.warning("%s: %s", locate(keys), text)
        return table


def _places(value: object, given: object, keys: Keys = ()) -> Iterator[Keys]:
    """Where this very object stands in some nested tables and lists."""
    if given is value:
        yield keys
    elif isinstance(given, Mapping):
        for key, inner in given.items():
            yield from _places(value, inner, (*keys, key))
    elif isinstance(given, list):
        for i, inner in enumerate(given):
            yield from _places(value, inner, (*keys, i))


def _is_plain_number(field: FieldInfo) -> bool:
    """pydantic would take true for 1 there. A quantity's own validator refuses it, with an example."""
    has_reader = any(isinstance(each, BeforeValidator | PlainValidator) for each in field.metadata)
    return field.annotation in (int, float, int | None, float | None) and not has_reader


def _keyword(kind: Any, value: Any) -> Any:
    if get_origin(kind) is not Literal or not isinstance(value, str) or value in get_args(kind):
        return value
    return next((word for word in get_args(kind) if str(word).lower() == value.lower()), value)


@dataclass(frozen=True)
class Within:
    """The check that `within` makes."""

    low: float
    high: float
    span: str

    def __call__(self, value: float) -> float:
        if not self.low <= value <= self.high:
            raise ValueError(f"it must be from {self.span}; check the value and its unit")
        return value


def within(low: float, high: float, span: str) -> AfterValidator:
    """Refuses a value that no real bench has, which comes of a slip in its unit. `span` says the range in words."""
    return AfterValidator(Within(low, high, span))


def dotted(keys: Keys) -> str:
    """Such as `steps[2].vgs`, counting from 1."""
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")

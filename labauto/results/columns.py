"""The types of column, fitted so that PostgreSQL keeps and compares what SQLite does."""

import json
from math import isnan
from typing import Any

from sqlalchemy import Dialect, TypeDecorator, types


def as_stored(number: float | None) -> float | None:
    """NaN is NULL. PostgreSQL's own would pass `value > 100e9`, and QCoDeS makes all of sqlite3 store it as text."""
    return None if number is None or isnan(number) else float(number)  # sqlite3 would store a float32 as its bytes


class _NanAsNull(TypeDecorator[float]):
    impl = types.Double
    cache_ok = True

    def process_bind_param(self, value: float | None, dialect: Dialect) -> float | None:
        return as_stored(value)


class _JsonAsText(TypeDecorator[Any]):
    """PostgreSQL's own type refuses NaN and infinity."""

    impl = types.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else json.loads(value)


class _TextWithoutNul(TypeDecorator[str]):
    """PostgreSQL refuses that character, which a garbled reply can bring into an error's text."""

    impl = types.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else str(value).replace("\0", "\ufffd")


Double = types.Double[float]().with_variant(_NanAsNull(), "postgresql", "sqlite")
JSON = types.JSON(none_as_null=True).with_variant(_JsonAsText(), "postgresql")
Text = types.Text().with_variant(_TextWithoutNul(), "postgresql")

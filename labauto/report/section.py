"""A further part of a device's page, as a kind of extraction adds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any

from .figures import Figure
from .results_view import ResultTable


@dataclass(frozen=True)
class Section:
    title: str
    hint: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[ResultTable] = ()
    figures: Sequence[Figure] = ()


def with_nan(value: Any) -> Any:
    """Stored JSON, with NaN for null so that it can be reckoned with."""
    if isinstance(value, Mapping):
        return {key: with_nan(item) for key, item in value.items()}
    return [with_nan(item) for item in value] if isinstance(value, list | tuple) else nan if value is None else value

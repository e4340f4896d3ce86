"""A further part of a device's page, as a kind of extraction adds it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .figures import Figure
from .results_view import ResultTable


@dataclass(frozen=True)
class Section:
    title: str
    hint: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[ResultTable] = ()
    figures: Sequence[Figure] = ()

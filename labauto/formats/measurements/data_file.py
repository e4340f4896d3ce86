"""Any file of measurements: its format is told from its content, and its name fills in what it does not say."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import nan
from pathlib import Path

from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.tables.sheets import is_workbook, read_sheets
from labauto.formats.text import NoDataError, read_text
from labauto.formats.understanding import Understanding
from labauto.readings import AMBIENT, Measurement

from . import mdif, mdm, touchstone
from .bias_notes import temperatures_in_name
from .blocks import Contents, interpret
from .citi import parse_citi
from .filling import Filling
from .overview import name_as_its_kind, note_the_rest
from .own_layout import is_own, measurements_of
from .plausibility import doubts_of
from .points import is_transistor
from .sheet_files import TABLE_ENDINGS, parse_sheets, parse_text_table
from .two_terminal import as_two_terminal
from .unread import unread_temperatures, unread_voltages

_BY_ENDING = {
    "touchstone": r"\.(?:[sygzh]\d+p|ts)",
    "mdif": "|".join(map(re.escape, mdif.SUFFIXES)),
    "mdm": "|".join(map(re.escape, mdm.SUFFIXES)),
    "citi": r"\.(?:cti|citi|cit)",
}
_BY_CONTENT = {
    "citi": r"^[ \t]*CITIFILE[ \t]+A\.",
    "mdm": r"^[ \t]*BEGIN_(?:HEADER|DB)[ \t]*$",
    "mdif": r"^[ \t]*BEGIN\b.*\n(?:[ \t]*(?:[!#].*|REM\b.*)?\n){0,200}[ \t]*%",
    "touchstone": r"^[ \t]*(?:\[Version\]|"
    r"#(?:[ \t]*\b(?:[kMG]?Hz|[SYZGH]|RI|MA|DB|R[ \t]+[\d.,e+]+)\b\.?){2,5}[ \t]*(?:!.*)?$)",
}
_PARSERS: dict[str, Callable[[Path, str, Given], Contents]] = {
    "citi": parse_citi,
    "mdm": mdm.parse_mdm,
    "mdif": mdif.parse_mdif,
    "touchstone": touchstone.parse_touchstone,
}
_OF_THE_BENCH = (".enr", ".tun")
_ENOUGH = 200_000
"""So many characters show a file's format."""


@dataclass(frozen=True)
class DataFile:
    path: Path
    format: str
    measurements: list[Measurement]
    notes: list[str]
    """Its header and comments."""
    warnings: list[str]
    exported: bool = False
    """labauto wrote it, so it says all that is known."""
    understood: Understanding = field(default_factory=Understanding)


def read_data(path: Path, given: Given | None = None, packed: bool = False) -> DataFile:
    """Read a file of any format. An unknown bias is NaN, and an unknown temperature is the ambient.

    With `packed`, the points of a long table may come as a single `Packed`, which is much faster.
    """
    given = given or Given()
    with _no_search_for_garbage():
        file_format, contents = _parse(path, given)
    understood = contents.understood
    exported = is_own(contents.blocks)
    if exported:
        measurements = measurements_of(contents.blocks)
    else:
        blocks = [as_two_terminal(block, given, path, understood) for block in contents.blocks]
        note_the_rest(blocks, understood)
        measurements = interpret(blocks, packed and not given.overrule) + contents.measurements
    if not measurements:
        raise InputError(f"{path} holds no data")
    if not exported:
        measurements = Filling(path, measurements, given, understood).filled_in()
        width = nan
        if given.size:
            width = given.size.width
            understood.condition("geometry", str(given.size), "--geometry")
        for doubt in doubts_of(measurements, understood, width) + _unread(path, measurements, contents):
            understood.doubt(f"{path}: {doubt}")
        name_as_its_kind(measurements[0], understood)
    if given.size:
        understood.used.add("--geometry")
    warnings = contents.warnings + understood.doubts
    return DataFile(path, file_format, measurements, contents.notes, warnings, exported, understood)


def _unread(path: Path, measurements: list[Measurement], contents: Contents) -> list[str]:
    """The warnings of what the file states and no reader took. A temperature matters only if no other is known."""
    understood = contents.understood
    doubts: list[str] = []
    if is_transistor(measurements[0].conditions):
        doubts += unread_voltages(contents.notes)
    is_noted = any(condition.name.startswith("temperature") for condition in understood.conditions)
    is_known = is_noted or measurements[0].temperature != AMBIENT or temperatures_in_name(path.resolve().parent.name)
    if not is_known:
        doubts += unread_temperatures(contents.notes, understood)
    return doubts


def is_named_as_data(path: Path) -> bool:
    return path.suffix.lower() in TABLE_ENDINGS or _format_by_ending(path) is not None


@contextmanager
def _no_search_for_garbage() -> Iterator[None]:
    """A table is a list for each row. Python's search for cycles among them would take longer than the reading."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _parse(path: Path, given: Given) -> tuple[str, Contents]:
    """Only if the content is of no format does the name's ending count, so that the error is in that format's terms."""
    if path.suffix.lower() in _OF_THE_BENCH:
        raise NoDataError(f"{path} describes a noise source or a tuner, and holds no measurements of a device")
    if is_workbook(path):
        return parse_sheets(read_sheets(path), given)
    by_ending = _format_by_ending(path)
    try:
        text = read_text(path)
    except NoDataError as error:
        if by_ending:  # so it is damaged, and must not be passed over
            raise InputError(str(error)) from None
        raise
    by_content = _format_by_content(text)
    if by_content is None and by_ending != "touchstone":
        try:
            return parse_text_table(path, text, given)
        except NoDataError:
            if by_ending is None:
                raise
    file_format = by_content or str(by_ending)
    return file_format, _PARSERS[file_format](path, text, given)


def _format_by_ending(path: Path) -> str | None:
    return next((name for name, pattern in _BY_ENDING.items() if re.fullmatch(pattern, path.suffix.lower())), None)


def _format_by_content(text: str) -> str | None:
    start = text[:_ENOUGH]
    for name, pattern in _BY_CONTENT.items():
        if re.search(pattern, start, re.IGNORECASE | re.MULTILINE):
            return name
    return None

"""The CSV of Keysight's EasyEXPERT, as a B1500A saves it: records of settings, each followed by its data.

Only what was put on the list display is a column, so stepped and constant sources are rebuilt from the settings.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from labauto.circuits.twoport import Real
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.tables.aligning import table_of
from labauto.formats.tables.cells import cell_reading, cell_value
from labauto.formats.tables.finding import tables_in
from labauto.formats.tables.headings import Unit, plain_name
from labauto.formats.tables.sheets import Sheet
from labauto.formats.tables.splitting import Row
from labauto.formats.tables.table import DataTable
from labauto.units import ZERO_CELSIUS

from .arrays import Columns
from .blocks import Contents
from .table_data import TableReader
from .table_notes import Said
from .variables import Value, is_electrical, rivals, variable_key

_GROUPS = ("testparameter", "dutparameter", "metadata")
_MARKS = ("dataname", "testparameter", "channel.vname", "application test name", "classic test name")
_SETTINGS = (*_GROUPS, "analysissetup", "dimension1", "dataname", "primitivetest", "applicationtest")
_NOTES = (
    "setuptitle",
    "primitivetest",
    "applicationtest",
    "applicationtestname",
    "metadata",
    "dutparameter",
    "remarks",
)
_DEVICE_UNITS = {"temp": Unit("K", zero=ZERO_CELSIUS), "lg": Unit("m"), "wg": Unit("m")}
_GROUP_OF = {"var1": "primary", "var2": "secondary", "const": "bias"}
_LIMITS = {"ids": ("idmax", "idlimit", "icmax", "iclimit"), "igs": ("iglimit", "igmax")}
"""The parameters that are compliances in an application test."""
_SOURCE = "the record's settings"


@dataclass
class _Record:
    rows: list[Row] = field(default_factory=list)
    settings: dict[str, list[str]] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    """Those of an application test, which has them in place of the settings of channels."""
    headings: list[str] = field(default_factory=list)
    data: list[Row] = field(default_factory=list)

    def number(self, name: str, position: int = 0) -> float | None:
        """A setting or a parameter in SI units, if it is there and is a number."""
        cells = self.settings.get(name, [])
        text = self.parameters.get(name, "")
        if position < len(cells):
            text = cells[position]
        reading = cell_reading(text)
        if reading is None or np.isnan(reading[0]):
            return None
        value, unit = reading
        return unit.convert(value) if unit else value

    def count(self, name: str) -> int:
        """A setting that is a number of points, or else zero."""
        return int(np.clip(self.number(name) or 0, 0, 1e9))

    def words(self, name: str) -> list[str]:
        """The cells of a setting, in lower case."""
        return [cell.lower() for cell in self.settings.get(name, [])]


def is_easyexpert(sheet: Sheet) -> bool:
    """Whether a sheet has EasyEXPERT's keywords."""
    return any(cells[0].lower() in _MARKS for _, cells in sheet.rows[:2000])


def parse_easyexpert(sheets: list[Sheet], given: Given) -> Contents:
    """The measurements of each record. If there are several, the condition `record` counts them."""
    reader = TableReader(given)
    records = []
    for sheet in sheets:
        for record in _records(sheet):
            records += [(record, table) for table in _tables(sheet, record)]
    for number, (record, table) in enumerate(records, 1):
        stated = _device(record)
        sources = dict.fromkeys(stated, _SOURCE)
        if len(records) > 1:
            stated["record"] = float(number)
        formulas = set(map(plain_name, record.words("function.user.name")))
        rows = reader.rows(table, Said([], stated, sources), formulas)
        length = _sweep_length(record, table, reader.contents.warnings)
        step, along = np.divmod(np.arange(len(table.lines)), length)
        forced, compliance = _channels(record, step, along / max(length - 1, 1))
        forced |= _application(record, [quantity.key for quantity in rows.quantities], step)
        reader.add_sources(rows, forced, compliance | _application_limits(record), _SOURCE)
        reader.take(rows, sources)
        reader.contents.notes.extend(", ".join(cells) for _, cells in record.rows if plain_name(cells[0]) in _NOTES)
    return reader.finish(sheets[0])


def _records(sheet: Sheet) -> list[_Record]:
    """Part a sheet into its records. One begins with a title, or with the first setting after some data."""
    records = [_Record()]
    names: list[str] = []
    for line, cells in sheet.rows:
        key = cells[0].lower()
        is_title = key in ("setuptitle", "setup title")
        if (is_title and records[-1].rows) or (key in _SETTINGS and records[-1].data):
            records.append(_Record())
        record = records[-1]
        if key == "dataname":
            record.headings = cells[1:]
        elif key == "datavalue" or record.data:
            if key != "datavalue" or not record.headings:
                raise InputError(f"{sheet.where(line)}: expected a DataName line, and then DataValue lines")
            record.data.append((line, cells[1:]))
        else:
            record.rows.append((line, cells))
            if key in _GROUPS and len(cells) > 1:  # the setting's own name follows that of its group
                cells = cells[1:]
            name, *values = cells
            if name.lower() == "name":
                names = [value.lower() for value in values]
            elif name.lower() == "value":
                record.parameters.update(zip(names, values, strict=False))
            else:
                record.settings[name.lower()] = values
    return records


def _tables(sheet: Sheet, record: _Record) -> list[DataTable]:
    """The export of a list has its settings and then a plain table, with no keyword before each line."""
    if record.data:
        return [table_of(sheet, record.headings, record.data, [])]
    if record.headings:
        return []
    plain = [row for row in record.rows if not _is_keyed(row[1][0].lower())]
    return tables_in(replace(sheet, rows=plain))


def _is_keyed(first: str) -> bool:
    """Whether a line with this first cell is a setting, such as `Channel.VName`, and no row of a table."""
    is_dotted = "." in first and cell_value(first) is None and not first[:1].isdigit()
    return is_dotted or first in (*_SETTINGS, "dimension2", "name", "value")


def _sweep_length(record: _Record, table: DataTable, warnings: list[str]) -> int:
    """The number of rows at each step of the stepped source."""
    rows = len(table.lines)
    steps = record.count("dimension2") or record.count("measurement.secondary.count")
    length = record.count("dimension1")
    if length:
        steps = steps or 1
    elif steps:
        length = max(rows // steps, 1)
    else:
        length = _period(table)
        steps = rows // length
    if rows != length * steps:
        said = f"{table.where(-1)}: the record has {rows} rows, and calls for {length} × {steps}"
        if rows > length * steps or not record.headings:
            raise InputError(said)
        warnings.append(f"{said}; the sweep was stopped, or the file is cut short")
    return length


def _period(table: DataTable) -> int:
    """After how many rows the first column, which is the swept one, repeats itself."""
    cells = table.columns[0].cells
    starts = [i for i in range(2, len(cells)) if cells[i : i + 2] == cells[:2]]
    if starts and cells[0] != cells[1]:
        return starts[0]
    return len(cells)


def _channels(record: _Record, step: Real, along: Real) -> tuple[Columns, dict[str, float]]:
    """What each channel forced, in each row, and the compliance of its current. `along` runs from 0 to 1."""
    settings = [record.words(f"channel.{name}") for name in ("vname", "iname", "mode", "func")]
    channels = list(zip(*settings, strict=False))
    held = [i for i, (_, _, mode, function) in enumerate(channels) if function == "const" and mode != "common"]
    lists_only_held = len(record.words("measurement.bias.source")) == len(held)
    forced = Columns()
    compliance = {}
    for i, (voltage, current, mode, function) in enumerate(channels):
        position = 0  # of this channel's cell in the settings
        if i in held and lists_only_held:
            position = held.index(i)
        elif function == "const":
            position = i
        name = current if mode.startswith("i") else voltage
        values: Real | None = np.zeros(len(step))
        if mode != "common":
            values = _forced(record, function, position, step, along)
        if name and values is not None:
            forced[name] = values
        limit = record.number(f"measurement.{_GROUP_OF.get(function)}.compliance", position)
        if limit and mode.startswith("v"):
            compliance[variable_key(current, Unit(""))] = limit
    return forced, compliance


def _forced(record: _Record, function: str, position: int, step: Real, along: Real) -> Real | None:
    """What a constant, stepped or swept source forced in each row, if the settings tell."""
    if function == "const":
        level = record.number("measurement.bias.source", position)
        return None if level is None else np.full(len(step), level)
    group = f"measurement.{_GROUP_OF.get(function)}"
    start = record.number(f"{group}.start")
    stop = record.number(f"{group}.stop")
    size = record.number(f"{group}.step")
    if function == "var2" and start is not None and size is not None:
        return np.round(start + size * step, 15)
    if function == "var1" and start is not None and stop is not None:
        is_plain = record.words(f"{group}.locus") + record.words(f"{group}.scale") == ["single", "linear"]
        count = (stop - start) / size if size else 0.0
        ends_at_stop = abs(count - np.round(count)) < 1e-6
        if is_plain and ends_at_stop:
            return np.round(start + (stop - start) * along, 15)
    return None


def _application(record: _Record, columns: list[str], step: Real) -> Columns:
    """The sources that an application test held, such as `Vd`, and the one it stepped, by `VgStart` and `VgStep`."""
    sign = -1 if record.parameters.get("polarity", "").lower() in ("-1", "pch", "pnp") else 1
    forced = Columns()
    for name in filter(is_electrical, record.parameters):
        level = record.number(name)
        if level is not None:
            forced[name] = np.full(len(step), sign * level + 0.0)
    varied = [name.removesuffix("start") for name in record.parameters if name.endswith("start")]
    varied = list(filter(is_electrical, varied))
    missing = [name for name in varied if len(rivals([name, *columns])) > len(rivals(columns))]
    if len(missing) == 1 and len(varied) > 1:
        start = record.number(f"{missing[0]}start")
        size = record.number(f"{missing[0]}step")
        stop = record.number(f"{missing[0]}stop")
        if start is not None and size is not None and _is_stepped(start, stop, size, step):
            forced[missing[0]] = np.round(sign * (start + size * step), 15) + 0.0
    return forced


def _is_stepped(start: float, stop: float | None, size: float, step: Real) -> bool:
    """Whether a source has as many values as the record has sweeps. The swept one may lack its column as well."""
    if stop is None or start == stop:
        return True
    return bool(size) and round((stop - start) / size) == step[-1]


def _application_limits(record: _Record) -> dict[str, float]:
    limits = {}
    for quantity, names in _LIMITS.items():
        stated = [limit for limit in map(record.number, names) if limit]
        if stated:
            limits[quantity] = stated[0]
    return limits


def _device(record: _Record) -> dict[str, Value]:
    """The device's name, size and temperature."""
    found: dict[str, Value] = {}
    for name, unit in _DEVICE_UNITS.items():
        value = record.number(name)
        if value is not None:
            found[variable_key(name, unit)] = unit.convert(value)
    names = record.settings.get("testrecord.testtarget") or record.settings.get("device id")
    if names:
        found["device"] = ", ".join(names)
    return found

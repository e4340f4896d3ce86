"""The law of geometry, from the devices of a database or from a table of their Rth."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from labauto.analysis.family import Family, FamilyExtraction, label_of
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.sources import DeviceData, Selection
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError, InputError
from labauto.formats.tables.finding import read_table
from labauto.formats.tables.table import DataTable
from labauto.readings import Measurement
from labauto.results.logbook import Findings
from labauto.results.storage import Location, is_database, path_of

from .document import plain
from .extraction import Thermal
from .law_view import LawView
from .methods.geometry import GeometryModel, Member, geometry_model
from .options import ThermalGeometryOptions

_RTH = ("rth", "rth k/w", "rth c/w", "rth k per w", "thermal resistance")
_UNCERTAINTY = ("uncertainty", "uncertainty k/w")


@dataclass(frozen=True)
class _Resistances(Family):
    """The Rth of each device. Of their measurements, only one of each run is kept, to name that run."""

    found: Sequence[Member] = ()


class ThermalGeometry(ThermalGeometryOptions, FamilyExtraction[GeometryModel]):
    view = LawView()

    def family_model(self, family: Family) -> GeometryModel:
        assert isinstance(family, _Resistances)
        return geometry_model(family.found, self.reference_length)

    def document(self, model: GeometryModel) -> dict[str, Any]:
        predicted = None
        if self.predict:
            width, length = self.predict
            predicted = {"width": width, "length": length, "Rth": model.predict(width, length)}
        return {**plain(model), "predicted": predicted}

    def findings(self, model: GeometryModel) -> Findings:
        """The law holds for no one device, so it is stored whole and has no rows in the `results` view."""
        return Findings("law", [], model.warnings)

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        if is_database(source):
            return _extract_each(source, selection)
        if selection != Selection():
            raise InputError(f"{source} is no database, so there is nothing to select from; leave the selection out")
        return _Resistances(label_of(source), [], found=_read_family(path_of(source)))


@keywords_of(ThermalGeometry)
def extract_thermal_geometry(source: Location, **keywords: Any) -> GeometryModel:
    """Extract Rth0, a and L0 from every selected device of a database, or from a table of width, length and Rth.

    They are those of the law Rth = Rth0/(W + a)·[1 + L0·(1/L − 1/Lref)], for the total width W and the gate length L.
    `reference_length` is Lref. The result's `predict` gives the Rth of any other W and L, in metres.

    Example: `extract_thermal_geometry("results.db", reference_length="250 nm").predict(150e-6, 2e-6)`
    """
    return extract(ThermalGeometry, source, keywords)


def _extract_each(source: Location, selection: Selection) -> _Resistances:
    found = []
    warnings = []
    by_run: dict[int | None, Measurement] = {}
    simulated = False
    for data, outcome in Thermal().each(source, selection, store=False):
        label = data.label.removesuffix(f", {data.temperature:g} K")
        simulated = data.simulated
        size = data.geometry
        if isinstance(outcome, ExtractionError) or not isfinite(outcome.Rth):
            warnings.append(f"{label} has no Rth, and is left out; `labauto extract thermal` says why")
        elif size is None or not size.gate_length:
            warnings.append(f"{label} has no known width and gate length, and is left out")
        else:
            found.append(Member(label, size.width, size.gate_length, outcome.Rth, outcome.uncertainty["Rth"]))
            by_run |= {m.run_id: m for m in data.measurements}
    measurements = list(by_run.values())
    return _Resistances(label_of(source), measurements, warnings=warnings, exports_simulation=simulated, found=found)


def _read_family(path: Path) -> list[Member]:
    table = read_table(path)
    width = table.numbers("width", "w", "gate width", "total width", "wg", unit="m")
    length = table.numbers("length", "l", "gate length", "lg", unit="m")
    rth = _kelvin_per_watt(table, _RTH, gaps=False)
    uncertainty = np.full(len(width), np.nan)
    if table.find(*_UNCERTAINTY):
        uncertainty = _kelvin_per_watt(table, _UNCERTAINTY, gaps=True)
    is_plausible = (width > 0) & (width < 1) & (length > 0) & (length < 1e-3) & (rth > 0)
    if not is_plausible.all():
        where = table.where(int(np.argmin(is_plausible)))
        raise InputError(f"{where}: this is no transistor; give the units, as in 'Width (um)'")
    rows = np.column_stack([width, length, rth, uncertainty]).tolist()
    return [Member(table.where(row), *values) for row, values in enumerate(rows)]


def _kelvin_per_watt(table: DataTable, names: Sequence[str], gaps: bool) -> Real:
    """Read the column that has one of these names. With `gaps`, a cell may be empty."""
    column = table.find(*names)
    if column and column.unit.symbol.upper().replace("°", "") not in ("", "K/W", "C/W"):
        raise InputError(f"{table.where()}: '{column.heading}' is not in K/W; convert it")
    return table.numbers(*names, gaps=gaps)

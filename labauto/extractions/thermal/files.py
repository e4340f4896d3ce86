"""What the thermal extraction asks of a folder's files beyond what any extraction does: Vgs, and each temperature."""

from dataclasses import replace
from math import isnan, nan
from pathlib import Path

from labauto.analysis.sources import DeviceData
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.measurements.bias_notes import temperatures_in_name
from labauto.formats.measurements.data_file import read_data
from labauto.formats.measurements.names import is_named
from labauto.formats.measurements.variables import UNITLESS
from labauto.readings import AMBIENT, Measurement, Point


def with_temperatures(data: DeviceData, path: Path, given: Given) -> DeviceData:
    """The data of the file or folder at `path`, checked. A sweep that states no temperature gets NaN.

    A curve's temperature is what the methods rest on, so one that is not stated is never taken for the room's.
    """
    if any(m.run_id is not None for m in data.measurements):
        return data  # an export says all
    measurements = [_biased(m, path) for m in data.measurements]
    at_ambient = {_file_of(m, path) for m in measurements if m.temperature == AMBIENT}
    known = {file: _temperature_of(file, given) for file in at_ambient}
    measurements = [
        replace(m, temperature=known[_file_of(m, path)]) if m.temperature == AMBIENT else m for m in measurements
    ]
    for m in measurements:
        unclear = m.conditions.get(f"temperature{UNITLESS}")
        if unclear is not None and isnan(m.temperature):
            raise InputError(
                f"{_file_of(m, path)}: the unit of 'Temperature = {unclear:g}' is not clear, for it could be in K or "
                "in °C; add it, as in '25 C' or 'Temperature (°C)'"
            )
    curves = [m for m in measurements if m.trace is None]
    unstated = [m for m in curves if isnan(m.temperature)]
    if len(unstated) == len(curves) and curves:
        return replace(data, measurements=[replace(m, temperature=AMBIENT) for m in measurements])
    if unstated:
        raise InputError(
            f"{path}: {_file_of(unstated[0], path).name} does not say at what temperature it was measured; "
            "add a column 'Temperature (°C)', or end its name as in _25C"
        )
    return replace(data, measurements=measurements)


def _file_of(m: Measurement, path: Path) -> Path:
    return path / str(m.conditions["file"]) if path.is_dir() else path


def _temperature_of(file: Path, given: Given) -> float:
    """That of a file which was read as at 296 K. It may have said so, or nothing; NaN is for nothing."""
    understood = read_data(file, given).understood
    stated = [column.quantity for column in understood.columns] + [each.name for each in understood.conditions]
    if "temperature" in stated:
        return AMBIENT
    named = temperatures_in_name(file.stem.upper())  # here even `dc_300k` and `dc-25C` are beyond doubt
    return named[0] if named else nan


def _biased(m: Measurement, path: Path) -> Measurement:
    """A sweep that is named as pinched off or cold is at Vds = 0. Any other must state its bias."""
    file = _file_of(m, path)
    if m.trace and isnan(m.point.vds):
        if is_named(file.stem, "pinch|cold"):
            return replace(m, point=Point(m.point.vgs, 0.0))
        if not m.structure and not is_named(file.stem, "open|short|thru|load"):
            raise InputError(f"{file}: no bias is given; add comments such as '! Vgs = 0 V' and '! Vds = 5 V'")
    is_on_a_curve = not m.trace and not m.series and not isnan(m.point.ids) and not isnan(m.point.vds)
    if is_on_a_curve and isnan(m.point.vgs):
        raise InputError(f"{file}: no Vgs is given; add a column 'Vgs (V)' or a line '# Vgs = 0 V', or give --vgs")
    return m

"""The columns of noise data in a user's own tables: raw powers, noise figures, noise parameters, or a spectrum."""

import re
from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labauto.circuits.decibels import from_db, to_db
from labauto.circuits.noise import T0
from labauto.circuits.twoport import Z0, Complex, Real
from labauto.errors import InputError
from labauto.formats.measurements.table_rows import TableRows
from labauto.formats.tables.declared import TableColumn
from labauto.formats.tables.headings import plain_name
from labauto.readings import AMBIENT, Measurement, Series
from labauto.readings.noise import NoiseReading, ReceiverCalibration, Spectrum, StatedFigures

_PATH_WORDS = {"cal": ("cal", "calibration", "receiver", "rx"), "dut": ("dut", "device", "meas", "measured")}
_STATE_WORDS = {"hot": ("hot", "on"), "cold": ("cold", "off")}


def _power(path: str, state: str) -> TableColumn:
    """Declare the power with the noise source `hot` or `cold`, at the receiver (`cal`) or behind the device (`dut`)."""
    stems = []
    for word in _STATE_WORDS[state]:
        stems += [f"{each} {word}" for each in _PATH_WORDS[path]]
        stems += [f"{word} {each}" for each in _PATH_WORDS[path]]
    if path == "dut":
        stems.append(state)
    headings = []
    for stem in stems:
        headings += [stem, f"p {stem}", f"{stem} power"]
    return TableColumn(f"{path}_{state}", "W", tuple(headings))


FREQUENCY = TableColumn("frequency", "Hz", ("frequency", "freq", "f", "rf", "rf frequency"))
ENR = TableColumn("enr", "dB", ("enr", "excess noise ratio"))
CAL_HOT = _power("cal", "hot")
CAL_COLD = _power("cal", "cold")
DUT_HOT = _power("dut", "hot")
DUT_COLD = _power("dut", "cold")
COLD_TEMPERATURE = TableColumn("cold_temperature", "K", ("tcold",))
ROOM = TableColumn("ambient", "K", ("ambient temperature", "ambient temp", "t_ambient", "t_amb", "ta"), is_setting=True)
FIGURE = TableColumn("nf", "dB", ("nf", "noise figure", "nf50", "f50", "nfig", "nf corrected", "corrected nf"))
FACTOR = TableColumn("noise_factor")
TEMPERATURE = TableColumn("noise_temperature", "K", ("te", "teff"))
GAIN = TableColumn("gain", "dB", ("gain", "ga", "gav", "available gain"))
UNCERTAINTY = TableColumn("uncertainty", "dB", ("uncertainty", "nf uncertainty"))
NFMIN = TableColumn("nfmin", "dB", ("nfmin", "fmin"))
RN = TableColumn("rn", "", ("rn", "rn/50", "rn/z0", "rn normalized", "rn normalised"))
DENSITY = TableColumn("sid", "", ("sid", "si", "psd", "density", "current noise", "noise density"))
_SOURCE = ("gamma", "gamma s", "gamma source", "source gamma", "gs")

_Chosen = NDArray[np.intp]
"""The numbers of the rows that have one bias."""


def from_table(rows: TableRows) -> list[Measurement] | None:
    """Return a measurement for each bias of a table of noise data, or None for any other table."""
    if not rows.has(FREQUENCY) or rows.has_s_parameters:
        return None
    if rows.has(DUT_HOT, DUT_COLD):
        read = _powers
    elif rows.has(DENSITY):
        read = _spectrum
    elif rows.has(NFMIN):
        read = _parameters
    elif rows.has(FIGURE, FACTOR, TEMPERATURE):
        read = _figures
    else:
        return None
    frequency = _frequency(rows)
    measurements = []
    for number, chosen in enumerate(_biases(rows)):
        plain = rows.sweep(chosen, frequency)
        conditions = {**plain.conditions, "table": f"{rows.label}, {number}"}
        measurements.append(read(rows, chosen, frequency[chosen], replace(plain, conditions=conditions)))
    return measurements


def _biases(rows: TableRows) -> list[_Chosen]:
    """Group the rows by bias, in steps of 5 mV of Vgs and 50 mV of Vds. Without a column of Vgs, Id stands in."""
    vgs = rows.bias("vgs")
    ids = rows.bias("ids")
    vds = rows.bias("vds")
    steps = np.zeros((len(rows), 2))
    if vgs is not None:
        steps[:, 0] = vgs / 5e-3
    elif ids is not None:
        steps[:, 0] = ids / 1e-9
    if vds is not None:
        steps[:, 1] = vds / 5e-2
    rounded = np.round(np.nan_to_num(steps))
    return [np.flatnonzero(np.all(rounded == step, axis=1)) for step in np.unique(rounded, axis=0)]


def _frequency(rows: TableRows) -> Real:
    frequency = rows.read(FREQUENCY)
    column = rows.find(FREQUENCY)
    if column and not column.stated_unit.symbol and frequency.max() < 1e6 and not rows.has(DENSITY):
        raise InputError(f"{rows.where()}: {column.label} seems not to be in Hz; head it as in 'Frequency (GHz)'")
    if not np.all(frequency > 0):
        raise InputError(f"{rows.where(int(np.argmin(frequency > 0)))}: the frequency must be above zero")
    return frequency


def _powers(rows: TableRows, chosen: _Chosen, frequency: Real, m: Measurement) -> Measurement:
    """Read raw powers. Without a hot power through the device, they are a cold-source reading."""
    wanted = [CAL_HOT, CAL_COLD, DUT_COLD]
    if rows.has(DUT_HOT):
        wanted.append(DUT_HOT)
    units = {column: _unit_of_power(rows, column) for column in wanted}
    if len({unit == "dB" for unit in units.values()}) > 1:
        raise InputError(f"{rows.where()}: some powers are relative, in dB, and some are not; give them all alike")
    powers = {}
    for column, unit in units.items():
        if unit == "dB":  # only ratios of the powers count, so they are taken as dBm
            watts = from_db(rows.read(replace(column, unit="dB"))) / 1e3
        else:
            watts = rows.read(column)
        powers[column] = watts[chosen]
    room = _mean_temperature(rows.read(ROOM), chosen)
    temperatures: dict[str, Any] = {
        "ambient": AMBIENT if isnan(room) else room,
        "cold_temperature": _mean_temperature(rows.read(COLD_TEMPERATURE), chosen),
    }
    enr_db = rows.read(ENR)[chosen]
    calibration = ReceiverCalibration(
        frequency, powers[CAL_HOT], powers[CAL_COLD], enr_db, rows.has(ENR), **temperatures
    )
    reading = NoiseReading(frequency, powers[DUT_COLD], powers.get(DUT_HOT), **temperatures)
    return reading.on(calibration.on(m))


def _mean_temperature(kelvin: Real, chosen: _Chosen) -> float:
    """Average the cells of one bias that are not empty. If all are, average the table's; if those are too, give NaN."""
    for cells in (kelvin[chosen], kelvin):
        if np.isfinite(cells).any():
            return float(np.nanmean(cells))
    return nan


def _unit_of_power(rows: TableRows, wanted: TableColumn) -> str:
    name = wanted.names[0]
    column = rows.find(wanted)
    if column is None:
        raise InputError(f"{rows.where()} has no column '{name}'; its headings are {rows.table.listed}")
    if column.stated_unit.symbol not in ("dBm", "dB", "W"):
        raise InputError(f"{rows.where()}: '{name}' needs its unit; head it as in '{name} (dBm)'")
    return column.stated_unit.symbol


def _figures(rows: TableRows, chosen: _Chosen, frequency: Real, m: Measurement) -> Measurement:
    if rows.has(FIGURE):
        nf_db = rows.read(FIGURE)
    elif rows.has(FACTOR):
        nf_db = to_db(rows.read(FACTOR))
    else:
        nf_db = to_db(1 + rows.read(TEMPERATURE) / T0)
    gamma = _source_reflection(rows)
    if np.any(np.abs(gamma) >= 1):
        where = rows.where(int(np.argmax(np.abs(gamma) >= 1)))
        raise InputError(f"{where}: the source reflects all or more, which no tuner does; check its columns")
    gain = rows.read(GAIN)[chosen] if rows.has(GAIN) else nan
    spread = rows.read(UNCERTAINTY)[chosen] if rows.has(UNCERTAINTY) else None
    return StatedFigures(frequency, nf_db[chosen], gamma[chosen], gain, spread).on(m)


def _source_reflection(rows: TableRows) -> Complex:
    """Read it as a reflection or as an impedance. Without either, the source is 50 Ω."""
    gamma = rows.read_complex(_SOURCE, akin="gamma")
    if gamma is not None:
        return gamma
    z = rows.read_complex(("zs", "z source", "source impedance", "z"))
    if z is None:
        return np.zeros(len(rows), complex)
    return (z - Z0) / (z + Z0)


def _parameters(rows: TableRows, chosen: _Chosen, frequency: Real, m: Measurement) -> Measurement:
    gamma = rows.read_complex(("gamma opt", "gopt", "sopt"))
    rn = rows.find(replace(RN, unit="ohm"))
    if gamma is None or rn is None:
        raise InputError(f"{rows.where()}: beside NFmin it needs 'gamma_opt_re', 'gamma_opt_im' and 'Rn (ohm)'")
    is_normalised = plain_name(rn.heading) in map(plain_name, RN.headings[1:])
    if not is_normalised and rn.stated_unit.symbol != "ohm":
        raise InputError(f"{rows.where()}: {rn.label} could be normalised; head it 'Rn (ohm)' or 'Rn/50'")
    if is_normalised:
        ohms = Z0 * rows.read(RN)
    else:
        ohms = rows.read(replace(RN, unit="ohm"))
    values = np.stack([rows.read(NFMIN), gamma, ohms], axis=-1)[chosen]
    order = np.argsort(frequency)
    return replace(m, series={**m.series, "noise": Series(frequency[order], values[order])})


def _spectrum(rows: TableRows, chosen: _Chosen, frequency: Real, m: Measurement) -> Measurement:
    column = rows.find(DENSITY)
    assert column is not None
    heading = re.sub(r"[\s^*]", "", column.heading).replace("²", "2").lower()
    unit = heading.replace(plain_name(column.name), "", 1)
    if not re.search(r"(?<![a-zµ])a2(/|_per_|_)?hz", unit):
        raise InputError(f"{rows.where()}: {column.label} must be in A²/Hz; head it as in 'Sid (A^2/Hz)'")
    return Spectrum(frequency, rows.read(DENSITY)[chosen], 1.0).on(m)

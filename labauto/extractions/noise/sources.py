"""What the noise extractions share: their folders of files, and the options that correct raw readings anew."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from labauto.analysis.extraction import Extraction, M
from labauto.analysis.folders import files_in
from labauto.analysis.sources import DeviceData, Selection
from labauto.errors import InputError
from labauto.formats.bench.enr import read_enr
from labauto.formats.measurements.data_file import read_data
from labauto.formats.tables.finding import read_tables
from labauto.formats.text import NoDataError
from labauto.readings import AMBIENT, Measurement, Point, Series, Trace
from labauto.readings.noise import ReceiverCalibration
from labauto.results.storage import Location, is_database, path_of
from labauto.settings import MisplacedError

from .columns import ENR, FREQUENCY
from .methods.figure import Tolerances
from .methods.points import Corrections
from .options import CorrectionOptions

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet")
_CHAINS = {
    "input_chain": re.compile(r"input|(?<![a-z])in[\W_]*(chain|block|path|loss)|(chain|block|path|loss)[\W_]*in\b"),
    "output_chain": re.compile(r"output|(?<![a-z])out[\W_]*(chain|block|path|loss)|(chain|block|path|loss)[\W_]*out\b"),
}


class NoiseExtraction(CorrectionOptions, Extraction[M], Generic[M]):
    """A kind that corrects raw noise readings, and knows the files of a noise measurement in a folder."""

    needs_s_parameters: ClassVar[bool] = False
    """Whether a table of noise figures that is given alone takes the S-parameters beside it."""

    _files: dict[str, Any] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _read_files(self) -> Self:
        """Read the files that the options name at once, so that a campaign learns of a fault before it starts."""
        for name, read in (("input_chain", _read_chain), ("output_chain", _read_chain), ("enr", _read_enr)):
            path = getattr(self, name)
            if not path:
                continue
            try:
                self._files[name] = read(path)
            except InputError as error:
                raise MisplacedError(str(error), name) from error
        return self

    def corrections(self, data: DeviceData) -> Corrections:
        """Return what is to replace that which was stored with the readings. An option goes before a folder's file."""
        files: dict[str, Any] = {}
        for m in data.measurements:
            if m.structure in (*_CHAINS, "enr"):
                files[str(m.structure)] = m.trace or m.series["enr"]
        files |= self._files
        from_cold = None
        if self.enr_from or "enr" in files:  # a file of ENR counts from 290 K, as makers' tables do
            from_cold = self.enr_from == "cold"
        tolerances = Tolerances(
            self.enr_uncertainty, self.reflection_uncertainty, self.loss_uncertainty, self.gain_uncertainty
        )
        return Corrections(
            self.ambient, enr_from_cold=from_cold, cold_source=self.cold_source, tolerances=tolerances, **files
        )

    def device_temperature(self, data: DeviceData, stated: float) -> float:
        """Return the temperature of the device's resistors. `stated` serves if nothing else gives it.

        On a heated chuck they are at its temperature, whatever the room's.
        """
        if data.temperature != AMBIENT:
            return data.temperature
        return self.ambient or stated

    def with_its_folder(self, data: DeviceData, folder: Path) -> DeviceData:
        """Mark the chains among a folder's sweeps, and add its ENR table, if the folder holds raw noise readings."""
        calibrations = _calibrations(data.measurements)
        if not calibrations or any(m.run_id is not None for m in data.measurements):
            return data
        return replace(data, measurements=_with_chains(data.measurements, folder) + self._enr_for(calibrations, folder))

    def _enr_for(self, calibrations: list[ReceiverCalibration], folder: Path) -> list[Measurement]:
        """Return the folder's ENR table as a measurement, if some calibration has no ENR and no option gives one."""
        if not self.enr and any(np.isnan(each.enr_db).all() for each in calibrations):
            return _enr_beside(files_in(folder))
        return []

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        """A table that is given alone takes the S-parameters, the chains and the ENR beside it, where it needs them."""
        data = super()._read_one(source, selection)
        if is_database(source) or any(m.run_id is not None for m in data.measurements):  # an export says all
            return data
        path = path_of(source)
        folder = path if path.is_dir() else path.parent
        measurements = data.measurements
        calibrations = _calibrations(measurements)
        if path.is_dir():
            measurements = _with_chains(measurements, folder)
        elif not any(m.trace for m in measurements):
            _require_noise(path, data)
            if (self.needs_s_parameters or calibrations) and not all(map(_is_plain, files_in(folder))):
                data = super()._read_one(folder, selection)
                own = [m for m in data.measurements if "table" not in m.conditions or m.conditions["file"] == path.name]
                measurements = _with_chains(own, folder)
        return replace(data, label=str(path), measurements=measurements + self._enr_for(calibrations, folder))


def dummies_in(measurements: Iterable[Measurement]) -> dict[str, Trace]:
    """Return the last open and the last short dummy that are not flagged, under those two names."""
    found = {}
    for m in measurements:
        if m.trace and m.structure in ("open", "short") and not (m.point.flags or m.trace.flags):
            found[m.structure] = m.trace
    return found


def why_none(what: str, remedy: str, warnings: list[str]) -> str:
    """Word the error that there is no `what`. If data were set aside with a warning, that is the true cause."""
    causes = list(dict.fromkeys(warnings))
    if causes:
        return "; ".join(causes[:3])
    return f"there is no {what}; {remedy}"


def _calibrations(measurements: Iterable[Measurement]) -> list[ReceiverCalibration]:
    stored = [ReceiverCalibration.stored_in(m) for m in measurements]
    return [calibration for calibration in stored if calibration]


def _is_plain(path: Path) -> bool:
    """Whether it is neither S-parameters nor an export, so that any noise data in it are known only by its columns."""
    try:
        file = read_data(path)
    except NoDataError:
        return True
    except InputError:
        return path.suffix.lower() in (*_TABLES, ".enr")
    return file.format == "table" and not file.exported and not any(m.trace for m in file.measurements)


def _require_noise(path: Path, data: DeviceData) -> None:
    """Refuse a table that holds no noise data. Its reader's warning, if there is one, is the true cause."""
    if path.suffix.lower() in _TABLES and not any("table" in m.conditions for m in data.measurements):
        headings = read_tables(path)[0].listed
        fault = f"{path} has no frequency with a noise figure or with powers; its headings are {headings}"
        raise InputError(data.warnings[0] if data.warnings else fault)


def _with_chains(measurements: list[Measurement], folder: Path) -> list[Measurement]:
    """Mark the sweeps whose files are named as the input chain or as the output chain."""
    chains = {}
    for name, pattern in _CHAINS.items():
        found = [m for m in measurements if m.trace and pattern.search(str(m.conditions.get("file")).lower())]
        if len(found) > 1:
            files = " and ".join(str(m.conditions["file"]) for m in found[:2])
            raise InputError(f"{folder}: {files} are both named as the {name.replace('_', ' ')}; keep one")
        if found:
            chains[id(found[0])] = name
    return [replace(m, structure=chains.get(id(m), m.structure)) for m in measurements]


def _enr_beside(files: list[Path]) -> list[Measurement]:
    """Read the file that has the word `enr` in its name, if there is one."""
    found = [p for p in files if "enr" in re.findall("[a-z]+", p.name.lower())]
    if len(found) > 1:
        raise InputError(f"{found[0]} and {found[1].name} could both be the ENR; choose one with --enr")
    return [Measurement(Point(0.0, 0.0), structure="enr", series={"enr": _read_enr(path)}) for path in found]


def _read_chain(path: Path) -> Trace:
    traces = [m.trace for m in read_data(path).measurements if m.trace]
    if len(traces) != 1:
        raise InputError(f"{path} holds {len(traces)} sweeps of a two-port, and a chain needs one")
    return traces[0]


def _read_enr(path: Path) -> Series:
    """Read the ENR in dB against frequency. An .enr file may add the source's reflections as further columns."""
    if path.suffix.lower() == ".enr":
        source = read_enr(path)
        reflections = () if source.reflection is None else source.reflection
        return Series(source.frequency, np.vstack([source.enr_db, *reflections]).T)
    table = read_tables(path)[0]
    if not (table.find(*FREQUENCY.names) and table.find(*ENR.names)):
        raise InputError(f"{path} is no table of ENR; it needs the columns 'Frequency (GHz)' and 'ENR (dB)'")
    frequency, first = np.unique(table.numbers(*FREQUENCY.names, unit="Hz"), return_index=True)
    if frequency[0] <= 0 or frequency[-1] < 1e6:
        raise InputError(f"{path}: its frequencies seem not to be in Hz; head them as in 'Frequency (GHz)'")
    return Series(frequency, table.numbers(*ENR.names, unit="dB")[first, None])

"""The extraction of power measurements, with a large-signal model laid over them; and that model by itself."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isclose, nan
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr, model_validator

from labauto.analysis.extraction import Extraction
from labauto.analysis.keywords import extract, keywords_of
from labauto.analysis.models import load_model
from labauto.analysis.sources import DeviceData, Selection
from labauto.circuits.geometry import Geometry
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.twoport import Z0
from labauto.errors import InputError
from labauto.extractions.compact.power import Balance
from labauto.extractions.compact.result import CompactModel
from labauto.extractions.large_signal.heading import scaling_warnings
from labauto.extractions.large_signal.model_format import NONLINEAR
from labauto.results.logbook import Findings
from labauto.results.storage import Location, is_database
from labauto.settings import MisplacedError

from . import document as power_document
from .methods.drive_sweep import DriveSweep
from .methods.power import PowerFigures, power_figures, predicted
from .methods.prediction import MOST_HARMONICS
from .options import PowerOptions
from .view import PowerView

_MODEL = "large-signal"
_LOWEST_FREQUENCY = 1e5


class Power(PowerOptions, Extraction[PowerFigures]):
    builds_on = (_MODEL,)
    view = PowerView()
    _given: LargeSignalModel | CompactModel | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _read_model(self) -> Self:
        """Read the model's file at once, so that a campaign learns of a fault in it before it starts."""
        try:
            self._given = _read_given(self.model_file) if self.model_file else None
        except InputError as error:
            raise MisplacedError(str(error), "model_file") from error
        return self

    def model(self, data: DeviceData) -> PowerFigures:
        warnings: list[str] = []
        drive = nan if self.drive is None else self.drive
        model = self._given
        if isinstance(model, CompactModel):
            found = power_figures(data.measurements, Balance(model, data.geometry, warnings), drive, self.compression)
            return replace(found, warnings=warnings + found.warnings)
        if model is None and _MODEL in data.models:
            model = NONLINEAR.from_document(data.models[_MODEL], data.label)
        if model:
            model = _of_size(model, data.geometry, warnings)
            warnings += _unchecked_traps(model)
        found = power_figures(data.measurements, model, drive, self.compression)
        return replace(found, warnings=warnings + found.warnings)

    def document(self, model: PowerFigures) -> dict[str, Any]:
        return power_document.document(model)

    def findings(self, model: PowerFigures) -> Findings:
        method = "measured and harmonic balance" if model.model else "measured"
        return Findings(method, power_document.results(model), model.warnings, model=power_document.as_stored(model))

    def _read_one(self, source: Location, selection: Selection) -> DeviceData:
        data = super()._read_one(source, selection)
        if is_database(source) or any("p_available" in m.conditions for m in data.measurements):
            return data
        causes = "".join(f". {warning}" for warning in data.warnings[:3])
        remedy = 'if they are headed otherwise, name them as in --column "OLD=Pin (dBm)"'
        raise InputError(f"{source} has no columns 'Pin (dBm)' and 'Pout (dBm)' that can be read; {remedy}{causes}")


def _read_given(path: Path) -> LargeSignalModel | CompactModel:
    model = None if is_database(path) else load_model(path)
    if isinstance(model, LargeSignalModel | CompactModel):
        return model
    return read_large_signal(path)  # it says what is wrong with the file


def _of_size(model: LargeSignalModel, size: Geometry | None, warnings: list[str]) -> LargeSignalModel:
    """Scale a model to the device that was measured, if both sizes are known and they differ."""
    own = model.geometry
    if own is None or size is None:
        return model
    if own.fingers != size.fingers or not isclose(own.unit_width, size.unit_width):
        model = model.scaled(replace(size, gate_length=None))
        how = "by its rules" if model.scaling else "ideally"
        warnings.append(f"the model is of a {own}, and is scaled {how} to this {size}")
    if own.gate_length and size.gate_length and not isclose(own.gate_length, size.gate_length):
        warnings.append("the model is of another gate length than this device")
    return model


def _unchecked_traps(model: LargeSignalModel) -> list[str]:
    """The extraction's warning is repeated, since it is here that the model promises its power."""
    return [text for text in model.extraction.get("warnings") or () if "traps went unchecked" in text]


def read_large_signal(path: Path) -> LargeSignalModel:
    if is_database(path):
        raise InputError(f"{path} is a database; take the model out first, with `labauto export model`")
    model = load_model(path)
    if not isinstance(model, LargeSignalModel):
        what = "a compact" if isinstance(model, CompactModel) else "a small-signal"
        raise InputError(f"{path} is {what} model; make one with `labauto extract large-signal --save`")
    return model


@keywords_of(Power)
def extract_power(source: Location, **keywords: Any) -> PowerFigures:
    """Extract the figures of power sweeps, two tones and load-pulls, from files or one device of a database.

    The model in `model_file`, or else the device's stored one, is solved under the same conditions. The loads of a
    load-pull are compared at equal `drive`, in dBm, and at equal `compression`, in dB.
    `lot`, `wafer`, `die`, `device` and `simulated` select that device, and `store` writes the result back.

    Example: `extract_power("results.db", die=(0, 0)).sweeps[0].figures["p1db_out_dbm"].value`
    """
    return extract(Power, source, keywords)


def predict_power(
    model: LargeSignalModel,
    drive_dbm: ArrayLike,
    *,
    vgs: float,
    vds: float,
    frequency: float,
    spacing: float | None = None,
    source: complex | Sequence[complex] = Z0,
    load: complex | Sequence[complex] = Z0,
    temperature: float | None = None,
) -> PowerFigures:
    """Solve a large-signal model over a sweep of the drive, and return the figures as `extract_power` does.

    `drive_dbm` has the available powers, and `vgs` and `vds` are the supplies. With a `spacing` in hertz there are two
    tones around `frequency`, each at the drive. `source` and `load` are in ohms: one value for all frequencies, or one
    for each harmonic, of which the last holds for all above it. `temperature` is the chuck's, in kelvin.

    Example: `predict_power(model, range(-15, 21), vgs=-2, vds=12, frequency=10e9).sweeps[0].figures["psat_dbm"].value`
    """
    if not isinstance(model, LargeSignalModel):
        raise InputError("predict_power takes a large-signal model: from load_model, or an extraction's `.model`")
    drive = np.unique(np.asarray(drive_dbm, float))
    if not len(drive) or not np.all((drive >= -150) & (drive <= 100)):
        raise InputError("the drives must be from -150 dBm to 100 dBm")
    if not _LOWEST_FREQUENCY <= frequency < inf:
        raise InputError(f"the frequency must be 100 kHz or more, and is {frequency:g} Hz; give its unit, as in 8GHz")
    if spacing is not None and not 0 < spacing < frequency / 10:
        raise InputError("the tones' spacing must be above zero, and below a tenth of their frequency")
    gammas = []
    for name, given in (("source", source), ("load", load)):
        z = np.array(given, complex, ndmin=1)
        if not (0 < len(z) <= MOST_HARMONICS and np.all(np.isfinite(z) & (z.real >= 0)) and z[0].real > 0):
            raise InputError(
                f"the {name} takes up to {MOST_HARMONICS} impedances, none with a negative resistance, "
                "and the first with one above zero"
            )
        if z[-1] != Z0:  # a harmonic that is not given would see 50 Ω
            z = np.pad(z, (0, MOST_HARMONICS - len(z)), "edge")
        gammas.append((z - Z0) / (z + Z0))
    chuck = model.temperature if temperature is None else temperature
    like = DriveSweep.planned(frequency, spacing or 0.0, chuck, gammas[0], gammas[1], drive, vgs, vds)
    found = predicted(model, like)
    return replace(found, warnings=scaling_warnings(model) + _unchecked_traps(model) + found.warnings)

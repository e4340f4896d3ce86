"""All of a device's power measurements: the figures of each, and those of a model beside them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np

from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError, InputError
from labauto.fitting.clusters import SAME_TEMPERATURE
from labauto.readings import Measurement
from labauto.units import show

from . import doubts
from .compression import compression_figures
from .drive_sweep import SAME_LOAD, DriveSweep, Merit, drive_sweeps
from .intermodulation import intercepts
from .load_pull import LEAST_LOADS, LoadPull, common_drive, load_pull
from .prediction import PowerModel, Solved, solve


@dataclass(frozen=True, eq=False)
class SweepFigures:
    """The figures of one sweep.

    For a measured sweep, `model` has a model's figures under the same conditions, if a model was given. For a model's
    sweep, `solved` has its responses.
    """

    sweep: DriveSweep
    figures: dict[str, Merit]
    model: "SweepFigures | None" = None
    solved: Solved | None = field(default=None, repr=False)
    title: str = ""

    @property
    def difference(self) -> dict[str, Merit]:
        """The model's figures less the measured."""
        if self.model is None:
            return {}
        return differences(self.figures, self.model.figures)


@dataclass(frozen=True, eq=False)
class PullFigures:
    """The figures of one load-pull.

    `measured` and `model` have the key `equal_drive`, and `equal_compression` too if enough loads were swept.
    """

    sweeps: list[SweepFigures]
    measured: dict[str, LoadPull]
    model: dict[str, LoadPull]
    title: str = ""


@dataclass(frozen=True, eq=False)
class PowerFigures:
    sweeps: list[SweepFigures]
    """The sweeps that are no part of a load-pull."""
    load_pulls: list[PullFigures]
    warnings: list[str]
    model: PowerModel | None = field(default=None, repr=False)
    simulated: bool = False


def power_figures(
    measurements: Iterable[Measurement], model: PowerModel | None, drive_dbm: float, compression_db: float
) -> PowerFigures:
    """Find the figures of every sweep and load-pull, and those of `model` under the same conditions.

    A load-pull is read at `compression_db` and at `drive_dbm`. If that is NaN, the loads' highest common drive is used.
    """
    sweeps = drive_sweeps(measurements)
    if not sweeps:
        raise ExtractionError(
            "there is no power measurement; it needs a run of power_sweep, two_tone or load_pull, "
            "or the file of a table with the columns 'Pin (dBm)' and 'Pout (dBm)'"
        )
    if not any(np.isfinite(sweep.p_out).any() for sweep in sweeps):
        raise ExtractionError("every point under drive is flagged, or has no output clear of the noise")
    temperatures_differ = bool(np.ptp([sweep.temperature for sweep in sweeps]) > SAME_TEMPERATURE)
    titles = Counter[str]()
    single_sweeps = []
    pulls = []
    warnings = []
    for group in _grouped(sweeps):
        title = _title(group, temperatures_differ)
        titles[title] += 1
        if titles[title] > 1:
            title += f", no. {titles[title]}"
        notes = list(doubts.about_readings(group))
        found = [_with_model(sweep, model, notes) for sweep in group]
        notes += doubts.about_model([each.model.solved for each in found if each.model and each.model.solved])
        if len(group) == 1:
            single_sweeps.append(replace(found[0], title=title))
            notes += _doubts_about_sweep(found[0])
        else:
            pulls.append(_pull_figures(found, drive_dbm, compression_db, title))
            notes += _doubts_about_pull(pulls[-1])
        warnings += [f"{title}: {note}" for note in notes]
    return PowerFigures(single_sweeps, pulls, list(dict.fromkeys(warnings)), model)


def predicted(model: LargeSignalModel, like: DriveSweep) -> PowerFigures:
    """Find the figures of a model alone, under the conditions of a planned sweep."""
    solved = solve(model, like)
    if not any(solved.responses):
        raise ExtractionError("harmonic balance converges at none of the drives; check the bias and the impedances")
    found = SweepFigures(solved.sweep, _figures_of(solved.sweep), solved=solved, title=_title([like], False))
    warnings = [*doubts.about_model([solved]), *doubts.about_missed(found.figures, {})]
    return PowerFigures([found], [], warnings, model, simulated=bool(model.provenance.get("simulated")))


def _figures_of(sweep: DriveSweep) -> dict[str, Merit]:
    if sweep.spacing:
        return intercepts(sweep)
    return compression_figures(sweep)


def differences(measured: Mapping[str, Merit], model: Mapping[str, Merit]) -> dict[str, Merit]:
    """Return the model's figures less the measured, for those that both have."""
    found = {}
    for name, merit in measured.items():
        if name in model:
            modelled = model[name]
            found[name] = Merit(modelled.value - merit.value, merit.missed or modelled.missed, modelled.extrapolated)
    return found


def best(pull: LoadPull) -> dict[str, Merit]:
    """Return the best value of each quantity over the loads."""
    return {name: surface.best for name, surface in pull.surfaces.items()}


def _title(sweeps: Sequence[DriveSweep], with_temperature: bool) -> str:
    """Name one sweep, or the sweeps of a load-pull, by kind and conditions."""
    first = sweeps[0]
    if len(sweeps) > 1:
        kind = "Load-pull"
    elif first.spacing:
        kind = "Two tones"
    else:
        kind = "Power sweep"
    vgs, vds = first.bias
    conditions = []
    for label, value, unit in (("", first.frequency, "Hz"), ("Vgs = ", vgs, "V"), ("Vds = ", vds, "V")):
        if isfinite(value):
            conditions.append(label + show(value, unit))
    if with_temperature:
        conditions.append(f"{first.temperature:.0f} K")
    if not conditions:
        return kind
    return f"{kind} at {', '.join(conditions)}"


def _grouped(sweeps: Sequence[DriveSweep]) -> Iterator[list[DriveSweep]]:
    """Put the sweeps of each load-pull in one list, and every other sweep in a list by itself."""
    groups: list[list[DriveSweep]] = []
    for sweep in sweeps:
        group = next((group for group in groups if _differ_only_in_load(group[0], sweep)), None)
        if group:
            group.append(sweep)
        else:
            groups.append([sweep])
    for group in groups:
        loads = {complex(np.round(sweep.gamma_load[0] / SAME_LOAD)) for sweep in group}
        if len(loads) >= LEAST_LOADS:
            yield group
        else:
            yield from ([sweep] for sweep in group)


def _differ_only_in_load(a: DriveSweep, b: DriveSweep) -> bool:
    if a.measurements[0].run_id != b.measurements[0].run_id or not np.isfinite(a.gamma_load[0] + b.gamma_load[0]):
        return False
    same_tones = np.allclose([a.frequency, a.spacing], [b.frequency, b.spacing], rtol=1e-9, atol=0, equal_nan=True)
    same_temperature = np.allclose(a.temperature, b.temperature, rtol=0, atol=SAME_TEMPERATURE, equal_nan=True)
    # A user's table may have Vgs and Vds as they were read, and those move a little with the load.
    same_bias = np.allclose(a.bias, b.bias, rtol=[0, 0.03], atol=[0.02, 0.05], equal_nan=True)
    return same_tones and same_temperature and same_bias


def _with_model(sweep: DriveSweep, model: PowerModel | None, notes: list[str]) -> SweepFigures:
    """Find a sweep's figures, and the model's. If the model cannot be run, add the reason to `notes`."""
    measured = SweepFigures(sweep, _figures_of(sweep))
    if model is None:
        return measured
    try:
        _require_conditions(sweep)
        solved = solve(model, sweep)
    except InputError as error:
        notes.append(f"the model is not run, as {error}")
        return measured
    return replace(measured, model=SweepFigures(solved.sweep, _figures_of(solved.sweep), solved=solved))


def _require_conditions(sweep: DriveSweep) -> None:
    needed: dict[str, float | Real] = {
        "frequency": sweep.frequency,
        "tones' spacing": sweep.spacing,
        "Vgs": sweep.vgs,
        "Vds": sweep.vds,
    }
    has_output = sweep.p_out > 0
    unknown = [name for name, value in needed.items() if (np.isnan(value) & has_output).any()]
    if unknown:
        raise InputError(f"the data do not give the {' or the '.join(unknown)}")


def _pull_figures(found: list[SweepFigures], drive_dbm: float, compression_db: float, title: str) -> PullFigures:
    measured = [each.sweep for each in found]
    modelled = [each.model.sweep for each in found if each.model]
    if not isfinite(drive_dbm):
        drive_dbm = common_drive(measured)
    pulls = {"equal_drive": load_pull(measured, drive_dbm=drive_dbm)}
    if sum(len(sweep.available) > 2 for sweep in measured) >= LEAST_LOADS:
        pulls["equal_compression"] = load_pull(measured, compression_db=compression_db)
    model_pulls = {}
    if len(modelled) == len(measured):
        for name, pull in pulls.items():
            model_pulls[name] = load_pull(modelled, pull.drive_dbm, pull.compression_db, like=pull)
    return PullFigures(found, pulls, model_pulls, title)


def _doubts_about_sweep(found: SweepFigures) -> Iterator[str]:
    if found.model:
        yield from doubts.about_bias(found.sweep, found.model.sweep)
        yield from doubts.about_missed(found.figures, found.model.figures)
    else:
        yield from doubts.about_missed(found.figures, {})


def _doubts_about_pull(pull: PullFigures) -> Iterator[str]:
    for name, measured in pull.measured.items():
        way = name.replace("_", " ")
        lacking = [merit.missed for merit in measured.readings["p_out_dbm"] if merit.missed]
        if lacking:
            yield f"at {way}, {len(lacking)} of {len(pull.sweeps)} loads are left out; at one, {lacking[0]}"
        modelled = {}
        if pull.model:
            modelled = best(pull.model[name])
        for text in doubts.about_missed(best(measured), modelled):
            yield f"at {way}, {text}"

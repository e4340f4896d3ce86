"""Power figures as JSON, as rows of the `results` view, and with what the report draws behind them."""

import json
from collections.abc import Iterator, Mapping
from math import isfinite, nan
from typing import Any

import numpy as np
from pydantic_core import to_json

from labauto.circuits.decibels import dbm
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.response import Response
from labauto.circuits.twoport import Complex, Real
from labauto.results.logbook import Result

from .methods.compression import compressed
from .methods.drive_sweep import DriveSweep, Merit
from .methods.intermodulation import SIDEBANDS
from .methods.load_pull import LoadPull
from .methods.power import PowerFigures, PullFigures, SweepFigures, best, differences
from .methods.prediction import Solved

FORMAT, VERSION = "labauto-power", 1
Document = dict[str, Any]

_UNITS = {"dbm": "dBm", "db": "dB", "dbc": "dBc"}
_CURVES, _ALONG = 9, 81


def document(found: PowerFigures) -> Document:
    return {
        "sweeps": [_sweep(each) for each in found.sweeps],
        "load_pulls": [_pull(each) for each in found.load_pulls],
        "warnings": found.warnings,
        "simulated": found.simulated,
    }


def as_stored(found: PowerFigures) -> Document:
    """For the report, which cannot solve the model again: its file may be gone. A load-pull's sweeps are not drawn."""
    whole = document(found)
    for entry, each in zip(whole["sweeps"], found.sweeps, strict=True):
        if (
            isinstance(found.model, LargeSignalModel)
            and (solved := (each.model or each).solved)
            and not each.sweep.spacing
        ):
            entry["load_lines"] = _load_lines(found.model, solved)
    whole["load_pulls"] = [pull | {"sweeps": []} for pull in whole["load_pulls"]]
    text = to_json(whole, inf_nan_mode="null")
    return {"format": FORMAT, "version": VERSION, "extraction": json.loads(text, parse_float=_shortened)}


def results(found: PowerFigures) -> list[Result]:
    """Each holds at the first point of its sweep. A figure that was not reached has no row."""
    rows: list[Result] = []
    for each in found.sweeps:
        own = {name: merit for name, merit in each.figures.items() if not each.sweep.spacing or "ip3" in name}
        rows += _rows(each.sweep, "", own, each.model.figures if each.model else {})
    for pull in found.load_pulls:
        for way, measured in pull.measured.items():
            setting = {"dbm": Merit(measured.drive_dbm), "db": Merit(measured.compression_db)}
            modelled = _optima(pull.model[way]) if pull.model else {}
            rows += _rows(measured.sweeps[0], f"{way}_", setting | _optima(measured), modelled)
    return [row for row in rows if isfinite(row.value)]


def unit_of(name: str) -> str:
    return _UNITS.get(name.rpartition("_")[2], "")


def _rows(
    sweep: DriveSweep, prefix: str, measured: Mapping[str, Merit], model: Mapping[str, Merit]
) -> Iterator[Result]:
    """The view has no column for a doubt, so the name of an extrapolated figure says it."""
    first = sweep.measurements[0]
    for suffix, merits in (("", measured), ("_model", model), ("_difference", differences(measured, model))):
        for name in (name for name in measured if name in merits):
            unit = unit_of(name)[:2] if suffix == "_difference" else unit_of(name)
            full = f"{prefix}{name}{suffix}{'_extrapolated' * merits[name].extrapolated}"
            yield Result(full, merits[name].value, unit, first.run_id, first.n, nan, sweep.frequency)


def _optima(pull: LoadPull) -> dict[str, Merit]:
    found = best(pull)
    for name, surface in pull.surfaces.items():
        parts = {"re": surface.gamma.real, "im": surface.gamma.imag}
        stem = f"{name.removesuffix('_dbm')}_gamma"
        found |= {f"{stem}_{part}": Merit(x, extrapolated=surface.best.extrapolated) for part, x in parts.items()}
    return found


def _setting(title: str, first: DriveSweep) -> Document:
    return {
        "title": title,
        "frequency": first.frequency,
        "tones": 2 if first.spacing else 1,
        "spacing": first.spacing or None,
        "temperature": first.temperature,
        **dict(zip(("vgs", "vds"), first.bias, strict=True)),
        "gamma_source": _pairs(first.gamma_source),
    }


def _sweep(found: SweepFigures) -> Document:
    entry = _setting(found.title, found.sweep) | {"gamma_load": _pairs(found.sweep.gamma_load)} | _response(found)
    if found.solved:
        return entry
    difference = {name: merit.value for name, merit in found.difference.items()}
    return entry | {"model": found.model and _response(found.model), "difference": found.model and difference}


def _response(found: SweepFigures) -> Document:
    sweep = found.sweep
    columns: dict[str, Any] = {"p_available_dbm": sweep.drive_dbm, "p_in_dbm": dbm(sweep.p_in)}
    columns |= {"p_out_dbm": dbm(sweep.p_out), "noise_floor_dbm": dbm(sweep.noise_floor)}
    columns |= {name: getattr(sweep, name) for name in ("gain_db", "efficiency", "pae", "vgs", "vds", "igs", "ids")}
    if sweep.spacing:
        columns |= {f"{name}_dbm": sweep.lines_dbm[:, line] for name, line in SIDEBANDS.items()}
    else:
        columns["harmonics_dbm"] = sweep.lines_dbm[:, 1:]
    entry = _merits(found.figures)
    if found.solved:
        columns["extrapolated"] = sweep.outside
        entry |= {"extrapolated": _extrapolated(found.figures), "not_converged_dbm": found.solved.failed}
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return entry | {"points": [dict(zip(columns, row, strict=True)) for row in rows]}


def _pull(found: PullFigures) -> Document:
    entry: Document = _setting(found.title, found.sweeps[0].sweep) | {"equal_compression": None}
    for way, measured in found.measured.items():
        entry[way] = {"drive_dbm": measured.drive_dbm, "compression_db": measured.compression_db} | _plane(measured)
        entry[way] |= {"model": None, "difference": None}
        if modelled := found.model.get(way):
            entry[way]["model"] = _plane(modelled) | {"extrapolated": _extrapolated(best(modelled))}
            entry[way]["difference"] = {k: v.value for k, v in differences(best(measured), best(modelled)).items()}
            for load, merit in zip(entry[way]["model"]["loads"], modelled.readings["p_out_dbm"], strict=True):
                load["extrapolated"] = merit.extrapolated
    return entry | {"sweeps": [_sweep(each) for each in found.sweeps]}


def _plane(pull: LoadPull) -> Document:
    readings = [{name: merits[i].value for name, merits in pull.readings.items()} for i in range(len(pull.sweeps))]
    return _merits(best(pull)) | {
        "gamma": {name: _pairs(np.array([surface.gamma]))[0] for name, surface in pull.surfaces.items()},
        "contours": {
            name: [{"level": each.level, "paths": list(map(_pairs, each.paths))} for each in surface.contours]
            for name, surface in pull.surfaces.items()
        },
        "loads": [{"gamma": gamma} | each for gamma, each in zip(_pairs(pull.loads), readings, strict=True)],
    }


def _merits(merits: Mapping[str, Merit]) -> Document:
    reasons = {name: merit.missed for name, merit in merits.items() if merit.missed}
    return {name: merit.value for name, merit in merits.items()} | {"not_reached": reasons}


def _extrapolated(merits: Mapping[str, Merit]) -> list[str]:
    return [name for name, merit in merits.items() if merit.extrapolated]


def _pairs(gamma: Complex) -> list[list[float] | None]:
    return [[x.real, x.imag] if isfinite(x.real) else None for x in gamma.tolist()]


def _load_lines(model: LargeSignalModel, solved: Solved) -> Document | None:
    """At the highest drive, at P1dB and 6 dB below it, with the model's curves at the hottest one's temperature."""
    drive = np.where(np.isfinite(solved.sweep.p_out), solved.sweep.drive_dbm, nan)
    if np.isnan(drive).all():
        return None
    knee = np.fmin(compressed(solved.sweep, 1.0).dbm, np.nanmax(drive))
    chosen = sorted({int(np.nanargmin(abs(drive - wanted))) for wanted in (knee - 6, knee, np.nanmax(drive))})
    responses = {float(drive[i]): response for i in chosen if isinstance(response := solved.responses[i], Response)}
    lines = {at: np.array(response.load_line) for at, response in responses.items()}
    hottest, strips = max(each.channel_temperature for each in responses.values()), np.array(model.region.strips)
    vds = np.hstack([line[1] for line in lines.values()])

    def current(gate: Real, drain: Real) -> Real:
        return np.asarray(model.core(hottest).currents(gate, drain, gate, 0.0)[1])

    along = np.linspace(min(vds.min(), strips[:, 0].min()), max(vds.max(), strips[:, 1].max()), _ALONG)
    gates = np.linspace(strips[:, 2].min(), strips[:, 3].max(), _CURVES)
    return {
        "lines": [
            {"drive_dbm": at, "outside": (~model.region.holds(*line[:2])).tolist()}
            | dict(zip(("vgs", "vds", "ids"), line.tolist(), strict=True))
            for at, line in lines.items()
        ],
        "temperature": hottest,
        "vds": along.tolist(),
        "curves": [{"vgs": gate, "ids": current(np.full_like(along, gate), along).tolist()} for gate in gates.tolist()],
        "region": np.hstack([strips, current(strips[:, 2:], strips[:, :2].mean(axis=1, keepdims=True))]).tolist(),
    }


def _shortened(text: str) -> float:
    return float(f"{float(text):.7g}")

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

FORMAT = "labauto-power"
VERSION = 1
Document = dict[str, Any]

_UNITS = {"dbm": "dBm", "db": "dB", "dbc": "dBc"}
_CURVES = 9
_ALONG = 81
"""Behind a load line lie so many of the model's output curves, each of so many points."""


def document(found: PowerFigures) -> Document:
    return {
        "sweeps": [_sweep(each) for each in found.sweeps],
        "load_pulls": [_pull(each) for each in found.load_pulls],
        "warnings": found.warnings,
        "simulated": found.simulated,
    }


def as_stored(found: PowerFigures) -> Document:
    """Return the JSON as a database keeps it for the report.

    It has the load lines too, since the model's file may be gone by then. It lacks the sweeps of a load-pull, which
    are not drawn.
    """
    whole = document(found)
    for entry, each in zip(whole["sweeps"], found.sweeps, strict=True):
        solved = (each.model or each).solved
        if isinstance(found.model, LargeSignalModel) and solved and not each.sweep.spacing:
            entry["load_lines"] = _load_lines(found.model, solved)
    whole["load_pulls"] = [pull | {"sweeps": []} for pull in whole["load_pulls"]]
    text = to_json(whole, inf_nan_mode="null")
    return {"format": FORMAT, "version": VERSION, "extraction": json.loads(text, parse_float=_shortened)}


def results(found: PowerFigures) -> list[Result]:
    """Return the rows of the `results` view. Each holds at the first point of its sweep.

    A figure that was not reached has no row. Of two tones, only the intercepts have one.
    """
    rows: list[Result] = []
    for each in found.sweeps:
        own = each.figures
        if each.sweep.spacing:
            own = {name: merit for name, merit in own.items() if "ip3" in name}
        rows += _rows(each.sweep, "", own, each.model.figures if each.model else {})
    for pull in found.load_pulls:
        for way, measured in pull.measured.items():
            setting = {"dbm": Merit(measured.drive_dbm), "db": Merit(measured.compression_db)}
            modelled = _optima(pull.model[way]) if pull.model else {}
            rows += _rows(measured.sweeps[0], f"{way}_", setting | _optima(measured), modelled)
    return [row for row in rows if isfinite(row.value)]


def unit_of(name: str) -> str:
    """Return the unit that a figure's name ends in, as `psat_dbm` does. A ratio has none."""
    return _UNITS.get(name.rpartition("_")[2], "")


def _rows(
    sweep: DriveSweep, prefix: str, measured: Mapping[str, Merit], model: Mapping[str, Merit]
) -> Iterator[Result]:
    """Yield each figure as measured, as modelled, and the difference of those."""
    first = sweep.measurements[0]
    for suffix, merits in (("", measured), ("_model", model), ("_difference", differences(measured, model))):
        for name in measured:
            if name not in merits:
                continue
            unit = unit_of(name)
            if unit and suffix == "_difference":
                unit = "dB"
            full_name = f"{prefix}{name}{suffix}"
            if merits[name].extrapolated:  # the view has no column for a doubt, so the name says it
                full_name += "_extrapolated"
            yield Result(full_name, merits[name].value, unit, first.run_id, first.n, nan, sweep.frequency)


def _optima(pull: LoadPull) -> dict[str, Merit]:
    """Return the best value of each quantity, and the load that gives it."""
    found = best(pull)
    for name, surface in pull.surfaces.items():
        stem = f"{name.removesuffix('_dbm')}_gamma"
        found[f"{stem}_re"] = Merit(surface.gamma.real, extrapolated=surface.best.extrapolated)
        found[f"{stem}_im"] = Merit(surface.gamma.imag, extrapolated=surface.best.extrapolated)
    return found


def _setting(title: str, first: DriveSweep) -> Document:
    vgs, vds = first.bias
    return {
        "title": title,
        "frequency": first.frequency,
        "tones": 2 if first.spacing else 1,
        "spacing": first.spacing or None,
        "temperature": first.temperature,
        "vgs": vgs,
        "vds": vds,
        "gamma_source": _pairs(first.gamma_source),
    }


def _sweep(found: SweepFigures) -> Document:
    entry = _setting(found.title, found.sweep) | {"gamma_load": _pairs(found.sweep.gamma_load)} | _response(found)
    if found.solved:  # a prediction, which has nothing to be compared with
        return entry
    if found.model is None:
        return entry | {"model": None, "difference": None}
    return entry | {"model": _response(found.model), "difference": _values(found.difference)}


def _response(found: SweepFigures) -> Document:
    """Return a sweep's figures, and its readings at each drive."""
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
        setting = {"drive_dbm": measured.drive_dbm, "compression_db": measured.compression_db}
        entry[way] = setting | _plane(measured) | _comparison(measured, found.model.get(way))
    return entry | {"sweeps": [_sweep(each) for each in found.sweeps]}


def _comparison(measured: LoadPull, modelled: LoadPull | None) -> Document:
    if modelled is None:
        return {"model": None, "difference": None}
    model: Document = _plane(modelled) | {"extrapolated": _extrapolated(best(modelled))}
    for load, merit in zip(model["loads"], modelled.readings["p_out_dbm"], strict=True):
        load["extrapolated"] = merit.extrapolated
    return {"model": model, "difference": _values(differences(best(measured), best(modelled)))}


def _plane(pull: LoadPull) -> Document:
    """Return the best values, the loads that give them, the contours, and the readings at each load."""
    best_loads = {}
    contours = {}
    for name, surface in pull.surfaces.items():
        best_loads[name] = _pair(complex(surface.gamma))
        contours[name] = [{"level": each.level, "paths": list(map(_pairs, each.paths))} for each in surface.contours]
    loads = []
    for i, gamma in enumerate(_pairs(pull.loads)):
        readings = {name: merits[i].value for name, merits in pull.readings.items()}
        loads.append({"gamma": gamma, **readings})
    return _merits(best(pull)) | {"gamma": best_loads, "contours": contours, "loads": loads}


def _values(merits: Mapping[str, Merit]) -> Document:
    return {name: merit.value for name, merit in merits.items()}


def _merits(merits: Mapping[str, Merit]) -> Document:
    reasons = {name: merit.missed for name, merit in merits.items() if merit.missed}
    return _values(merits) | {"not_reached": reasons}


def _extrapolated(merits: Mapping[str, Merit]) -> list[str]:
    return [name for name, merit in merits.items() if merit.extrapolated]


def _pair(gamma: complex) -> list[float] | None:
    if not isfinite(gamma.real):
        return None
    return [gamma.real, gamma.imag]


def _pairs(gamma: Complex) -> list[list[float] | None]:
    return [_pair(each) for each in gamma.tolist()]


def _load_lines(model: LargeSignalModel, solved: Solved) -> Document | None:
    """Return a few load lines, with the model's curves and its measured region at the hottest one's temperature."""
    responses = _drawn_responses(solved)
    if not responses:
        return None
    lines = []
    for drive_dbm, response in responses.items():
        vgs, vds, ids = response.load_line
        outside = ~model.region.holds(vgs, vds)
        arrays = {"outside": outside, "vgs": vgs, "vds": vds, "ids": ids}
        lines.append({"drive_dbm": drive_dbm} | {name: values.tolist() for name, values in arrays.items()})
    hottest = max(response.channel_temperature for response in responses.values())

    def current(gate: Real, drain: Real) -> Real:
        return np.asarray(model.core(hottest).currents(gate, drain, gate, 0.0)[1])

    strips = np.array(model.region.strips)
    vds_ends = strips[:, :2]
    vgs_ends = strips[:, 2:]
    every_vds = np.hstack([vds_ends.ravel(), *(line["vds"] for line in lines)])
    along = np.linspace(every_vds.min(), every_vds.max(), _ALONG)
    gates = np.linspace(vgs_ends.min(), vgs_ends.max(), _CURVES)
    ids_ends = current(vgs_ends, vds_ends.mean(axis=1, keepdims=True))
    return {
        "lines": lines,
        "temperature": hottest,
        "vds": along.tolist(),
        "curves": [{"vgs": gate, "ids": current(np.full_like(along, gate), along).tolist()} for gate in gates.tolist()],
        "region": np.hstack([strips, ids_ends]).tolist(),
    }


def _drawn_responses(solved: Solved) -> dict[float, Response]:
    """Return, by the drive in dBm, the responses at 6 dB below P1dB, at P1dB, and at the highest drive."""
    drive = np.where(np.isfinite(solved.sweep.p_out), solved.sweep.drive_dbm, nan)
    if np.isnan(drive).all():
        return {}
    highest = np.nanmax(drive)
    knee = np.fmin(compressed(solved.sweep, 1.0).dbm, highest)
    chosen = {int(np.nanargmin(abs(drive - wanted))) for wanted in (knee - 6, knee, highest)}
    found = {}
    for i in sorted(chosen):
        response = solved.responses[i]
        if isinstance(response, Response):
            found[float(drive[i])] = response
    return found


def _shortened(text: str) -> float:
    """Keep seven digits of a number, which is plenty for a figure."""
    return float(f"{float(text):.7g}")

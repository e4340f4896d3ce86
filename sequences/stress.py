"""Measure-stress-measure and step stress.

Only the time under stress counts. Drift recovers, so the delay before each figure is recorded with it.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from labauto import DeviceBias, InputError, Levels, Run, Seconds, sequence
from labauto.bench.kinds import tell_flags
from labauto.readings import Measurement
from labauto.settings import MisplacedError, Written, within
from labauto.units import CURRENT, RESISTANCE, VOLTAGE, Kind, TimeSweep, show

from .iv import combinations, is_held

_UNITS = {"%": Kind("a share", "10 %", {"%": "0.01"}), "V": VOLTAGE, "A": CURRENT, "ohm": RESISTANCE}
_REACHED = 1e-3  # seconds


@dataclass(frozen=True)
class Drift:
    """How far a figure may move from its fresh value. With the unit "%" it is a share of that; "" fits any figure."""

    size: float
    unit: str

    def fits(self, unit: str) -> bool:
        """Whether it can be the drift of a figure in this unit."""
        return self.unit in ("%", "", unit.replace("Ω", "ohm"))


def _read_drift(given: object) -> Drift:
    if isinstance(given, int | float) and not isinstance(given, bool) and given > 0:
        return Drift(float(given), "")
    for unit, kind in _UNITS.items():
        with suppress(InputError):
            size = kind.read(given)
            if size > 0 and not str(given).strip()[-1].isdigit():
                return Drift(size, unit)
    raise InputError('it must be a drift above zero, such as "10 %", "50 mV" or "1 uA"')


def _require_rising(times: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise((0.0, *times))):
        raise ValueError("the times count from the start of the stress, so they must be above zero and rise")
    return times


def _check(_: object, parameters: Mapping[str, Any]) -> None:
    stepped = [name for name, values in parameters["at"].items() if len(values) > 1]
    if not parameters["at"] or len(stepped) > 1:
        raise InputError("`at` must give the bias of the stress, and only one of its levels may be stepped")
    figures = parameters["figures"]
    if figures is None:  # a readout does not say what it gives, so `_require_figures` has to wait for the first one
        return
    for name, drift in (parameters["stop_at"] or {}).items():
        if name not in figures:
            given = ", ".join(figures) or "no figure"
            remedy = "correct the name, or add a readout that gives it, such as `spot` or `threshold`"
            raise MisplacedError(f"the readouts give {given}, and no {name}; {remedy}", "stop_at", name)
        if not drift.fits(figures[name]):
            message = f"{name} is in {figures[name] or 'no unit'}, and its drift in {drift.unit}"
            raise MisplacedError(f'{message}; give it in that unit, or as a share such as "10 %"', "stop_at", name)


@dataclass(frozen=True)
class _Round:
    """A stretch of stress, with a readout at its end."""

    levels: dict[str, float]
    until: float
    conditions: dict[str, Any]


@sequence(stress=True, check=_check, kinds="all", reads_out=True)
def stress(
    run: Run,
    bias: DeviceBias,
    *,
    at: Levels,
    times: Annotated[TimeSweep, AfterValidator(_require_rising)],
    readouts: Annotated[list[dict[str, Any]], Field(min_length=1)],
    stop_at: dict[str, Annotated[Drift, PlainValidator(_read_drift), Written(*_UNITS.values())]] | None = None,
    every: Annotated[Seconds, within(0.01, 3600, "10 ms to 1 h")] = 30.0,
) -> None:
    """Hold a bias, and leave it now and then for a short readout, to see how the device drifts.

    It stops once a figure has drifted as far as `stop_at` says, or a compliance has to act.

    Args:
        at: The voltages or currents of the stress. If one is a sweep, the `times` are gone through at each level.
        times: The stress times of the readouts. Only the time at the stress bias counts.
        readouts: Steps, each of whose results is a figure. None may be a stress, judge a population, move the probes or
            use the LCR meter. A readout's `label` goes before the names of its figures.
        stop_at: For some figures, the drift from the fresh value at which the stress ends: a share, or volts, amperes
            or ohms.
        every: How often the currents are logged under stress.
    """
    run.plot("stress_time", "value", "figure", log_x=True, title="Readouts")
    run.plot("stress_time", [f"stress_{current}" for _, current in bias.names], title="Currents under stress")
    done, earlier = _progress_of(run.cut_short())
    marks: dict[str, Any] = {}
    if done:
        marks["continued"] = 1.0
        fresh = _take_over(run, earlier)
    else:
        figures = run.read_out(run.now(), stress_time=0.0)
        fresh = {name: (result.value, result.unit) for name, result in figures.items()}
    _require_figures(stop_at or {}, fresh)

    rounds = _rounds(at, times)
    latest: dict[str, float] = {}
    for each in run.progress([each for each in rounds if each.until > done + _REACHED] or rounds[-1:]):
        conditions = each.conditions | marks
        done, reason = _hold(run, bias, each, done, every, conditions)
        left = run.now()
        bias.go_to()
        figures = run.read_out(left, stress_time=done, **conditions)
        latest = {name: result.value for name, result in figures.items()}
        reason = reason or _drifted(stop_at or {}, fresh, latest)
        if reason:
            run.limit_reached(f"the stress was stopped, since {reason}")
            break
    run.result("stress_time", done, "s")
    for name, (value, unit) in fresh.items():
        if name in latest:
            run.result(f"{name}_drift", latest[name] - value, unit)


def _rounds(at: Mapping[str, tuple[float, ...]], times: tuple[float, ...]) -> list[_Round]:
    stepped = [name for name, values in at.items() if len(values) > 1]
    rounds = []
    for step, levels in enumerate(combinations(at)):
        conditions = {f"stress_{name}": levels[name] for name in stepped}
        if stepped:
            conditions["stress_step"] = step + 1.0
        rounds += [_Round(levels, step * times[-1] + time, conditions) for time in times]
    return rounds


def _hold(
    run: Run, bias: DeviceBias, this: _Round, done: float, every: float, conditions: dict[str, Any]
) -> tuple[float, str]:
    """Stress until the round's time. Returns the stress time that was reached, and why it ended early, if it did."""
    if done + _REACHED >= this.until:
        return done, ""
    bias.go_to(**this.levels)
    start = run.now() - done
    run.wait(min(every, this.until - done, 0.1))  # a cable that is still charging is no breakdown
    while True:
        sample = bias.read()
        done = run.now() - start
        currents: dict[str, Any] = {f"stress_{current}": sample[current] for _, current in bias.names}
        run.log(sample, **currents | conditions, stress_time=done)
        if is_held(sample):
            flags = tell_flags(sample.flags, bias.device.kind)
            return run.now() - start, f"the device reached a limit under it ({flags})"
        run.wait(max(0.0, min(every, start + this.until - run.now())))
        done = run.now() - start
        if done + _REACHED >= this.until:
            return done, ""


def _progress_of(earlier: list[Measurement]) -> tuple[float, list[Measurement]]:
    """The stress time that earlier runs recorded, and the points of their figures."""
    done = 0.0
    figures: list[Measurement] = []
    for m in earlier:
        if "copied" in m.conditions:
            continue
        done = float(m.conditions["stress_time"])
        if m.n == 0 and not done:  # it was started again, and counts from zero
            figures = []
        if "figure" in m.conditions:
            figures.append(m)
    return done, figures


def _take_over(run: Run, figures: list[Measurement]) -> dict[str, tuple[float, str]]:
    """Copy the earlier figures, so that one run has the whole drift. Returns those of the fresh device, with units."""
    fresh = {}
    for m in figures:
        values: dict[str, Any] = {name: x for name, x in m.conditions.items() if name not in ("sequence", "label")}
        run.log(m.point, **values, copied=1.0)
        if not values["stress_time"]:
            fresh[values["figure"]] = (values["value"], values["unit"])
    return fresh


def _require_figures(stop_at: Mapping[str, Drift], fresh: Mapping[str, tuple[float, str]]) -> None:
    """Before any stress, since a limit that cannot be judged would never stop it."""
    for name, drift in stop_at.items():
        if name not in fresh or not isfinite(fresh[name][0]):
            given = ", ".join(fresh) or "none"
            raise InputError(f"`stop_at` names {name}, and the readouts give {given}. The device was not stressed")
        unit = fresh[name][1]
        if not drift.fits(unit):
            raise InputError(
                f"`stop_at` gives {name} in {drift.unit}, and it is in {unit}. The device was not stressed"
            )


def _drifted(stop_at: Mapping[str, Drift], fresh: Mapping[str, tuple[float, str]], latest: Mapping[str, float]) -> str:
    """Which figure has drifted too far, in words, if any has."""
    for name, drift in stop_at.items():
        value, unit = fresh[name]
        most = drift.size * abs(value) if drift.unit == "%" else drift.size
        moved = abs(latest.get(name, inf) - value)
        if not isfinite(moved):
            return f"{name} can no longer be measured"
        if moved >= most:
            limit = f"{100 * drift.size:g} %" if drift.unit == "%" else show(most, unit)
            return f"{name} has drifted by {limit} or more"
    return ""

"""The rules for what a finished campaign has stored. Each yields what is wrong with it."""

import json
import sqlite3
from bisect import bisect_right
from collections import Counter, defaultdict
from contextlib import closing
from datetime import UTC, datetime
from itertools import pairwise
from math import isclose, isnan

import numpy as np
from benches import STRESS_SECONDS
from devices import CABLE, SETTLE
from judge_wafer import flat_top, stresses
from setting import DIES

from labauto import Database, resume_campaign
from labauto.readings.noise import RECEIVER
from labauto.results.database import read_measurements

_ROUNDING = 1e-3  # of a stored time
_LONGEST_OVERRUN = 5.0  # the seconds by which a stress may last too long without a word


class Stored:
    """The database of a trial, beside what really happened."""

    def __init__(self, trial):
        self.path = trial.db
        self.setting = trial.setting
        self.wafer = trial.wafer
        self.states = trial.record.states
        self.sittings = trial.sittings
        self.journal = [json.loads(line) for line in (trial.folder / "journal").read_text().splitlines()]
        self.runs = query(self.path, "SELECT r.*, die_x, die_y FROM runs r JOIN devices d ON d.id = r.device_id")
        self.times = {(row["run_id"], row["n"]): row["time"] for row in query(self.path, "SELECT * FROM points")}
        self.logged = defaultdict(list)
        for measurement in read_measurements(Database(self.path), sorted({run_id for run_id, _ in self.times})):
            self.logged[measurement.run_id].append(measurement)


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        return database.execute(sql).fetchall()


def points(stored):
    """Every point that was logged is stored, once. A kill may come just after a commit, once in each sitting."""
    noted = defaultdict(list)
    for run_id, ids in stored.journal:
        noted[run_id].append(ids)
    for run_id, currents in noted.items():
        found = [measurement.point.ids for measurement in stored.logged[run_id]]
        if not np.array_equal(found[: len(currents)], currents, equal_nan=True):
            yield f"run {run_id} logged the currents {currents}, and stored {found}"
    if len(stored.times) > len(stored.journal) + stored.sittings:
        yield f"{len(stored.times)} points are stored, and only {len(stored.journal)} were logged"


def steps(stored):
    """Every step is finished exactly once on each healthy device, with all its points, and none on another."""
    setting = stored.setting
    expected = setting.bench.points
    finished = Counter()
    for run in stored.runs:
        if run["status"] not in ("done", "failed", "interrupted", "skipped"):
            yield f"run {run['id']} is left as {run['status']}"
        if run["verdict"] and setting.pinches_off:
            yield f"a healthy device is binned {run['verdict']}: {run['error']}"
        if run["status"] == "done" and run["sequence"] in expected:
            finished[run["sequence"], run["device_id"], run["temperature"]] += 1
            # A noise receiver is calibrated as often as the time that has passed demands.
            points = [each for each in stored.logged[run["id"]] if each.structure != RECEIVER]
            if len(points) != expected[run["sequence"]]:
                yield f"{run['sequence']} is done with {len(points)} points; {run['limits']}"
    due = len(expected) * len(DIES) * len(setting.temperatures) * setting.pinches_off
    if list(finished.values()) != [1] * due:
        yield f"{due} steps are due, and these are done: {dict(finished)}"


def stress(stored):
    """A stress that was cut short, or that lasted too long, is flagged."""
    runs = {_die(run): run for run in stored.runs if run["stress"]}
    if len(runs) < sum(run["stress"] for run in stored.runs):
        yield "a stress was begun twice"
    for site, seconds in stresses(stored.states):
        run = runs.get(tuple(site.die))
        if run is None:
            yield f"{site} was stressed, and no run says so"
        elif seconds > STRESS_SECONDS + _LONGEST_OVERRUN and not _is_flagged(stored, run):
            yield f"{site} was stressed for {seconds:.0f} s and not {STRESS_SECONDS:g} s, and nothing says so"
    if runs:
        summary = resume_campaign(stored.path)  # it is finished, so this touches no instrument
        told = sum(bool(device.interrupted_stress) for device in summary.devices)
        cut_short = sum(run["status"] != "done" for run in runs.values())
        if told != cut_short:
            yield f"{cut_short} stresses were cut short, and the summary tells of {told}"


def readings(stored):
    """Each stored point is a state that its device really was in, during that run and before it was stored."""
    times = [state.time for state in stored.states]
    for run in stored.runs:
        first = max(bisect_right(times, _seconds(run["started"]) - _ROUNDING) - 1, 0)
        for measurement in stored.logged[run["id"]]:
            point = measurement.point
            if measurement.structure or isnan(point.ids):  # a calibration, or a pulse that could not be read
                continue
            last = bisect_right(times, stored.times[run["id"], measurement.n])
            states = [s for s in stored.states[first:last] if s.point and tuple(s.place.die) == _die(run)]
            is_true = _is_true_pulse if "pulse_width" in measurement.conditions else _is_true_point
            matching = [state for state in states if is_true(measurement, state)]
            if not matching:
                yield f"{run['sequence']} stored {point!r}, where the device never was"
            elif measurement.trace and not _is_true_trace(stored, measurement.trace, matching[-1]):
                yield f"{run['sequence']} stored S-parameters that are not the device's at {point}"


def settling(stored):
    """Where waits overlap, a point is still stored no sooner than `settle` after the last step of a ramp."""
    steps_at = [
        state.time
        for before, state in pairwise(stored.states)
        if any(abs(before.smus[smu].voltage - state.smus[smu].voltage) > 1e-6 for smu in state.smus)
    ]
    for run in stored.runs:
        if run["sequence"] not in ("transfer_curves", "hot_fet", "cold_fet"):
            continue
        for measurement in stored.logged[run["id"]]:
            time = stored.times[run["id"], measurement.n]
            waited = time - steps_at[bisect_right(steps_at, time) - 1]
            if waited < SETTLE:
                yield f"{run['sequence']} stored {measurement.point} only {waited:.3f} s after the bias was reached"


def wiring(stored):
    """Where a wiring mistake makes each device seem dead, nothing is stored of any."""
    if stored.setting.outcome == "seems dead" and any(stored.logged[run["id"]] for run in stored.runs):
        yield "a device is measured through the mistake"


def rules_for(setting):
    if setting.is_miswired_to_the_end:
        return [points, wiring]
    rules = [points, steps, stress, readings]
    if setting.saves_time:
        rules.append(settling)
    return rules


def _die(run):
    return run["die_x"], run["die_y"]


def _seconds(stored_time):
    return datetime.fromisoformat(stored_time).replace(tzinfo=UTC).timestamp()


def _is_flagged(stored, run):
    has_flagged_point = any(measurement.point.flags for measurement in stored.logged[run["id"]])
    return run["status"] != "done" or bool(json.loads(run["limits"] or "[]")) or has_flagged_point


def _is_true_point(measurement, state):
    point = measurement.point
    cable = 0.0 if state.terminals["drain"].remote_sense else CABLE
    at_compliance = abs(state.ids) > 0.999 * state.terminals["drain"].limit
    return (
        isclose(point.vgs, state.vgs, abs_tol=1e-3)
        and isclose(point.vds, state.vds - cable * state.ids, abs_tol=1e-3)
        and isclose(point.ids, state.ids, rel_tol=2e-3, abs_tol=1e-9)
        and (isnan(point.igs) or isclose(point.igs, state.igs, rel_tol=2e-3, abs_tol=1e-9))
        and isclose(measurement.conditions.get("p_available", 0.0), _drive_in_each_tone(state), rel_tol=0.02)
        and ("drain_compliance" in point.flags) == at_compliance
    )


def _drive_in_each_tone(state):
    return state.drive / 2 if "rf_drive_2" in state.on else state.drive


def _is_true_pulse(measurement, state):
    """The scope is far noisier than an SMU, and does not see the gate."""
    if state.response is None:
        return False
    point = measurement.point
    vgs, vds, ids = flat_top(state)
    return (
        isclose(point.vgs, vgs, rel_tol=0.02, abs_tol=0.01)
        and isclose(point.vds, vds, rel_tol=0.01)
        and isclose(point.ids, ids, rel_tol=0.02, abs_tol=2e-4)
    )


def _is_true_trace(stored, trace, state):
    if stored.setting.mistake == "VNA ports exchanged":
        return True
    true = stored.wafer.transistor(state.place).s_parameters(trace.frequency, state.point.inner)
    return np.abs(trace.s - true).mean() < 0.02 * np.abs(true).mean()

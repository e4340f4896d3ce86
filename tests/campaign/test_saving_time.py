"""The settings that save bench time. The wafer's own record says what the device saw."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from labauto.sim_instruments.hardware.smu import SmuHardware
from labauto.sim_instruments.wafer import Wafer
from support.devices_bench import edited

from labauto import Database, InputError, InstrumentError, run_campaign
from labauto.bench.vna import Vna
from labauto.campaign.savings import find_savings
from labauto.campaign.step_runner import StepRunner

TESTS = Path(__file__).parent.parent
TRANSFER = '[[steps]]\nsequence = "transfer_curves"\nvgs = [-2, -1.5]\nvds = 3\n'
HOT = '[[steps]]\nsequence = "hot_fet"\nvgs = -1.25\nvds = 4\n'
CURVES = '[[steps]]\nsequence = "output_curves"\nvgs = {vgs}\nvds = {{ start = 0, stop = {stop}, step = 0.5 }}\n'
OWN = """
from labauto import sequence

@sequence
def mine(run, bias):
    {body}
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def wafers(monkeypatch):
    """Each simulated wafer that a campaign makes."""
    made = []
    make = Wafer.__init__

    def make_and_keep(wafer, *arguments):
        make(wafer, *arguments)
        made.append(wafer)

    monkeypatch.setattr(Wafer, "__init__", make_and_keep)
    return made


def with_ramp(files, steps, ramp, **keys):
    return files.steps(steps, **keys).edit("[limits]", f"[ramp]\n{ramp}\n[limits]")


def own_step(files, body):
    (files.folder / "own.py").write_text(OWN.format(body=body))
    return '[[steps]]\nsequence = "own.py:mine"\n'


def rehearse(files, **keys):
    return run_campaign(files.campaign, files.db, simulate=True, **keys)


def path_of(wafer):
    """Each new (Vgs, Vds), to 0.05 V."""
    path = [(round(20 * moment.vgs) / 20, round(20 * moment.vds) / 20) for moment in wafer.history]
    return [bias for i, bias in enumerate(path) if i == 0 or bias != path[i - 1]]


def between(path, first, second):
    start = path.index(first)
    return path[start + 1 : path.index(second, start)]


def test_a_file_without_these_settings_gives_its_device_what_it_always_did(tmp_path, wafers):
    folder = shutil.copytree(TESTS / "stored/templates-0.2.0/demo", tmp_path / "demo")
    campaign = folder / "campaign.toml"
    campaign.write_text(campaign.read_text().replace('[[extractions]]\nkind = "small-signal"', ""))
    run_campaign(campaign, tmp_path / "results.db", simulate=True, die=(0, 0))
    seen = np.array([(moment.time, moment.vgs, moment.vds) for moment in wafers[-1].history])
    before = np.loadtxt(TESTS / "campaign/seen_in_the_demo.csv", delimiter=",")
    np.testing.assert_allclose(seen[:, 1:], before[:, 1:], atol=1e-3)
    np.testing.assert_allclose(np.diff(seen[:, 0]), np.diff(before[:, 0]), atol=5e-3)


@pytest.mark.parametrize(
    ("setting", "passes", "avoids"),
    [("off", (0, 0), None), ("pinched off", (-3, 0), (0, 0)), ("biased", (-1.5, 3.5), (-3, 3))],
)
def test_where_the_device_waits_between_two_steps(files, wafers, setting, passes, avoids):
    summary = rehearse(with_ramp(files, TRANSFER + HOT, f'between_steps = "{setting}"', dies="[[0, 0], [1, 0]]"))
    path = path_of(wafers[-1])
    way = between(path, (-1.5, 3), (-1.25, 4))
    assert passes in way and avoids not in way
    assert path[-1] == (0, 0) and not summary.damage
    assert len(Database(files.db).points()) == 6


def test_the_rf_is_off_between_steps(files, wafers, monkeypatch):
    rf_during_readings = []
    measure = SmuHardware.measure

    def measure_and_look(smu, nplc):
        if nplc >= 1:  # not the glance on the way down
            rf_during_readings.append(wafers[-1].rf_power)
        return measure(smu, nplc)

    monkeypatch.setattr(SmuHardware, "measure", measure_and_look)
    rehearse(with_ramp(files, HOT + TRANSFER, 'between_steps = "biased"'))
    assert rf_during_readings[-5] is not None and rf_during_readings[-4:] == [None] * 4


@pytest.mark.parametrize(
    "body",
    [
        "with bias.restricted(ids=1e-3): bias.apply(-1.5, 3)",
        "bias.go_to(vgs=-1.5, vds=3)",
        "bias.apply(-1.5, 3)\n    with bias.restricted(ids=1e-3): bias.go_to(vgs=-1.5, vds=3)",
    ],
    ids=["held", "unread", "held since it was read"],
)
def test_a_bias_that_may_be_in_compliance_is_not_kept(files, wafers, body):
    rehearse(with_ramp(files, own_step(files, body) + HOT, 'between_steps = "biased"'))
    path = path_of(wafers[-1])
    assert (-3, 4) in path[: path.index((-1.25, 4))], "the next step raises the drain with the device off"


def test_the_drain_first_rises_with_the_device_off_after_a_contact_check_that_left_it_on(files, wafers):
    with_ramp(files, HOT, 'between_steps = "biased"').edit("[limits]", "[faults]\ncheck_wiring = false\n[limits]")
    rehearse(files)
    assert (-3, 4) in between(path_of(wafers[-1]), (0, 0.05), (-1.25, 4))


@pytest.mark.parametrize("setting", ["pinched off", "biased"])
def test_a_trace_that_is_stored_as_unbiased_is_not_taken_at_the_bias_of_the_step_before(files, setting):
    unbiased = '[[steps]]\nsequence = "s_parameters"\n'
    rehearse(with_ramp(files, HOT + unbiased + HOT, 'between_steps = "off"'))
    rehearse(files.edit('"off"', f'"{setting}"'))
    database = Database(files.db)
    for run_id in (2, 3):
        [expected] = database.networks(run_id)
        [found] = database.networks(run_id + 3)
        np.testing.assert_allclose(found.s, expected.s, atol=0.05)


@pytest.mark.parametrize("body", ["bias.measure()", "bias.read()"])
def test_a_step_cannot_read_a_bias_that_it_has_not_applied(files, body):
    with_ramp(files, TRANSFER + own_step(files, body), 'between_steps = "biased"')
    with pytest.raises(InputError, match="there is no bias to"):
        rehearse(files)


def test_a_step_for_a_bin_is_not_made_up_for_once_a_later_step_gives_that_bin(files):
    for_good_ones = TRANSFER + 'select = { bin = "good" }\n'
    rehearse(with_ramp(files, HOT + for_good_ones + own_step(files, 'run.bin("good")'), 'between_steps = "biased"'))
    assert Database(files.db).runs().sequence.tolist() == ["hot_fet", "mine"]


@pytest.mark.parametrize(("level", "stays_on"), [('vbs = "-1 V"', True), ('ibs = "-1 nA"', False)])
def test_a_forced_current_in_the_bulk_is_not_kept(tmp_path, monkeypatch, level, stays_on):
    is_live = []
    conclude = StepRunner._conclude

    def look_and_conclude(runner, *arguments):
        is_live.append(runner._bench.live)
        conclude(runner, *arguments)

    monkeypatch.setattr(StepRunner, "_conclude", look_and_conclude)
    campaign = edited(tmp_path, "dc", ("[wafer]", '[ramp]\nbetween_steps = "biased"\n[wafer]'))
    tables = campaign.read_text().partition("[[steps]]")[0]
    step = f'[[steps]]\nsequence = "spot"\nat = {{ vgs = "0.8 V", vds = "0.5 V", {level} }}\n'
    simulation = "".join(campaign.read_text().partition("[simulation]")[1:])
    campaign.write_text(tables + step + simulation)
    run_campaign(campaign, tmp_path / "results.db", simulate=True)
    assert is_live == [stays_on]


def test_a_stress_begins_and_ends_with_all_off(files, wafers):
    stress = own_step(files, "bias.apply(-1.75, 6)")
    own = files.folder / "own.py"
    own.write_text(own.read_text().replace("@sequence", "@sequence(stress=True)"))
    rehearse(with_ramp(files, TRANSFER + stress + HOT, 'between_steps = "biased"'))
    path = path_of(wafers[-1])
    assert (0, 0) in between(path, (-1.5, 3), (-1.75, 6))
    assert (0, 0) in between(path, (-1.75, 6), (-1.25, 4))


def test_a_fault_between_steps_brings_the_bias_down_before_the_retry_waits(files, wafers, monkeypatch):
    prepare = Vna.prepare
    faults = [InstrumentError("a fault that passes")]

    def prepare_or_fail(vna, *arguments):
        if wafers[-1].drives["drain"].voltage and faults:
            raise faults.pop()
        return prepare(vna, *arguments)

    monkeypatch.setattr(Vna, "prepare", prepare_or_fail)
    rehearse(with_ramp(files, TRANSFER + HOT, 'between_steps = "biased"'))
    history = list(wafers[-1].history)
    longest = history[np.argmax(np.diff([moment.time for moment in history]))]
    assert not faults and abs(longest.vds) < 1e-3 and abs(longest.vgs) < 1e-3
    assert Database(files.db).runs().status.tolist() == ["done", "done"]


def test_a_mistake_in_a_later_step_leaves_all_off(files, wafers):
    with_ramp(files, TRANSFER + own_step(files, "1 / 0"), 'between_steps = "biased"')
    with pytest.raises(InputError, match="the bias is down"):
        rehearse(files)
    assert path_of(wafers[-1])[-1] == (0, 0)


def test_overlapping_waits_keep_the_rate_and_the_settling(files, wafers, monkeypatch):
    waited = []
    measure = SmuHardware.measure

    def measure_and_time(smu, nplc):
        wafer = wafers[-1]
        if nplc >= 1 and wafer.history[-1].vds > 2.9:  # not the glance on the way down
            arrived = next(m for m in reversed(wafer.history) if abs(m.vgs - wafer.history[-1].vgs) > 0.01)
            reached = wafer.history[list(wafer.history).index(arrived) + 1]
            waited.append(wafer.clock.now() - nplc / 50 - reached.time)
        return measure(smu, nplc)

    plain = rehearse(with_ramp(files, TRANSFER, "overlap = false")).bench_time
    monkeypatch.setattr(SmuHardware, "measure", measure_and_time)
    assert rehearse(files.edit("overlap = false", "overlap = true")).bench_time < plain - 0.1
    assert len(waited) == 4 and min(waited) >= 0.02 and max(waited) < 0.04
    times, gate = np.array([(moment.time, moment.vgs) for moment in wafers[-1].history]).T
    steps = np.flatnonzero(np.abs(np.diff(gate)) > 0.4) + 1
    assert np.diff(times[steps]).min() == pytest.approx(0.5 / 20, abs=1e-3)


@pytest.mark.parametrize(("vgs", "stop"), [([-1.75, -1.5, -1.25], 2), ([-1.9, -1.8, 0], 10)])
def test_reordered_curves_have_the_same_points(files, wafers, vgs, stop):
    """In the second case the top curve ends at the limit on power, so the next one must rise too."""
    files.steps(CURVES.format(vgs=vgs, stop=stop) + "reorder = false")
    rehearse(files)
    rehearse(files.edit("reorder = false", "reorder = true"))
    listed, reordered = (Database(files.db).points(run_id) for run_id in (1, 2))
    falling = [curve.vds_set.is_monotonic_decreasing for _, curve in reordered.groupby("vgs_set", sort=False)]
    assert falling == ([False, True, False] if stop == 2 else [False, False, True])
    listed, reordered = (points.sort_values(["vgs_set", "vds_set"]) for points in (listed, reordered))
    assert listed.vds_set.tolist() == reordered.vds_set.tolist()
    np.testing.assert_allclose(reordered.ids, listed.ids, rtol=1e-2, atol=1e-6)  # the device ages a little at 10 V


def test_a_recording_with_these_settings_replays(files, tmp_path):
    with_ramp(files, TRANSFER + HOT, 'between_steps = "biased"\noverlap = true')
    rehearse(files, record=tmp_path / "day.jsonl")
    for exact in (True, False):
        again = tmp_path / f"{exact}.db"
        run_campaign(files.campaign, again, replay=tmp_path / "day.jsonl", exact=exact)
        assert Database(again).points().ids.tolist() == Database(files.db).points().ids.tolist()


def test_a_rehearsal_accounts_for_all_its_time(files, wafers):
    summary = rehearse(files.steps(TRANSFER + HOT))
    assert sum(summary.time_spent.values()) == pytest.approx(summary.bench_time, abs=1e-3)
    volts = np.abs(np.diff([(moment.vgs, moment.vds) for moment in wafers[-1].history], axis=0)).sum()
    assert summary.time_spent["ramps"] == pytest.approx(volts / 20, rel=0.01)


def test_the_saving_that_is_foretold_is_the_one_that_comes(files):
    files.steps(TRANSFER + HOT, dies="[[0, 0], [1, 0], [0, 1]]")
    before, savings = find_savings(files.campaign, 1, lambda *_: None)
    foretold = {saving.setting: saving.seconds for saving in savings}
    after = rehearse(files.edit("[limits]", '[ramp]\nbetween_steps = "biased"\n[limits]'))
    assert foretold['ramp.between_steps = "biased"'] == pytest.approx(before.bench_time - after.bench_time, rel=0.05)
    assert list(foretold.values()) == sorted(foretold.values(), reverse=True)


def test_the_command_prints_the_time_and_the_savings(files, cli):
    files.steps(TRANSFER)
    printed = cli("timing", files.campaign)
    assert printed.status == 0 and "ramps" in printed.out and 'ramp.rate = "40 V/s"' in printed.out
    assert not files.db.exists()
    assert "give 1 or more" in cli("timing", files.campaign, "--dies", "0").err

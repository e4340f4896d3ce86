"""Each family of SMUs and its relatives, from a clean twin and as a last user may have left it."""

import math
import re
import sqlite3
from contextlib import closing, suppress
from itertools import pairwise

import numpy as np
import pytest

from labauto import InputError, InstrumentError, LimitError, check_campaign, check_contract, run_campaign
from labauto.bench.roles.smu import AdjustableSmu, CurrentSource

GATE = {"address": "GPIB0::24::INSTR"}
DRAIN = {"address": "GPIB0::25::INSTR"}
BENCHES = {
    "keithley2600": (GATE | {"model": "2635A"}, DRAIN),
    "keithley2400": (GATE | {"terminals": "rear"}, DRAIN),
    "keithley2450": (GATE | {"terminals": "rear"}, DRAIN),
    "b2900": (GATE | {"channel": 1}, GATE | {"channel": 2}),
    "b1500": (GATE | {"channel": 3}, GATE | {"channel": 2}),
    "keithley4200": (GATE | {"channel": 1}, GATE | {"channel": 6}),
    "hp4156": (GATE | {"channel": 1}, GATE | {"channel": 5, "high_power": True}),
}
NEW = ("keithley2450", "b2900", "keithley4200", "hp4156")
STEPS = """
[[steps]]
sequence = "output_curves"
vgs = [-3, -1]
vds = [0.5, 1, 1.5]
"""


def equip(files, smu, **keys):
    for role, own in zip(("gate", "drain"), BENCHES[smu], strict=True):
        files.role(role, driver=smu, **own | keys)


def driver(rig, role="drain"):
    return rig.laboratory.connect(rig.campaign.bench.roles[role])


def measure(rig):
    """A spot reading, a sweep while the device is off, and one that runs into compliance."""
    with rig.land().guarded() as bias:
        points = [bias.apply(-1, 2), *bias.sweep_drain(-3, [1, 1.25, 1.5])]
        with bias.restricted(ids=0.03):
            points += bias.sweep_drain(-1, [0, 0.25, 0.5, 0.75, 1])
    assert_all_down(rig)
    return points


def assert_all_down(rig):
    assert [drive.voltage for drive in rig.wafer.drives.values()] == [0, 0]
    assert rig.wafer.damage == []


def assert_same(points, clean):
    assert [point.flags for point in points] == [point.flags for point in clean]
    for name, noise in (("vgs", 2e-4), ("vds", 2e-4), ("ids", 5e-11), ("igs", 5e-11)):
        found, wanted = ([getattr(point, name) for point in each] for each in (points, clean))
        known = ~np.isnan(wanted)
        np.testing.assert_allclose(np.array(found)[known], np.array(wanted)[known], rtol=1e-3, atol=noise)


@pytest.mark.slow
@pytest.mark.parametrize("smu", BENCHES)
def test_each_gives_the_points_of_a_clean_2600_from_random_states(files, make_rig, smu):
    """benchmarks/smu_left_overs.py runs a campaign from 50 states of each."""
    clean = measure(make_rig())
    assert [bool(point.flags) for point in clean[-5:]] == [False, False, True, True, True]
    equip(files, smu)
    assert_same(measure(make_rig()), clean)
    for state in range(6):
        rig = make_rig()
        for twin in dict.fromkeys(rig.ports[role].twin for role in ("gate", "drain")):
            twin.leave_at_random(np.random.default_rng(state))
        assert_same(measure(rig), clean)


@pytest.mark.slow
@pytest.mark.parametrize("smu", BENCHES)
def test_all_left_overs_at_once_under_the_last_variants_cost_no_time(files, make_rig, smu):
    equip(files, smu)
    found = []
    for is_left in (False, True):
        rig = make_rig()
        for twin in dict.fromkeys(rig.ports[role].twin for role in ("gate", "drain")):
            twin.variant = {point: ways[-1] for point, ways in twin.variants.items()}
            twin.leave(*(name for name in twin.left_overs() if is_left))
        rig.connect()
        start = rig.wafer.clock.now()
        found.append((measure(rig), rig.wafer.clock.now() - start))
    assert_same(found[1][0], found[0][0])
    assert found[1][1] == pytest.approx(found[0][1], rel=0.05)


@pytest.mark.slow
def test_the_campaign_file_chooses_a_state(files):
    equip(files, "keithley2450")
    files.steps(STEPS).edit("[simulation]", "[simulation]\nleft_over = 3")
    run_campaign(files.campaign, files.db, simulate=True, record=files.folder / "left.jsonl")
    with closing(sqlite3.connect(files.db)) as db:
        assert db.execute("SELECT count(*) FROM points WHERE flags = ''").fetchone() == (6,)
    run_campaign(files.campaign, files.folder / "replayed.db", replay=files.folder / "left.jsonl")


@pytest.mark.parametrize(
    ("smu", "obstacle", "named"),
    [
        ("keithley2400", "488.1 protocol", "488.1 protocol; choose SCPI"),
        ("keithley2400", "over-voltage protection", "over-voltage protection; raise"),
        ("keithley2450", "over-voltage protection", "over-voltage protection; raise"),
        ("keithley2450", "TSP", "command set must be SCPI"),
        ("keithley2450", "2400 emulation", "speaks SCPI2400"),
        ("keithley4200", "4145 emulation", "4200A command set"),
        ("keithley4200", "mapped as a plain source", "this channel is an SMU"),
        ("hp4156", "standby", "end Standby"),
        ("hp4156", "4145 mode", "4145 mode"),
    ],
)
def test_what_it_must_not_clear_is_named_and_left_alone(files, make_rig, smu, obstacle, named):
    equip(files, smu)
    rig = make_rig()
    rig.ports["drain"].twin.leave(obstacle)
    with pytest.raises(InstrumentError, match=named):
        drain = driver(rig)
        drain.prepare()
        drain.switch_output(True)
        drain.force_voltage(25)
        drain.measure()
    assert obstacle != "standby" or rig.wafer.drives["drain"].voltage == 0.7


RELATIVES = [
    ("keithley2400", {"model": "2400-LV"}, 21, 1.05),
    ("keithley2400", {"model": "2401"}, 21, 1.05),
    ("keithley2400", {"model": "2410"}, 1100, 0.021),
    ("keithley2400", {"model": "2420"}, 63, 1.05),
    ("keithley2400", {"model": "2430"}, 105, 1.05),
    ("keithley2400", {"model": "2440", "max_voltage": 42}, 42, 5.25),
    ("keithley2600", {"model": "2602B", "channel": "b"}, 40, 1.0),
    ("keithley2600", {"model": "2612"}, 200, 0.1),
    ("keithley2600", {"model": "2634B", "channel": "b"}, 200, 0.1),
    ("keithley2600", {"model": "2651A"}, 40, 5.0),
    ("keithley2600", {"model": "2657A", "max_voltage": 3000, "max_current": 0.02}, 3000, 0.02),
    ("b1500", {"model": "E5270B", "channel": 2}, 200, 0.05),
    ("b1500", {"model": "B1505A", "channel": 2, "module": "B1513C"}, 3000, 4e-3),
    ("b1500", {"model": "B1505A", "channel": 2, "module": "B1512A"}, 40, 1.0),
    ("b1500", {"model": "B1505A", "channel": 2, "module": "B1514A", "max_voltage": 30, "max_current": 0.1}, 30, 0.1),
    ("keithley2450", {}, 210, 0.105),
    ("keithley2450", {"model": "2460"}, 105, 7.35),
    ("keithley2450", {"model": "2470"}, 1100, 1.05),
    ("b2900", {"channel": 2}, 210, 0.105),
    ("b2900", {"model": "B2911B"}, 210, 0.105),
    ("keithley4200", {"channel": 5}, 210, 0.105),
    ("hp4156", {"model": "4155B", "channel": 2}, 100, 0.02),
]


@pytest.mark.slow
@pytest.mark.parametrize(("smu", "keys", "volts", "amperes"), RELATIVES, ids=str)
def test_a_relative_keeps_the_contract_and_its_own_envelope(files, make_rig, smu, keys, volts, amperes):
    check_contract("drain", smu, **DRAIN | keys)
    files.role("drain", driver=smu, **DRAIN | keys)
    drain = driver(make_rig())
    assert isinstance(drain, CurrentSource)
    assert isinstance(drain, AdjustableSmu)
    assert drain.max_current(-volts) == amperes
    with pytest.raises(LimitError, match=f"beyond the {volts} V"):
        drain.force_voltage(1.001 * volts)


@pytest.mark.slow
@pytest.mark.parametrize("smu", NEW)
def test_a_new_family_keeps_the_contract_as_a_gate_over_a_socket(smu):
    check_contract("gate", smu, over_sockets=True, **BENCHES[smu][0])


@pytest.mark.parametrize("smu", ["keithley2450", "b2900"])
def test_it_can_drive_a_noise_source(smu):
    check_contract("noise_source", smu, **DRAIN)


def test_limits_that_no_source_confirms_must_come_from_the_bench_file(files, make_rig):
    files.role("drain", driver="keithley2600", model="2657A", **DRAIN)
    with pytest.raises(InstrumentError, match="give its max_voltage and max_current"):
        driver(make_rig())


@pytest.mark.parametrize(("smu", "model"), [("keithley2400", "2450"), ("b2900", "B2961A"), ("hp4156", "4156A")])
def test_a_model_that_the_driver_would_refuse_is_refused_without_connecting(files, smu, model):
    equip(files, smu, model=model)
    with pytest.raises(InputError, match=f"not for a {model}"):
        check_campaign(files.campaign)


def test_an_e5270b_that_is_not_named_asks_for_its_name(files, make_rig):
    equip(files, "b1500")
    rig = make_rig()
    rig.ports["drain"].twin.model = "E5270B"
    with pytest.raises(InstrumentError, match='add model = "E5270B"'):
        driver(rig)


def test_a_b1500_does_not_calibrate_itself_into_the_device(files, make_rig):
    equip(files, "b1500")
    rig = make_rig()
    rig.ports["drain"].twin.leave("auto-calibration")
    rig.land()
    for spike in (0, 0.4):
        rig.wafer.clock.sleep(2000)
        rig.say("drain", "CM 1")
        assert max(moment.vgs for moment in rig.wafer.history) == pytest.approx(spike, abs=1e-3)


LEFT_LIVE = {
    "keithley2450": (
        [":ROUT:TERM REAR;:SOUR:VOLT -1.5;:OUTP ON"],
        [":SOUR:VOLT:ILIM 0.1;:SOUR:VOLT 5;:OUTP ON"],
        [":SOUR:FUNC CURR;:SOUR:CURR 0.02;:OUTP ON"],
    ),
    "b2900": (
        [":SOUR1:VOLT -1.5;:OUTP1 ON"],
        [":SENS2:CURR:PROT 0.1;:SOUR2:VOLT 5;:OUTP2 ON"],
        [":SOUR2:FUNC:MODE CURR;:SENS2:VOLT:PROT 10;:SOUR2:CURR 0.02;:OUTP2 ON"],
    ),
    "keithley4200": (["US;DV1,0,-1.5,1E-4"], ["DV6,0,5,0.1"], ["DI6,0,0.02,10"]),
    "hp4156": (["US", "CN 1;DV 1,0,-1.5,1E-4"], ["CN 5;DV 5,0,5,0.1"], ["CN 5;DI 5,0,0.02,10"]),
}


@pytest.mark.parametrize("left", [1, 2], ids=["voltage", "current"])
@pytest.mark.parametrize("smu", NEW)
def test_what_was_left_live_is_untouched_by_connecting_and_is_then_ramped_down(files, make_rig, smu, left):
    equip(files, smu)
    rig = make_rig()
    rig.wafer.move_to(rig.site)
    rig.wafer.set_contact(True)
    for role, messages in (("gate", LEFT_LIVE[smu][0]), ("drain", LEFT_LIVE[smu][left])):
        for message in messages:
            rig.say(role, message)
    drives = dict(rig.wafer.drives)
    assert rig.wafer.read("drain").current > 0.01
    assert driver(rig, "gate").is_on()
    assert driver(rig, "drain").is_on()
    assert rig.wafer.drives == drives
    [before] = list(rig.wafer.history)[-1:]
    rig.wafer.history.clear()
    rig.connect()
    history = [before, *rig.wafer.history]
    assert all(moment.vgs == pytest.approx(-1.5, abs=1e-3) for moment in history if moment.vds > 0.01)
    assert max(abs(a.vds - b.vds) for a, b in pairwise(history)) <= 0.501
    assert_all_down(rig)


@pytest.mark.parametrize(
    ("smu", "messages"), [("hp4156", ["US", "CN 5;DV 5,0,5,0.1"]), ("b1500", ["CN 2;DV 2,0,5,0.1"])]
)
def test_a_live_flex_output_is_sent_no_compliance_until_its_voltage_falls(files, make_rig, smu, messages):
    equip(files, smu)
    rig = make_rig()
    for message in messages:
        rig.say("drain", message)
    assert driver(rig, "drain").hold() == 5
    assert not [message for message in rig.ports["drain"].received if message.startswith("DV")]


def spoil_the_compliance(rig, times):
    """The drain's SMU takes 100 mA where it is told about 1.1 mA, and reports no error."""
    twin = rig.ports["drain"].twin
    receive = twin.receive

    def spoilt(message):
        nonlocal times
        if times:
            message, count = re.subn(rb"0\.001(1|1000\d*|099\d*)$", b"0.1", message)
            times -= count
        return receive(message)

    twin.receive = spoilt


def switched_on(rig, forces):
    """The drain's driver, which forces 1 mA or 0 V into a device whose channel is open."""
    rig.wafer.move_to(rig.site)
    rig.wafer.set_contact(True)
    smu = driver(rig)
    if forces == "current":
        smu.prepare_current()
        smu.set_voltage_compliance(2.0)
        smu.switch_output(True)
        smu.force_current(1e-3)
    else:
        smu.prepare()
        smu.set_compliance(1.1e-3)
        smu.switch_output(True)
    return smu


@pytest.mark.parametrize("smu", [smu for smu in BENCHES if smu != "keithley4200"])  # that one cannot be asked
def test_the_compliance_with_which_a_current_source_is_held_is_read_back(files, make_rig, smu):
    equip(files, smu)
    rig = make_rig()
    source = switched_on(rig, "current")
    spoil_the_compliance(rig, times=1)
    source.hold()
    assert rig.wafer.drives["drain"].limit == pytest.approx(1.1e-3, rel=1e-3)

    rig = make_rig()
    source = switched_on(rig, "current")
    spoil_the_compliance(rig, times=math.inf)
    with pytest.raises(InstrumentError, match=r"has a compliance of 0\.1 A where 0\.001\d* A was set"):
        source.hold()


def test_the_compliance_that_a_4156_gets_with_each_level_is_read_back(files, make_rig):
    equip(files, "hp4156")
    rig = make_rig()
    source = switched_on(rig, "voltage")
    spoil_the_compliance(rig, times=1)
    source.force_voltage(0.1)
    assert rig.wafer.drives["drain"].limit == 1.1e-3
    spoil_the_compliance(rig, times=math.inf)
    with pytest.raises(InstrumentError, match=r"has a compliance of 0\.1 A where 0\.0011 A was set"):
        source.force_voltage(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["timeout", "late reply", "cut block", "dropped connection", "queued error"])
@pytest.mark.parametrize("smu", NEW)
def test_a_fault_gives_true_numbers_or_an_error_and_leaves_nothing_on(files, make_rig, smu, fault, stride=37):
    """`stride=1` tries every message."""
    equip(files, smu)
    files.edit("[vna]                         # what", '[ramp]\nstep = "1 V"\n[vna] # what')
    rig = make_rig()
    bench = rig.land()

    def run(points):
        with bench.guarded() as bias:
            points += bias.sweep_drain(-1.25, [0.5, 1])
            points.append(bias.apply(-2, 2))

    for port in dict.fromkeys(rig.ports[role] for role in ("gate", "drain")):
        port.received.clear()
        run([])
        for skip in range(len(fault) % stride, len(port.received), stride):
            points = []
            rig.wafer.history.clear()
            port.inject(fault, skip=skip)
            with suppress(InstrumentError):
                run(points)
            port._faults.clear()
            port.twin.errors.clear()
            assert_all_down(rig)
            history = rig.wafer.history
            assert not any(m.vds > 2.001 or (m.vds > 0.01 and m.vgs > -1.249) for m in history), skip
            for point in points:
                found = [m.ids for m in history if abs(m.vgs - point.vgs) + abs(m.vds - point.vds) < 1e-3]
                assert pytest.approx(point.ids, rel=1e-3, abs=1e-9) in found, skip


@pytest.mark.parametrize("smu", NEW)
def test_a_limit_that_does_not_arrive_lets_no_voltage_out(files, make_rig, smu):
    equip(files, smu)
    rig = make_rig()
    bench = rig.land()
    sets_limit = {
        "keithley2450": "ILIM ",
        "b2900": "SENS2:CURR:PROT ",
        "keithley4200": "DV6,0,[^,]+E",
        "hp4156": "DV 5",
    }
    rig.ports["drain"].inject("timeout", sets_limit[smu], times=math.inf)
    with pytest.raises(InstrumentError), bench.guarded() as bias:
        bias.apply(-1, 5)
    assert max(moment.vds for moment in rig.wafer.history) < 1e-3
    assert_all_down(rig)


def test_a_4200_that_passes_more_than_its_compliance_is_caught(files, make_rig):
    equip(files, "keithley4200")
    rig = make_rig()
    with pytest.raises(InstrumentError, match="beyond its compliance"), rig.land().guarded() as bias:
        with bias.restricted(ids=1e-3):
            bias.apply(-1, 2)
        rig.say("drain", "DV6,0,2,0.1")
        bias.measure()
    assert_all_down(rig)

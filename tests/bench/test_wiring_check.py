"""Mistakes in the cables and in the campaign's `pinch_off`. The wafer says what the device went through."""

import pytest

from labauto import Database, DeadDeviceError, Station, WiringError, resume_campaign, run_campaign
from labauto.campaign.simulated import SimulatedStation

CURVES = '[[steps]]\nsequence = "output_curves"\nvgs = {vgs}\nvds = {{ start = 0, stop = 6, step = 0.5 }}'
SWAPPED = "gate and drain exchanged"


def plant(files, *mistakes):
    return files.edit("dead_fraction = 0", f"dead_fraction = 0\nwiring = {list(mistakes)}")


def enhancement(files):
    files.steps(CURVES.format(vgs=[0.5, 0.9]), dies="[[0, 0], [1, 0]]")
    files.edit('mode = "depletion"', 'mode = "enhancement"').edit('pinch_off = "-3 V"', 'pinch_off = "0 V"')
    return files.edit("dead_fraction = 0", "dead_fraction = 0\nthreshold = 0.5")


def p_channel(files):
    files.steps("").edit('polarity = "n"', 'polarity = "p"').edit('pinch_off = "-3 V"', 'pinch_off = "3 V"')
    return files.edit('vgs_max = "1 V"', 'vgs_max = "4 V"').edit('vgs_min = "-4 V"', 'vgs_min = "-1 V"')


def never_forward(files):
    return files.steps("").edit('vgs_max = "1 V"', 'vgs_max = "0 V"')


@pytest.mark.slow
@pytest.mark.parametrize("device", [lambda files: files.brief(), enhancement])
@pytest.mark.parametrize("check_contact", ["true", "false"])
def test_a_swap_stops_the_campaign_with_no_device_harmed_or_binned(files, cli, device, check_contact):
    plant(device(files), SWAPPED).edit("[limits]", f"[faults]\ncheck_contact = {check_contact}\n[limits]")
    printed = cli("run", files.campaign, "--db", files.db, "--simulate")
    assert printed.status == 1 and "gate and drain are swapped" in printed.err
    database = Database(files.db)
    assert database.query("SELECT bin FROM devices").bin.isna().all()
    assert database.query("SELECT * FROM points").empty


@pytest.mark.slow
@pytest.mark.parametrize("device", [lambda files: files.brief(), enhancement, p_channel, never_forward])
def test_a_swapped_gate_gets_no_more_than_its_limit_even_with_the_drain_at_zero(files, device):
    with SimulatedStation(plant(device(files), SWAPPED).campaign, files.db) as station:
        with pytest.raises(WiringError, match="swapped"):
            station.run("transfer_curves", vgs=0, vds=0)
        assert not station.damage
        assert max(abs(moment.igs) for moment in station.history) <= 1.01 * 2e-3 * 0.2  # 2 mA/mm


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["20 uA/mm", "50 uA/mm"])
def test_a_swap_shows_under_a_gate_limit_near_the_gates_own_leakage(files, limit):
    with pytest.raises(WiringError, match="swapped"):
        run_campaign(plant(files.brief(), SWAPPED).edit("2 mA/mm", limit).campaign, files.db, simulate=True)


@pytest.mark.slow
def test_without_the_check_the_same_swap_destroys_the_device(files):
    plant(enhancement(files), SWAPPED).edit("[limits]", "[faults]\ncheck_wiring = false\n[limits]")
    assert run_campaign(files.campaign, files.db, simulate=True).damage


@pytest.mark.slow
def test_the_campaign_goes_on_once_the_cables_are_right(files):
    plant(enhancement(files), SWAPPED)
    with pytest.raises(WiringError):
        run_campaign(files.campaign, files.db, simulate=True)
    summary = resume_campaign(files.edit(f"wiring = ['{SWAPPED}']", "").db)
    assert [device.dead for device in summary.devices] == [False, False] and not summary.damage


@pytest.mark.slow
def test_a_dead_device_is_not_taken_for_a_swap(files):
    dies = str([[x, y] for x in range(4) for y in range(3)])
    files.brief(dies).edit("dead_fraction = 0", "dead_fraction = 1")
    files.edit("[limits]", "[faults]\ndead_in_a_row = 99\n[limits]")
    summary = run_campaign(files.campaign, files.db, simulate=True)
    assert all(device.dead for device in summary.devices)
    assert {device.error[:14] for device in summary.devices} >= {"the gate leaks", "it does not pi"}


def test_a_reversed_gate_is_named(files):
    plant(files.brief(), "gate HI and LO reversed")
    with pytest.raises(WiringError, match="polarity is reversed"):
        run_campaign(files.campaign, files.db, simulate=True)


def test_a_reversed_gate_stays_within_vgs_max_though_its_diode_reaches_the_limit_beyond(files, make_rig):
    plant(files.brief(), "gate HI and LO reversed")
    rig = make_rig()
    with pytest.raises(WiringError, match="polarity is reversed"):
        rig.land().check_contact()
    assert 0.7 < max(moment.vgs for moment in rig.wafer.history) <= 1


def test_a_gate_that_leaks_within_its_limit_is_measured(files, make_rig):
    """It passes more than the lower compliance under which the gate first goes to pinch-off."""
    rig = make_rig()
    with rig.land().guarded() as bias:
        leak = abs(bias.apply(-3, 0).igs)
    files.edit("2 mA/mm", f"{3 * leak:.3g} A")
    with make_rig().land().guarded() as bias:
        point = bias.apply(-3, 0)
    assert not point.flags and abs(point.igs) == pytest.approx(leak, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("smu", ["gate", "drain"])
@pytest.mark.parametrize("mistake", ["sense lead off", "sense leads exchanged"])
def test_a_fault_in_the_sense_leads_stops_it_at_50_mv(files, cli, smu, mistake):
    plant(files.brief(), f"{smu} {mistake}").edit(f"[{smu}]\n", f"[{smu}]\nremote_sense = true\n")
    printed = cli("run", files.campaign, "--db", files.db, "--simulate")
    assert printed.status == 1 and "0.05 V was set" in printed.err and "sense leads" in printed.err


@pytest.mark.slow
@pytest.mark.parametrize("cable", ["gate", "drain", "source"])
def test_a_cable_that_is_off_harms_nothing_and_the_bench_is_suspected(files, caplog, cable):
    summary = run_campaign(plant(files.brief(), f"{cable} cable off").campaign, files.db, simulate=True)
    assert not summary.damage and "no device worked at all" in caplog.text


def test_pinch_off_is_confirmed_before_a_sweep_that_starts_at_zero(files):
    files.steps("").edit('pinch_off = "-3 V"', 'pinch_off = "-0.5 V"')
    with Station(files.campaign, files.db, simulate=True) as station:
        station.probe((0, 0))
        with pytest.raises(DeadDeviceError, match="does not pinch off"):
            station.run("output_curves", vgs=-0.5, vds=[0, 0.25, 0.5, 0.75, 1, 1.25])
        assert station.database.query("SELECT * FROM points").empty

"""What the simulated device sees under pulses, whatever is asked for and whatever fails."""

from contextlib import closing
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from labauto.sim_instruments.physics.dc_solver import Drive, solve
from labauto.sim_instruments.transport.server import Server
from pulse_bench import HP8114A, TABLES, PulseBench, device, write

from labauto import InputError, InstrumentError, LimitError, Point, UnsafeBenchError, sequence
from labauto.bench.pulsed.guard import Timing
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory
from labauto.campaign.session import connect
from labauto.campaign.simulated import SimulatedStation
from labauto.results.database import read_measurements

GATED = {"pulse": {"pulses_gate": True}}
SOURCES = {"SPGU": None, "8114A": {"pulse": HP8114A}}
ROGUE = "CN 3;DV 3,0,-6,1E-4;CN 101;SER 101,1E6;SPPER 1E-3;SPV 101,1,0,8;SRP"
"""What a killed program leaves."""


@pytest.fixture
def make(tmp_path):
    made = []
    yield lambda *bench, **keys: made.append(PulseBench(tmp_path, *bench, **keys)) or made[-1]
    for bench in made:
        bench.close()


def true_current(bench, vgs, vds, heating):
    """With so much of the DC heating."""
    truth = bench.wafer.transistor(bench.site)
    drives = Drive(vgs, inf), Drive(vds, inf)
    return solve(replace(truth, rth=truth.rth * heating), *drives, (0, 0), bench.wafer.temperature).drain.current


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1], ids=["n", "p"])
@pytest.mark.parametrize("source", SOURCES)
def test_pulses_read_the_nearly_cold_current_and_come_and_go_under_a_held_gate(make, source, sign):
    polarity = "n" if sign > 0 else "p"
    limits = {"vgs_min": -8, "vgs_max": 8}
    bench = make(SOURCES[source], devices=[device(polarity=polarity, pinch_off=-6 * sign)], limits=limits)
    points = bench.run("pulsed_iv", vds=[2 * sign, 5 * sign, 8 * sign]).points
    np.testing.assert_allclose(points.vds, [2 * sign, 5 * sign, 8 * sign], rtol=0.02)
    heating = 1 - np.exp(-0.14 / 2.5)
    np.testing.assert_allclose(points.ids, [true_current(bench, 0, vds, heating) for vds in points.vds], rtol=4e-3)
    pulses = bench.pulses()
    assert [p.vgs for p in pulses[:2]] == pytest.approx([-6 * sign] * 2), "the trial and the first pulses"
    assert abs(next(p for p in pulses if abs(p.vgs) < 5.9).vds) < 2.4
    assert bench.is_down() and not bench.damage


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_the_calibration_finds_the_resistor_and_takes_out_the_scopes_errors(make, source):
    bench = make(SOURCES[source], calibrate=False)
    run = bench.run("calibrate_scope")
    found, logged = bench.bench._equipment.head.calibration, run.points
    assert found.sense_resistance == pytest.approx(bench.wafer.head.sense_resistance, rel=1e-3)
    assert abs(found.sense_resistance / 50 - 1) > 3e-3 and len(logged) == 7 * 5
    assert max(abs(each.gains[0] / each.gains[1] - 1) for each in found.ranges) > 3e-3, "there was an error to find"
    for each in found.ranges:
        bench.wafer.head_voltages = lambda time, level=3.3 * each.scale: np.full((2, len(time)), level)
        bench.wafer.head.period = 1e-3
        capture, _ = bench.bench._equipment.head.look(5.9 * each.scale, 1e-6, 64, 1e-3)
        supply, drain = capture.volts.mean(axis=1) / (3.3 * each.scale)
        assert abs(drain - 1) < 2e-3 and abs(supply / drain - 1) < 3e-4
    assert bench.misses(run) == "[]" and not bench.history[-1].vds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "told", "load"),
    [
        ({"power": "1.5 W/mm"}, "limit on current or power", lambda p: p.vds * p.ids / 0.15),
        ({"drain_current": "250 mA/mm"}, "limit on current or power", lambda p: p.ids / 0.025),
        ({"power": "0.5 W/mm", "pulse_power": "2 W/mm"}, "limit on current or power", lambda p: p.vds * p.ids / 0.2),
        ({"vds_max": 9}, "a device that is off would get", lambda p: (p.vds + 100 * p.ids) * 1.1 / 9),
    ],
)
def test_a_curve_ends_at_a_limit_and_no_pulse_on_the_way_passes_it(make, limits, told, load):
    bench = make(limits=limits)
    flat_tops, head = [], bench.wafer.head_voltages

    def watch(time):
        if bench.wafer.head.outputs:
            supply, drain = head(np.array([200e-9]))[:, 0]
            flat_tops.append(Point(0, drain, ids=(supply - drain) / bench.wafer.head.sense_resistance))
        return head(time)

    bench.wafer.head_voltages = watch
    run = bench.run("pulsed_iv", vds=[1, 9, 8, 1.5])
    assert list(run.points.vds.round(1)) == [1, 1.5] and told in bench.misses(run)
    assert 0.93 < max(map(load, flat_tops)) <= 1.005


@pytest.mark.slow
def test_the_drain_of_a_device_that_is_off_stays_within_its_limit_overshoot_included(make):
    bench = make(limits={"vds_max": 10})
    assert list(bench.run("pulsed_iv", vgs=-6, vds=[8, 10]).points.vds.round()) == [8]
    assert 9.5 < max(p.vds for p in bench.pulses()) <= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "asked", "error", "told"),
    [
        (None, {"width": "20 us"}, LimitError, "duty cycle of 0.02"),
        (None, {"vds": 25}, LimitError, "vds_max"),
        (None, {"quiescent_vgs": -6}, LimitError, "pulses_gate = true"),
        (None, {"quiescent_vds": 18}, LimitError, "beyond a limit on current or power"),
        (None, {"period": "1 s"}, InputError, "5 s at most"),
        (SOURCES["8114A"], {"quiescent_vds": 5}, LimitError, "from 0 V"),
    ],
)
def test_what_is_out_of_bounds_is_refused_before_any_pulse(make, source, asked, error, told):
    bench = make(source)
    with pytest.raises(error, match=told):
        bench.run("pulsed_iv", **{"vds": 3} | asked)
    assert not bench.pulses() and bench.is_down()


def test_no_sequence_gets_the_source_and_none_pulses_without_a_calibration(make):
    with pytest.raises(InputError, match="under guard"):
        sequence(lambda run, pulse: None)
    bench = make(calibrate=False)
    with pytest.raises(InputError, match="calibrate_scope"):
        bench.run("pulsed_iv", vds=3)
    assert not any(moment.vds for moment in bench.history)


@pytest.mark.parametrize(("source", "command"), [("SPGU", "SER 101"), ("8114A", "IMP:EXT 999")])
def test_a_source_that_keeps_its_load_of_50_ohms_is_never_switched_on(make, source, command):
    bench = make(SOURCES[source])
    bench.say("pulse", "*RST")
    bench.inject("pulse", "timeout", command, times=inf)
    with pytest.raises(InstrumentError, match="doubles into an open circuit"):
        bench.run("pulsed_iv", vds=3)
    assert not bench.pulses() and bench.is_down()


def test_a_source_that_doubles_and_denies_it_is_caught_by_a_harmless_trial(make):
    bench = make(limits={"vds_max": 6})
    pulse = bench.wafer.pulse
    bench.wafer.pulse = lambda outputs, *more, **keys: pulse(
        {terminal: replace(output, top=2 * output.top) for terminal, output in outputs.items()}, *more, **keys
    )
    with pytest.raises(InstrumentError, match="doubles into an open circuit"):
        bench.run("pulsed_iv", vds=3)
    assert [(p.vgs, 4 < p.vds < 6) for p in bench.pulses()] == [(-6, True)]


def test_an_untriggered_or_clipped_waveform_gives_a_message_and_no_number(make):
    bench = make()
    bench.wafer.head.trigger_cable = False
    with pytest.raises(InstrumentError, match=r"not triggered; connect the pulse source's trigger"):
        bench.run("pulsed_iv", vds=3)
    bench.wafer.head.trigger_cable, head = True, bench.wafer.head_voltages
    bench.wafer.head_voltages = lambda time: head(time) + 50 * np.sin(1e9 * time) * (bench.history[-1].vds > 2.8)
    with pytest.raises(InstrumentError, match=r"clipped even at 5 V a division.*oscillation"):
        bench.run("pulsed_iv", vds=[1, 3, 5])
    points = bench.database.query("SELECT ids, flags FROM points")
    assert list(zip(points.ids.isna(), points["flags"].fillna(""), strict=True)) == [
        (True, "untriggered"),
        (False, ""),
        (True, "clipped"),
    ]
    assert max(p.vds for p in bench.pulses()) < 3.6 and bench.is_down()


@pytest.mark.slow
def test_a_scope_probe_that_falls_off_stops_the_climb(make):
    bench = make()
    head = bench.wafer.head_voltages
    bench.wafer.head_voltages = lambda time: head(time) * [[bench.history[-1].ids < 0.015], [1]]
    with pytest.raises(InstrumentError, match="both probes are on the sense resistor"):
        bench.run("pulsed_iv", vds=[1, 2, 8])
    assert max(p.vds for p in bench.pulses()) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda bench: setattr(bench.ports["scope"].twin, "probes", [10, 100]), "channel 2 reads 0.1"),
        (lambda bench: setattr(bench.ports["scope"].twin, "probes", [1, 1]), "clipped"),
        (lambda bench: setattr(bench.wafer.head, "sense_resistance", 10), "reads (9.9|10).* and not 50"),
        (
            lambda bench: setattr(bench.wafer, "head_voltages", lambda t, f=bench.wafer.head_voltages: f(t)[::-1]),
            "swap",
        ),
    ],
)
def test_the_calibration_names_a_fault_in_the_wiring(make, spoil, told):
    spoil(bench := make(calibrate=False))
    with pytest.raises(InstrumentError, match=told):
        bench.run("calibrate_scope")
    assert bench.is_down() and not bench.bench.guards["pulses"].is_calibrated


def test_an_smu_that_holds_0_v_while_off_is_found_with_the_probes_up(make):
    with pytest.raises(InstrumentError, match="SMU"):
        make({"drain": {"driver": "keithley2600", "address": "GPIB0::26::INSTR"}}).run("calibrate_scope")


@pytest.mark.slow
def test_a_pulse_too_short_to_stop_ringing_is_refused(make):
    with pytest.raises(InstrumentError, match="still rings"):
        make({"pulse": {"edge": "10 ns"}}).run("pulsed_iv", vds=3, width="60 ns")


@pytest.mark.slow
@pytest.mark.parametrize("quiescent", [(-6, 0), (-6, 15), (-1, 5)], ids=["gate lag", "drain lag", "hot"])
def test_each_quiescent_point_is_held_and_leaves_its_traps_and_heat_in_the_pulse(make, quiescent):
    bench = make(GATED, simulation={"gate_lag": 0.03, "drain_lag": 0.01}, limits={"vgs_max": 1.5, "power": "2.5 W/mm"})
    run = bench.run("pulsed_iv", vds=4, quiescent_vgs=quiescent[0], quiescent_vds=quiescent[1], keep_waveforms=True)
    [found] = read_measurements(bench.database, [run.id])
    vds, ids = (found.series[f"{name}_waveform"] for name in ("vds", "ids"))
    assert vds.values[vds.axis < -130e-9].mean() == pytest.approx(quiescent[1], rel=0.03, abs=0.02)
    assert ids.values[ids.axis < -130e-9].mean() == pytest.approx(found.conditions["quiescent_ids"], abs=2e-4)
    shift = 0.03 * 1.01 * quiescent[0] + 0.01 * min(4 - quiescent[1], 0)
    warm = quiescent[1] * found.conditions["quiescent_ids"] / (4 * found.point.ids)
    expected = true_current(bench, shift, found.point.vds, warm + 0.055 * (1 - warm))
    assert found.point.ids == pytest.approx(expected, rel=4e-3)
    assert bench.is_down() and not bench.damage


@pytest.mark.slow
@pytest.mark.parametrize(("vgs", "quiescent_vgs", "vds", "quiescent_vds"), [(0, -6, 1, 15), (-6, 0, 15, 1)])
def test_an_open_gate_never_meets_the_high_drain_voltage_of_the_other_state(
    make, vgs, quiescent_vgs, vds, quiescent_vds
):
    bench = make(GATED, limits={"vgs_max": 1.5})
    bench.run("pulsed_iv", vgs=vgs, vds=vds, quiescent_vgs=quiescent_vgs, quiescent_vds=quiescent_vds)
    assert max(p.vds for p in bench.pulses()) > 14 and max(p.ids for p in bench.pulses()) < 0.02


def test_a_gate_that_the_source_does_not_reach_is_found_before_the_drain_rises(make):
    bench = make(GATED, limits={"vgs_max": 1.5})
    pulse = bench.wafer.pulse
    bench.wafer.pulse = lambda outputs, *more: pulse({k: v for k, v in outputs.items() if k != "gate"}, *more)
    with pytest.raises(InstrumentError, match="second output reaches the gate"):
        bench.run("pulsed_iv", vds=4, quiescent_vgs=-6, quiescent_vds=15)
    assert max(p.vds for p in bench.pulses()) < 2.4 and bench.is_down()


@pytest.mark.slow
@pytest.mark.parametrize("source", [*SOURCES.values(), GATED], ids=[*SOURCES, "gated"])
def test_pulses_come_down_before_the_gate_on_every_way_out(make, source):
    bench = make(source)
    resting = -6 if source is GATED else None

    @sequence
    def leave(run, pulses, bias, *, by: str):
        for _ in pulses.curve(-1, [4, 5], print, Timing(averages=4), resting):
            if by == "return":
                return
            if by == "bias":
                assert bias.apply(-1, 1).ids > 0 and not bench.wafer.head.outputs
            else:
                raise {"error": ZeroDivisionError, "Ctrl-C": KeyboardInterrupt}[by]

    bench.run(leave, by="return")
    for by, error in (("error", ZeroDivisionError), ("Ctrl-C", KeyboardInterrupt), ("bias", InputError)):
        with pytest.raises(error):
            bench.run(leave, by=by)
        assert bench.is_down()
    # The check of the wiring turns the device on with 50 mV at its drain.
    assert max(m.vgs for m in bench.history if m.vds > 0.051) < -0.3 and not bench.damage


def test_pulses_that_stay_on_keep_the_gate_pinched_off_and_the_probes_still(make):
    bench = make(SOURCES["8114A"])

    @sequence
    def jam(run, pulses):
        next(pulses.curve(0, [4], print))
        bench.inject("pulse", "timeout", "OUTP OFF", times=inf)

    with pytest.raises(UnsafeBenchError, match=r"pulses may be LIVE.*held pinched off at -6 V"):
        bench.run(jam)
    with pytest.raises(UnsafeBenchError):
        bench.lift()
    assert (bench.history[-1].vgs, bench.wafer.in_contact, bench.damage) == (-6, True, [])


def test_the_probes_do_not_move_under_pulses_from_the_front_panel_which_would_destroy_the_device(make):
    bench = make(SOURCES["8114A"], calibrate=False)
    bench.say("pulse", ":PULS:PER 1E-3;:OUTP ON")
    with pytest.raises(UnsafeBenchError, match="pulse source may be live"):
        bench.lift()
    assert not bench.damage
    bench.wafer.set_contact(False)
    assert "lifted under bias" in bench.damage[0]


@pytest.mark.parametrize(
    ("train", "harm"),
    [(":PULS:WIDT 2E-7", None), (":PULS:WIDT 9E-4", "W/mm"), (":PULS:WIDT 2E-5", "channel temperature")],
)
def test_the_simulated_device_survives_a_short_pulse_that_destroys_it_when_long(make, train, harm):
    keys = {"simulation": {"preset": "gan-250nm", "spread": 0}, "devices": [device(200, 0.25)]}
    bench = make(SOURCES["8114A"], calibrate=False, **keys)
    bench.say("gate", "CN 3;DV 3,0,0,1E-3")
    bench.say("pulse", f":PULS:PER 1E-3;{train};:VOLT 21;:OUTP ON")
    assert [harm in text for text in bench.damage] == [True] * bool(harm)


@pytest.mark.parametrize("by", ["connecting", "labauto safe"])
def test_pulses_that_were_left_on_come_down_before_the_gate(tmp_path, cli, by):
    campaign = Campaign(write(tmp_path, without=TABLES))
    with closing(open_laboratory(campaign, Mode(simulate=True))) as laboratory:
        wafer = laboratory.wafer
        wafer.move_to(campaign.sites[0]), wafer.set_contact(True)
        laboratory.ports["pulse"].twin.receive(ROGUE.encode())
        assert wafer.history[-1].pulsed
        if by == "connecting":
            connect(campaign, laboratory).close()
        else:
            with Server(laboratory) as server:
                printed = cli("safe", server.write_bench(tmp_path / "served.toml"))
            assert printed.status == 0 and "pulse" in printed.out
    assert not wafer.head.outputs and wafer.drives["gate"].voltage == 0
    assert {round(m.vgs) for m in wafer.history if m.vds > 0.01} == {-6}


def test_the_gate_stays_on_while_the_pulse_source_cannot_be_reached(tmp_path):
    campaign = Campaign(write(tmp_path, {"pulse": HP8114A}, TABLES))
    with closing(open_laboratory(campaign, Mode(simulate=True))) as laboratory:
        laboratory.ports["gate"].twin.receive(b"CN 3;DV 3,0,-6,1E-4")
        laboratory.ports["pulse"].inject("timeout", times=inf)
        with pytest.raises(UnsafeBenchError, match=r"(?s)8114A.*does not answer.*the gate is left as it is"):
            connect(campaign, laboratory)
        assert laboratory.wafer.drives["gate"].voltage == -6


@pytest.mark.parametrize(("mode", "pinch_off"), [("depletion", -6), ("enhancement", 0)])
def test_a_gate_beyond_pinch_off_stays_there_until_the_drain_is_down(make, mode, pinch_off):
    bench = make(calibrate=False, devices=[device(mode=mode, pinch_off=pinch_off)])
    bench.run(sequence(lambda run, bias: bias.apply(-8, 10)))
    last = bench.history[max(i for i, m in enumerate(bench.history) if m.vds == 10) :]
    assert {m.vgs for m in last if m.vds > 0.01} == {-8}


def test_a_chuck_that_is_still_moving_fails_the_run_and_says_so(tmp_path):
    with SimulatedStation(write(tmp_path, setup=[], steps=[], extractions=[]), tmp_path / "results.db") as station:
        station.run("ac_conductance")
        station._session.bench.drivers["chuck"].set_temperature(299.0)
        with pytest.raises(InstrumentError, match=r"chuck has not settled: it went from .* during the measurement"):
            station.run("ac_conductance")
        station._session.bench.set_temperature(295.0)
        with pytest.raises(InstrumentError, match=r"chuck has not settled: it is at .* and was set to 21.9 °C"):
            station.run("ac_conductance")

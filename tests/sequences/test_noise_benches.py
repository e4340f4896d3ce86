"""The noise sequences on their simulated benches, against the truth about the device."""

import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import skrf
from labauto.sequences.source_pull import choose_states
from noise_bench import NoiseStation, Taken, noise_temperature, rms

from labauto import (
    Database,
    ExtractionError,
    InputError,
    InstrumentError,
    LimitError,
    check_campaign,
    make_safe,
    run_campaign,
    write_template,
)
from labauto.bench.noise.frequency_plan import plan_bands
from labauto.bench.roles.lo import Mixer
from labauto.circuits import fet
from labauto.circuits.noise import NoisyTwoPort
from labauto.circuits.twoport import matrix, output_reflection
from labauto.contracts.tuner import usual_keys
from labauto.extractions.noise.methods.correction import insertion_gain_error
from labauto.extractions.noise.methods.figure import noise_figure
from labauto.readings.noise import Spectrum

pytestmark = pytest.mark.xdist_group("noise benches")

ONE_BIAS = {"jd": "150 mA/mm", "vds": "5 V"}
PSA = {"driver": "psa", "address": "GPIB0::18::INSTR"}
LOW = {**ONE_BIAS, "frequency": [10e9, 15.25e9, 20e9]}
V_BAND = {**ONE_BIAS, "frequency": [50e9, 66e9]}


def shared(template, **changes):
    @pytest.fixture(scope="module")
    def fixture(tmp_path_factory):
        with NoiseStation(tmp_path_factory.mktemp(template), template) as station:
            yield station.measure(**changes)

    return fixture


y_factor, cold_source = shared("y-factor"), shared("cold-source")
source_pull = shared("source-pull", frequency=[10e9, 18e9])


@contextmanager
def planted(thing, name, value):
    before = getattr(thing, name)
    setattr(thing, name, value)
    try:
        yield
    finally:
        setattr(thing, name, before)


def without(**blocks):
    return lambda reading: replace(reading, **blocks)


def matched(name):
    """Only the loss of a block, as a noise figure meter takes it."""
    return lambda r: replace(r, **{name: getattr(r, name) * matrix(0, 1, 1, 0)})


def smeared(reading):
    """A tuner that has its reflection, but no loss."""
    s22 = reading.tuner[:, 1, 1]
    through = np.sqrt(1 - abs(s22) ** 2)
    return replace(reading, tuner=matrix(-s22.conj(), through, through, s22))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["y_factor", "cold_source", "source_pull"])
def test_each_method_finds_the_true_noise_figure_within_its_own_uncertainty(request, method):
    taken = request.getfixturevalue(method)
    errors, stated = taken.errors(), taken.uncertainties()
    print(f"\n{method}: {len(errors)} figures, {rms(errors):.3f} dB rms, at most {abs(errors).max():.3f} dB,", end=" ")
    print(f"stated {stated.mean():.3f} dB")
    assert len(errors) >= 18 and rms(errors) < 0.05
    assert rms(errors / stated) < 1 and np.all(abs(errors) < 2 * stated) and stated.max() < 0.2
    assert taken.station.is_at_rest()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "left_out", "change"),
    [
        ("y_factor", "the input chain", without(input_chain=None, device=None)),
        ("y_factor", "the output chain", without(output_chain=None, device=None)),
        ("y_factor", "the device's output mismatch", without(device=None)),
        ("cold_source", "the output chain", without(output_chain=None, tone=None)),
        ("cold_source", "the output chain's mismatch", lambda r: matched("output_chain")(replace(r, tone=None))),
        ("cold_source", "the termination's reflection", without(gamma_cold=0.0, tone=None)),
        ("source_pull", "the tuner's loss", smeared),
        ("source_pull", "the probe", without(probe=None)),
    ],
)
def test_each_correction_matters(request, method, left_out, change):
    """Without it, a figure is wrong or is refused."""
    errors = request.getfixturevalue(method).errors(change)
    given = errors[np.isfinite(errors)]
    print(f"\n{method} without {left_out}: {len(errors) - len(given)} of {len(errors)} refused,", end=" ")
    print(f"the others {rms(given) if len(given) else 0:.2f} dB rms")
    assert not len(given) or rms(given) > 0.05


@pytest.mark.slow
def test_a_receiver_that_drifts_is_calibrated_again_in_time_and_that_matters(cold_source):
    station = cold_source.station
    with planted(station.hardware, "drift_db", 3.0):
        changes = {"jd": [100, 150, 200, 250], "receiver": {"averages": 400, "recalibrate": "1 min"}}
        taken = station.measure(**V_BAND | changes)
    times = [calibration.time for calibration in taken.calibrations]
    assert len(times) >= 3 and np.diff(times).max() < 90
    first = replace(taken.calibrations[0], valid_for=np.inf)
    print(f"\ndrift: {rms(taken.errors()):.3f}, once {rms(taken.errors(without(tone=None), [first])):.3f}")
    assert rms(taken.errors()) < 0.05 < rms(taken.errors(without(tone=None), [first]))
    with pytest.raises(ExtractionError, match="stale"):
        noise_figure(taken.readings[-1][1], taken.calibrations[:1])


def test_the_tone_confirms_the_gain_and_shows_up_s_parameters_that_are_not_the_device_s(cold_source):
    reading, calibration = cold_source.readings[0][1], cold_source.calibrations[0]
    assert abs(insertion_gain_error(reading, calibration)).max() < 0.1
    stale = noise_figure(replace(reading, device=reading.device * matrix(1, 1, 0.93, 1)), cold_source.calibrations)
    assert np.isnan(stale.nf_db).all() and "insertion gain" in stale.warnings[0]


def test_a_vna_left_on_swamps_the_reading_even_through_the_switch(y_factor):
    station = y_factor.station
    with planted(station._session.bench.vna, "switch_off", lambda: None):
        taken = station.measure(**LOW)
    assert np.all(taken.readings[0][1].cold > 2 * y_factor.readings[0][1].cold.min())
    assert not np.any(abs(taken.errors()) < 0.3)


@pytest.mark.slow
def test_a_mosfet_with_split_pads_has_the_noise_that_the_extraction_s_algebra_gives_and_the_bench_finds_it(tmp_path):
    def edit(text):
        text = text.replace('"gan-60nm"', '"mosfet"').replace('"60 nm"', '"0.25 um"').replace('"1 V"', '"2 V"')
        return text.replace('"depletion"', '"enhancement"').replace('pinch_off = "-3 V"', "")

    with NoiseStation(tmp_path, "y-factor", edit=edit) as station:
        taken = station.measure(jd="100 mA/mm", vds="1.5 V", frequency=[2e9, 5e9, 10e9])
        assert rms(taken.errors()) < 0.05
        e, f = station.true_elements(1.0, 1.5) | {"Ri": 0.0}, np.array([2e9, 30e9])
    y = fet.intrinsic_y(f, e)
    theirs = NoisyTwoPort.from_admittance(
        y, 296 * fet.intrinsic_y(f, e | {"gm": 0}).real + matrix(0, 0, 0, 900 * e["Gds"])
    )
    for names in (("Rg", "Rd", "Rs"), ("Lg", "Ld", "Ls")):
        theirs = theirs.with_series(fet.series_z(f, {n: e[n] for n in names}), 296).with_shunt(fet.pad_y(f, e) / 2, 296)
    ours = noise_temperature(f, e, 296, 1196, 0.3j, "split")
    assert 1 + ours / 290 == pytest.approx(theirs.parameters.factor(0.3j), rel=1e-9)


@pytest.mark.slow
def test_a_recorded_noise_campaign_replays_to_the_same_powers(tmp_path):
    campaign, tape = write_template(tmp_path, "cold-source"), tmp_path / "tape.jsonl"
    campaign.write_text(campaign.read_text().replace('step = "2 GHz"', 'step = "16 GHz"').replace('"100 mA/mm", ', ""))
    campaign.write_text(re.sub(r'.*\nkind = "noise"\n', "", campaign.read_text()))  # two figures give no model
    run_campaign(campaign, tmp_path / "a.db", simulate=True, record=tape)
    run_campaign(campaign, tmp_path / "b.db", replay=tape)
    found = [
        Database(tmp_path / name).query("SELECT value FROM results WHERE name = 'nf_db'") for name in ("a.db", "b.db")
    ]
    assert len(found[0]) == 2 and found[0].equals(found[1])


@pytest.mark.slow
def test_the_psa_measures_with_either_smu_as_the_source_s_drive_and_with_files_alone(tmp_path, y_factor):
    (tmp_path / "source.enr").write_text(
        "[Filetype ENR]\n"
        + "".join(f"{f} {db}\n" for f, db in zip(*list(vars(y_factor.station.hardware.enr).values())[:2], strict=True))
    )
    frequency, probes = np.arange(1, 53) * 0.5e9, y_factor.station.hardware.test_set.bias_tee_and_probe
    for name, s in (("in", probes(1, frequency)), ("out", probes(2, frequency)[:, ::-1, ::-1])):
        skrf.Network(f=frequency, f_unit="Hz", s=s).write_touchstone(tmp_path / f"{name}.s2p")
    files = {"chains": "files", "input_chain": "in.s2p", "output_chain": "out.s2p", "enr_file": "source.enr"}
    source = {"driver": "keithley2400", "address": "GPIB0::24::INSTR"}
    with NoiseStation(tmp_path, "y-factor", setup=False, noise_receiver=PSA, noise_source=source) as station:
        assert rms(station.measure(**LOW | files).errors()) < 0.05 and station.is_at_rest()
        with pytest.raises(InputError, match="give `enr_file` or `enr_table`"):
            station.measure(**LOW | files | {"enr_file": None})
        with pytest.raises(InputError, match="add `two_tier` under"):
            station.measure(**LOW | {"enr_file": "source.enr"})
        with pytest.raises(InputError, match=r"in\.s2p is known from 500 MHz to 26 GHz"):
            station.measure(**LOW | files | {"frequency": "26.4 GHz"})


def test_source_pull_keeps_out_of_the_unstable_region_which_the_tuner_could_reach(source_pull):
    station, (_, reading) = source_pull.station, source_pull.readings[0]
    offered = output_reflection(reading.probe, station.drivers["tuner"].reflections(10e9))
    assert abs(output_reflection(reading.device, offered)).max() > 1
    seen = [
        output_reflection(r.device, f.gamma_source)
        for (_, r), f in zip(source_pull.readings, source_pull.figures(), strict=True)
    ]
    assert np.abs(seen).max() < 0.87 and len(seen) == 24
    assert station.hardware.oscillations == 0


def test_a_tuner_that_moved_under_bias_would_make_the_device_oscillate(source_pull, monkeypatch):
    monkeypatch.setattr("labauto.bench.noise.guard.NoiseBench.pinched_off", contextmanager(lambda *_, **__: (yield)))
    with planted(source_pull.station.hardware, "oscillations", 0):
        source_pull.station.measure(frequency=6e9, states=4)
        assert source_pull.station.hardware.oscillations > 0


def test_the_chosen_states_fix_the_parameters_better_than_any_of_many_random_ones_and_a_circle_is_refused():
    random = np.random.default_rng(0)
    g = 0.7 * np.sqrt(random.random(300)) * np.exp(2j * np.pi * random.random(300))

    def volume(states):
        y = (1 - g[states]) / (1 + g[states])
        rows = np.column_stack([y.real**0, abs(y) ** 2 / y.real, 1 / y.real, y.imag / y.real])
        return np.prod(np.linalg.svd(rows * (1 - abs(g[states, None]) ** 2), compute_uv=False))

    assert volume(choose_states(g, abs(g) < 1, 10)) > max(volume(random.choice(300, 10)) for _ in range(200))
    assert choose_states(0.5 * g / abs(g), abs(g) < 1, 10) == []


@pytest.mark.slow
def test_by_hand_no_cable_or_tuner_is_touched_under_bias_and_one_calibration_serves_on(tmp_path):
    tuner = {"driver": "manual", "characterisation": usual_keys(tmp_path)["characterisation"]}
    with NoiseStation(tmp_path, "source-pull", switch={"driver": "manual"}, tuner=tuner) as station:
        operator, asked = station._session.laboratory.operator, []

        def ask(request, ask=operator.ask):
            asked.append((request.route or request.action, station.wafer.drives["drain"].voltage))
            return ask(request)

        operator.ask = ask
        taken = station.measure(frequency=12e9, states=4, receiver={"averages": 64, "recalibrate": "2 h"})
        assert rms(taken.errors()) < 0.05 and station.is_at_rest() and {vds for _, vds in asked} == {0}
        asked.clear()
        runs = [Taken(station, station.run("y_factor", **LOW).id) for _ in range(2)]
        assert [route for route, _ in asked] == ["calibration", "y_factor", "vna", "y_factor", "vna"]
        assert runs[0].calibrations[0].time == runs[1].calibrations[0].time


@pytest.mark.slow
def test_a_maury_tuner_serves_as_well(tmp_path):
    tuner = {"driver": "maury", "address": "TCPIP::127.0.0.1::5030::SOCKET", **usual_keys(tmp_path)}
    with NoiseStation(tmp_path, "source-pull", tuner=tuner) as station:
        assert rms(station.measure(frequency=12e9, states=5).errors()) < 0.05 and station.is_at_rest()
        with pytest.raises(LimitError, match="has no states at 14 GHz"):
            station.measure(frequency=14e9)


def test_a_source_that_does_not_switch_is_refused_before_any_bias(cold_source):
    station = cold_source.station
    moments = len(station.history)
    with planted(station.ports["switch"].twin, "_drive", 110), pytest.raises(InstrumentError, match="Y ≤ 1"):
        station.measure(**V_BAND)
    assert station.is_at_rest() and not any(moment.vds for moment in station.history[moments:])


def test_a_frequency_outside_the_enr_table_or_the_two_tier_blocks_is_refused(y_factor, tmp_path):
    with pytest.raises(InputError, match="the input block of two_tier is known from 500 MHz to 26 GHz"):
        y_factor.station.measure(frequency=26.4e9)
    campaign = write_template(tmp_path, "cold-source")
    campaign.write_text(campaign.read_text().replace('["50 GHz", 14.6], ', ""))
    with pytest.raises(LimitError, match=r"campaign\.toml.*ENR is known from 60 GHz to 75 GHz only"):
        check_campaign(campaign)


@pytest.mark.parametrize("linear_range", [20, 80], ids=["by its level", "by the gain"])
def test_a_compressed_receiver_gives_no_figure(y_factor, monkeypatch, linear_range):
    monkeypatch.setattr("labauto.sim_instruments.hardware.noise._SATURATION", 1e-7 if linear_range == 80 else 1e-6)
    receiver = {"linear_range": 5 if linear_range == 20 else 80}
    [figure] = y_factor.station.measure(**ONE_BIAS, frequency=[4e9, 6e9], receiver=receiver).figures()
    assert np.isnan(figure.nf_db).all() and "compressed" in figure.warnings[0]


def test_a_device_that_oscillates_is_flagged_and_not_read(cold_source):
    station = cold_source.station
    with planted(station.hardware, "oscillates_on", {"cold_source"}):
        taken = station.measure(**V_BAND)
    assert (taken.flags, taken.readings) == ([{"oscillating"}], []) and station.is_at_rest()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "when", "skip"),
    [
        ("noise_receiver", "TRAC:DATA", 0),
        ("noise_receiver", "TRAC:DATA", 4),
        ("noise_receiver", "TRAC:DATA", 6),
        ("lo", "STAT", 0),
    ],
    ids=["source on", "under bias", "tone on", "LO on"],
)
@pytest.mark.parametrize("error", [InstrumentError, KeyboardInterrupt])
def test_the_bench_is_at_rest_on_every_way_out(cold_source, role, when, skip, error):
    twin = cold_source.station.ports[role].twin
    passed = []

    def receive(message, receive=twin.receive):
        passed.extend([message] * (when.encode() in message))
        if when.encode() in message and len(passed) == skip + 1:
            if error is KeyboardInterrupt:
                raise error
            return b""
        return receive(message)

    with planted(twin, "receive", receive), pytest.raises(error):
        cold_source.station.measure(**V_BAND)
    assert cold_source.station.is_at_rest()


def test_an_lo_that_stays_on_is_reported_and_the_rest_still_comes_to_rest(cold_source):
    station = cold_source.station
    twin = station.ports["lo"].twin
    deaf = planted(twin, "receive", lambda text, receive=twin.receive: b"" if text == b"OUTP OFF" else receive(text))
    with deaf, pytest.raises(InstrumentError, match="the LO may be on"):
        station.measure(**V_BAND)
    station.drivers["lo"].switch_off()
    assert station.is_at_rest()


MIXER = {"multiplier": 3, "power": 10.0, "lo": (45e9, 75e9), "passband": (47e9, 76e9), "intermediate": (1e9, 18e9)}


def test_the_frequency_plan_passes_one_sideband_and_misses_every_spur():
    frequency, spurs = np.linspace(50e9, 75e9, 51), (1.5e9, 2.4e9, 10e9)
    bands = plan_bands(frequency, Mixer(**MIXER, spurs=spurs), 4e6)
    assert sorted(np.concatenate([band.places for band in bands])) == list(range(51)) and len(bands) <= 3
    for band in bands:
        sidebands = 3 * band.generator + np.outer([-1, 1], band.tuned)
        passes = (sidebands >= 46.9e9) & (sidebands <= 76.1e9)
        assert np.all(passes.sum(axis=0) == 1) and sidebands.T[passes.T] == pytest.approx(frequency[band.places])
        assert abs(band.tuned[:, None] - [*spurs, band.generator]).min() > 100e6 and np.all(np.diff(band.tuned) > 0)
    with pytest.raises(LimitError, match="61 GHz cannot be received: its image always passes"):
        plan_bands(np.array([50e9, 61e9]), Mixer(**MIXER | {"intermediate": (1e9, 5e9)}), 4e6)


def test_a_plan_that_let_the_image_through_would_be_wrong(cold_source):
    station = cold_source.station
    blind = station.drivers["lo"].mixer.model_copy(update={"passband": (57.9e9, 58.1e9)})
    with planted(station.drivers["lo"], "mixer", blind):
        taken = station.measure(**ONE_BIAS, frequency=58e9)
    assert abs(taken.errors(without(tone=None))) > 0.1 and np.isnan(taken.errors())


@pytest.mark.slow
def test_the_low_frequency_spectrum_is_that_of_the_drain_current(tmp_path):
    analyser = PSA | {"amplifier": {"transimpedance": "10 kohm", "input_resistance": "5 ohm"}}
    with NoiseStation(tmp_path, "y-factor", setup=False, spectrum_analyser=analyser) as station:
        truth, trace = [], station.drivers["spectrum_analyser"].trace
        station.drivers["spectrum_analyser"].trace = lambda f, *rest: (
            truth.append(station.wafer.drain_noise(np.array([f]))[0]) or trace(f, *rest)
        )
        [logged] = Taken(station, station.run("low_frequency_noise", **ONE_BIAS).id).logged
    errors = Spectrum.stored_in(logged).current / truth[21:] - 1
    print(f"\nspectrum: {rms(errors):.3f} rms, mean {errors.mean():.3f}")
    assert rms(errors) < 0.08 and abs(errors.mean()) < 0.04 and truth[21] > 1e3 * truth[-1]


def test_labauto_safe_puts_to_rest_what_a_killed_process_has_left(tmp_path):
    with NoiseStation(tmp_path, "cold-source", setup=False) as station:
        station.drivers["switch"].select("calibration")
        station.drivers["noise_source"].switch_noise(True)
        station.drivers["lo"].generate(20e9)
        assert not station.is_at_rest()
        with station._session.laboratory.serve() as server:
            assert {"noise_source", "lo"} <= set(make_safe(server.write_bench(tmp_path / "served.toml")))
        assert station.is_at_rest()

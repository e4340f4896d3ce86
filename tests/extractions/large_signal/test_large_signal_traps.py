"""Traps, breakdown and noise: of a device that ngspice simulates with equations of its own, and of the wafer."""

import json
import tomllib
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from simulators import F0, amplify, balance_in_vacask, ngspice, noise_factor_in_ngspice, tee
from spice_fets import SHELL, measure

from labauto import (
    InputError,
    export_touchstone,
    export_verilog_a,
    extract_large_signal,
    extract_power,
    load_model,
    predict_power,
    run_campaign,
    save_model,
    write_report,
    write_template,
)
from labauto.bench.file import bench_text
from labauto.circuits.large_signal.core import Heating
from labauto.circuits.large_signal.traps import Trap
from labauto.circuits.noise import noise_factor
from labauto.extractions.large_signal.methods.biases import Surroundings
from labauto.extractions.large_signal.methods.pulses import Pulses
from labauto.formats.measurements.data_file import read_data
from labauto.readings import AMBIENT, Point
from labauto.readings.pulsed import Pulse

pytestmark = pytest.mark.filterwarnings("ignore::labauto.errors.ValidityWarning")
outside = pytest.mark.xdist_group("trapped-jfet")

# The drain's trap is Jardel's diode and RC, and scales the current. The gate's is an RC, and shifts the gate.
# J1 is the channel and J2 the gate's junctions. `slow` multiplies the traps' times.
TRAPPED_JFET = """
Bv v 0 V = V(di,si)
Dfill v f fill
Rfill f held 2 noisy=0
Rempty held v 1000 noisy=0
Cheld held 0 {100n*slow}
Bu u 0 V = V(gi,si)
Rmean u mean 1000 noisy=0
Cmean mean 0 {20n*slow}
Bc c si V = V(gi,si) - 0.08*(V(u) - V(mean))
Vj di dj 0
J1 dj c si channel
Bless si di I = 0.02*(V(held) - V(v))*I(Vj)
J2 di gi si junctions
Dbreak gi di avalanche
.model fill d is=1e-15 n=0.1
.model channel njf vto=-2 beta=0.03 lambda=0.03 is=1e-30
.model junctions njf vto=-2 beta=1e-12 cgs=0.3p cgd=0.08p pb=1 is=1e-12
.model avalanche d is=1e-15 n=20 bv=17 ibv=1e-4
"""
BIAS = (-1.1, 6.0)


def pulse(folder, quiescent, gates, widths):
    """One pulse to each bias, from rest, read at nine tenths of each width."""
    targets = list(product(gates, (1, 3, 6, 9)))
    circuit = f".temp {AMBIENT - 273.15}\n"
    for k, (vgs, vds) in enumerate(targets):
        circuit += f"Vg{k} g{k} 0 pwl(0 {quiescent[0]} 10n {vgs})\nVd{k} d{k} 0 pwl(0 {quiescent[1]} 10n {vds})\n"
        circuit += f"X{k} g{k} d{k} 0 fet\n"
    vectors = " ".join(f"i(Vd{k})" for k in range(len(targets)))
    rows = []
    for width in widths:
        [(time, *currents)] = ngspice(folder, circuit, [f"tran {width / 50} {width}"], vectors)
        for (vgs, vds), ids in zip(targets, currents, strict=True):
            rows.append((vgs, vds, -np.interp(0.9 * width, time, ids), *quiescent, width, 0.9 * width))
    return pd.DataFrame(rows, columns=["Vgs", "Vds", "Id", "Vgsq", "Vdsq", "pulse width (s)", "sample time (s)"])


def true_noise_factor(folder, bias, ohms):
    circuit = f".temp {AMBIENT - 273.15}\nVg g 0 {bias[0]}\nVd d 0 {bias[1]}\nX1 g d 0 fet"
    [(_, igs, ids)] = ngspice(folder, circuit, ["op"], "i(Vg) i(Vd)")
    return noise_factor_in_ngspice(folder, bias, (-igs[0], -ids[0]), AMBIENT, ohms, "lin 5 2G 18G")


@pytest.fixture(scope="module")
def jfet(tmp_path_factory):
    """The folder of the device's netlist. What was measured of it is in `data`."""
    folder = tmp_path_factory.mktemp("jfet")
    (folder / "fet.cir").write_text(SHELL.format(TRAPPED_JFET).replace("fet g d s", "fet g d s slow=1"))
    data = measure(folder, (-4.5, 0.6), 12)
    pulses = [pulse(folder, start, (-1.2, -0.3), (1e-6, 40e-6)) for start in ((0, 0), (-3, 0), (-3, 12))]
    pd.concat(pulses).to_csv(data / "pulsed.csv", index=False)
    rows = []
    for bias in product((-1.6, -1.1, -0.3), (3.0, 8.0)):
        frequency, factor = true_noise_factor(folder, bias, 50.0)
        rows += [(*bias, f, nf) for f, nf in zip(frequency, 10 * np.log10(factor), strict=True)]
    pd.DataFrame(rows, columns=["Vgs", "Vds", "Frequency (Hz)", "NF (dB)"]).to_csv(data / "noise.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def jfet_fit(jfet):
    return extract_large_signal(jfet / "data")


@outside
@pytest.mark.slow
def test_the_pulses_show_each_trap_s_kind_and_the_model_then_gives_the_device_s_power(jfet, jfet_fit):
    gate, drain = jfet_fit.model.traps
    assert (gate.follows, drain.follows) == ("mean", "peak")
    assert [gate.shift, gate.empty_time, drain.empty_time] == pytest.approx([0.08, 2e-5, 1e-4], rel=0.3)
    assert drain.scale > 0.01  # of 0.02; a small shift, which does much the same, stands for the rest
    assert not any("trap" in warning for warning in jfet_fit.warnings)

    conditions = {"vgs": BIAS[0], "vds": BIAS[1], "frequency": F0, "source": tee, "load": tee}
    mean_only = replace(jfet_fit.model, traps=(gate, replace(drain, fill_time=drain.empty_time)))
    harmonics, ids = amplify(jfet, BIAS, 0.02, AMBIENT, "slow=5e-5", steps=60, periods=100)
    found = jfet_fit.model.drive(0.02, **conditions)
    assert 10 * np.log10(found.p_out / harmonics[0]) == pytest.approx(0, abs=0.15)
    assert found.ids == pytest.approx(ids, rel=0.02)
    assert 10 * np.log10(mean_only.drive(0.02, **conditions).p_out / harmonics[0]) > 0.2


@outside
@pytest.mark.slow
def test_noise_is_predicted_at_another_bias_and_behind_another_source(jfet, jfet_fit, tmp_path):
    assert jfet_fit.noise_error_db < 0.1
    frequency, true = true_noise_factor(jfet, (-0.8, 5.0), 150.0)
    device = jfet_fit.model.at(vgs=-0.8, vds=5.0).noisy(frequency)
    np.testing.assert_allclose(10 * np.log10(noise_factor(device.correlation, 0.5) / true), 0, atol=0.2)

    said = export_touchstone(jfet_fit, tmp_path / "fet.s2p", vgs=-0.8, vds=5.0, frequency=frequency)
    [written] = read_data(tmp_path / "fet.s2p").measurements
    np.testing.assert_allclose(written.series["noise"].values[:, 0].real, device.parameters.nfmin_db, atol=1e-3)
    assert not any("noise" in warning for warning in said)
    assert "noise is extrapolated" in export_touchstone(jfet_fit, tmp_path / "low.s2p", vgs=-0.8, vds=1.0)[-1]


@outside
@pytest.mark.slow
def test_breakdown_is_that_of_the_device(jfet, jfet_fit):
    circuit = f".temp {AMBIENT - 273.15}\nVg g 0 -4.5\nVd d 0 0\nX1 g d 0 fet"
    [(vds, igs)] = ngspice(jfet, circuit, ["dc Vd 11 13 1"], "i(Vg)")  # the curves end at 12 V
    assert [path.to for path in jfet_fit.model.breakdown] == ["gate"]
    np.testing.assert_allclose(jfet_fit.model.currents(-4.5, vds)[0], -igs, rtol=0.1)


@outside
@pytest.mark.slow
def test_the_new_parts_make_a_file_of_version_3_which_comes_back_whole(jfet_fit, gan, tmp_path):
    path = save_model(jfet_fit, tmp_path / "model.json")
    document = json.loads(path.read_text())
    assert document["version"] == 3
    assert replace(load_model(path), provenance={}, extraction={}) == replace(
        jfet_fit.model, provenance={}, extraction={}
    )
    assert json.loads(save_model(gan, tmp_path / "old.json").read_text())["version"] == 1
    document["traps"][0]["fill_time"] = 0
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="a time to fill"):
        load_model(path)


@outside
@pytest.mark.slow
def test_a_trap_that_the_pulses_cannot_show_is_said_to_be_unchecked(jfet, tmp_path):
    for name in ("curves.csv", "traces.csv"):
        table = pd.read_csv(jfet / "data" / name)
        table[table.Vds.round(2).isin([0, 1.2, 2.4, 6, 12])].to_csv(tmp_path / name, index=False)
    pd.read_csv(jfet / "data" / "pulsed.csv").query("Vdsq == 0").to_csv(tmp_path / "pulsed.csv", index=False)
    fit = extract_large_signal(tmp_path)
    assert [trap.terminal for trap in fit.model.traps] == ["gate"]
    assert fit.warnings[0].startswith("drain traps went unchecked")
    assert fit.model.extraction["traps"]["drain"] is None
    assert predict_power(fit.model, [-10], vgs=BIAS[0], vds=BIAS[1], frequency=F0).warnings[0] == fit.warnings[0]


@pytest.mark.parametrize(("quiescent", "top"), [(0.0, 8.0), (12.0, 3.0)])
def test_what_a_trap_holds_in_a_train_of_pulses_is_what_its_equation_gives(quiescent, top):
    """The pause is too short for the trap to recover in."""
    trap = Trap("drain", 0.03, 0.0, fill_time=2e-6, empty_time=9e-6)
    settings = Pulse(Point(-1.0, top, ids=0.05), 3e-6, sample_time=2e-6, pulse_period=7e-6, quiescent_vds=quiescent)
    pulses = Pulses([settings.measurement(AMBIENT)], Surroundings(1, np.zeros((2, 2)), Heating()))

    def after(held, stress, seconds):
        def rate(_, held):
            return (stress - held + trap.haste(stress - held)) / trap.tau

        return solve_ivp(rate, (0, seconds), [held], rtol=1e-6).y[0, -1]

    held = quiescent
    for _ in range(12):
        held = after(after(held, top, 3e-6), quiescent, 4e-6)
    assert pulses.excess(trap)[0] == pytest.approx(after(held, top, 2e-6) - top, rel=0.01)


def test_a_trap_that_fills_a_hundred_million_times_faster_than_it_empties_can_still_be_solved(gan):
    def driven(fill_time):
        model = replace(gan, traps=(Trap("gate", 0.1, 0.0, fill_time, 1.0), Trap("drain", 0.03, 0.0, fill_time, 1.0)))
        return model.drive(0.01, vgs=-1.5, vds=8, frequency=F0)

    assert driven(1e-8).p_out == pytest.approx(driven(1e-4).p_out, rel=0.02)
    assert driven(1e-8).p_out < 0.8 * driven(1.0).p_out


@pytest.mark.slow
def test_with_traps_the_power_template_predicts_p1db_and_pae_and_so_does_its_verilog_a(tmp_path):
    path = write_template(tmp_path / "template", "power")
    tables = tomllib.loads(path.read_text("utf-8"))
    tables["steps"] = [step for step in tables["steps"] if step["sequence"] not in ("two_tone", "load_pull")]
    tables["simulation"] |= {"gate_lag": 0.10, "drain_lag": 0.03}
    path.write_text(bench_text(tables), "utf-8")
    run_campaign(path, tmp_path / "results.db", simulate=True)

    found = extract_power(tmp_path / "results.db")
    [sweep] = found.sweeps
    model = found.model
    assert [trap.follows for trap in model.traps] == ["mean", "peak"]
    assert [trap.empty_time for trap in model.traps] == pytest.approx([50e-6, 50e-6], rel=0.15)
    assert model.heating.Rth == pytest.approx(24.18e-3 / 270e-6, rel=0.1)
    limits = {"p1db_in_dbm": 0.5, "p1db_out_dbm": 0.5, "pae_peak": 0.03}
    assert [name for name, limit in limits.items() if not abs(sweep.difference[name].value) < limit] == []
    assert "Its traps" in write_report(tmp_path / "results.db", tmp_path / "report.html").read_text(encoding="utf-8")

    export_verilog_a(model, tmp_path / "fet.va")
    watts = 10 ** (sweep.figures["p1db_in_dbm"].value / 10 - 3)
    harmonics, _ = balance_in_vacask(tmp_path, (-1.5, 8), watts, model.temperature)
    own = model.drive(watts, vgs=-1.5, vds=8, frequency=F0, source=tee, load=tee)
    assert 10 * np.log10(harmonics[0] / own.p_out) == pytest.approx(0, abs=0.03)

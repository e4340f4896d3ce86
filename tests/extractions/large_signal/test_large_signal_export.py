"""What ngspice and VACASK make of an exported large-signal model."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skrf
from power_bench import CLASS_AB
from scipy.optimize import brentq
from simulators import F0, amplify, balance_in_vacask, ngspice, noise_factor_in_ngspice, tee, vacask

from labauto import InputError, export_mdif, export_spice, export_touchstone, export_verilog_a, save_model
from labauto.circuits import fet, thermal
from labauto.circuits.geometry import Geometry
from labauto.circuits.large_signal.core import RISE, Breakdown, Charges, Heating, Lags
from labauto.circuits.large_signal.noise import Noise, SlowNoise
from labauto.circuits.large_signal.scaling import Scaling
from labauto.circuits.large_signal.splines import Ramp, Surface
from labauto.circuits.large_signal.traps import Trap
from labauto.circuits.noise import noise_factor
from labauto.circuits.scaling_rules import Factor, Rule
from labauto.circuits.twoport import matrix, y_to_s
from labauto.formats.measurements.data_file import read_data

pytestmark = [
    pytest.mark.filterwarnings("ignore::labauto.errors.ValidityWarning"),
    pytest.mark.xdist_group("large-signal"),
]

STORED = Path(__file__).parents[2] / "stored"
FREQUENCY = np.geomspace(1e2, 1e11, 28)
"""From below the thermal corner to beyond the band."""


WARNED = "the extraction warned: "


def of_the_export(warnings):
    return [warning for warning in warnings if not warning.startswith(WARNED) and "no noise" not in warning]


@pytest.fixture
def p_channel(gan):
    """With all that an extraction may bring: a via, split pads, three thermal sections, strong traps."""
    f = np.union1d(FREQUENCY, np.linspace(1e9, 1e11, 50))
    z = 0.1 + 2j * np.pi * f * 12e-12 + 0.4 / (1 + 1e11 / 300 * 900 ** (5 / 9) / (1j * f))
    return replace(
        gan,
        sign=-1,
        topology=fet.Topology("split", fet.Via(tuple(f), tuple(z.real), tuple(z.imag))),
        heating=Heating(120.0, thermal.Network((0.2, 0.5, 0.3), (1e-7, 3e-6, 2e-4))),
        lags=Lags(2e-12, 5e-13, 7e-13, 8e-14, 4.0, -0.1, 0.03, 2e-5),
        traps=(Trap("gate", 0.05, 0.02, 1e-8, 4e-5), Trap("drain", 0.01, 0.0, 3e-5, 3e-5)),
    )


@pytest.fixture
def whole(gan):
    """With traps, breakdown, noise and a scaling."""
    table = Surface.over((-2.0, -1.0, 0.0, 1.0, 2.0, 3.0), (0.0, 2.0, 5.0, 9.0, 12.0), np.linspace(-3.5, -2.5, 12))
    slow = (SlowNoise(1e-13, 1.5, exponent=1.1), SlowNoise(1e-16, 1.0, corner=3e4))
    rules = {"Rg": Rule(Factor("inverse", (0.8,)), Factor("polynomial", (0.7, 0.1))), "Cgs": Rule(Factor(), Factor())}
    sizes = (Geometry(2, 25e-6), Geometry(8, 100e-6))
    return replace(
        gan,
        lags=replace(gan.lags, Rsub=2.0),
        traps=(Trap("gate", 0.1, 0.0, 5e-5, 5e-5), Trap("drain", 0.03, 0.004, 5e-8, 5e-5)),
        breakdown=(Breakdown("gate", 36.0, 6e-5, 1.5), Breakdown("source", 45.0, 1e-3, 2.0)),
        noise=Noise(table, Ri=4.0, Rj=12.0, shot=True, currents=(0.01, 0.1), voltages=(2.0, 9.0), slow=slow),
        scaling=Scaling(rules, reference=sizes[0], measured=sizes, rth_offset=70e-6),
    )


@pytest.fixture
def sparse(gan):
    """Pads inside, and many elements left out."""
    extrinsic = gan.extrinsic | dict.fromkeys(("Rs", "Ls", "Lg", "Cpgd"), 0.0)
    lags = Lags(Cds=1e-13, rf_drain=0.1, tau_trap=0.0)
    return replace(gan, topology=fet.Topology("inside"), extrinsic=extrinsic, lags=lags)


@pytest.fixture
def plain(gan):
    """No shell, diodes or heat, and tables that are level along one axis or both."""
    tables = Surface.over((), (0.0, 1.0, 3.0, 6.0, 9.0), [0.0, 1e-14, 3e-14]), Surface.over((), (), 1e-13)
    return replace(
        gan,
        channel=replace(gan.channel, cooling=Surface.over((), (), 0.5)),
        junctions=replace(gan.junctions, saturation_current=0.0, Ggs=0.0, Ggd=0.0),
        charges=Charges(Ramp((-1.0, 0.0), (2e-13,)), Ramp((-1.0, 0.0), (0.0,)), *tables),
        lags=Lags(),
        heating=Heating(),
        extrinsic=dict.fromkeys(fet.EXTRINSIC, 0.0),
    )


@pytest.fixture(params=["chalmers", "gan", "p_channel", "sparse", "plain", "whole"])
def model(request):
    return request.getfixturevalue(request.param)


def supplies(model, vgs=0.0, vds=0.0, parameters="", temperature=None):
    celsius = (temperature or model.temperature) - 273.15
    return f".temp {celsius}\nVg g 0 {vgs}\nVd d 0 {vds}\nX1 g d 0 fet {parameters}"


@pytest.mark.slow
def test_ngspice_finds_the_model_s_dc_curves_from_a_cold_start_far_beyond_the_data_too(model, tmp_path):
    export_spice(model, tmp_path / "fet.cir")
    gates, s = np.array([-12, -3, -2, -1, 0, 1, 2.5]) * model.sign, model.sign
    sweeps = [f"alter Vg {vgs}\ndc Vd {40 * s} {-5 * s} {-0.5 * s}" for vgs in gates]
    found = ngspice(tmp_path, supplies(model, temperature=350), sweeps, "i(Vg) i(Vd) v(x1.tchannel)")
    for vgs, (vds, igs, ids, channel) in zip(gates, found, strict=True):
        np.testing.assert_allclose([-igs, -ids], model.currents(vgs, vds, 350), rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(channel, 350 + model.rest(vgs, vds, 350)[RISE], rtol=1e-3)


@pytest.mark.slow
def test_ngspice_finds_the_model_s_s_parameters_from_below_the_thermal_corner(model, tmp_path):
    export_spice(model, tmp_path / "fet.cir")
    for vgs, vds in model.sign * np.array([(-1.3, 7.0), (0.6, 0.4)]):
        point = model.at(vgs=vgs, vds=vds)
        circuit = f".temp {model.temperature - 273.15}\n" + "".join(
            f"Vg{k} a{k} 0 {vgs + 50 * point.igs} ac {2 * (k == 1)}\nRg{k} a{k} g{k} 50\n"
            f"Vd{k} b{k} 0 {vds + 50 * point.ids} ac {2 * (k == 2)}\nRd{k} b{k} d{k} 50\nX{k} g{k} d{k} 0 fet\n"
            for k in (1, 2)
        )
        [found] = ngspice(tmp_path, circuit, ["ac dec 3 1e2 1e11"], "v(g1) v(g2) v(d1) v(d2)")
        s = (found[1::2] + 1j * found[2::2]).T.reshape(-1, 2, 2) - np.eye(2)
        np.testing.assert_allclose(s, point.s_parameters(found[0]), rtol=0, atol=1e-4)


def transient(model, folder, bias, watts, **timing):
    export_spice(model, folder / "fet.cir")
    return amplify(folder, bias, watts, model.temperature, f"tau_max={4 / F0}", "v(x1.tchannel)", **timing)


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASS_AB)
def test_a_transient_agrees_with_harmonic_balance_at_3_db_of_compression(request, name, tmp_path):
    """The transient starts at the quiescent point, and finds its own temperature and traps. `tau_max` lets it."""
    model, (vgs, vds) = request.getfixturevalue(name), CLASS_AB[name]

    def driven(dbm):
        return model.drive(10 ** (dbm / 10 - 3), vgs=vgs, vds=vds, frequency=F0, source=tee, load=tee, order=15)

    small = driven(-40)
    balanced = driven(brentq(lambda dbm: small.gain_db - driven(dbm).gain_db - 3, 0, 26, xtol=0.01))
    harmonics, ids, channel = transient(model, tmp_path, (vgs, vds), balanced.p_available)
    misses = db(harmonics / [balanced.power(n) for n in (1, 2, 3)])
    assert np.all(np.abs(misses) < [0.02, 0.1, 0.2])
    assert ids == pytest.approx(balanced.ids, rel=3e-3)
    assert abs(ids / small.ids - 1) > 0.05
    assert channel == pytest.approx(balanced.channel_temperature, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chalmers", "p_channel"])
def test_a_transient_comes_through_hard_overdrive(request, name, tmp_path):
    model = request.getfixturevalue(name)
    vgs, vds = model.sign * np.array([-2.0, 10.0])
    harmonics, ids, _ = transient(model, tmp_path, (vgs, vds), 10.0, steps=40, periods=12)
    assert 0.05 < harmonics[0] < 10 + ids * vds
    assert 0 < model.sign * ids < 0.5


def in_vacask(vgs, vds, parameters="", k="", gate=0.0, drain=0.0):
    """One device between two supplies, which also have these AC amplitudes."""
    sources = f"vg{k} (g{k} 0) v dc={float(vgs)} mag={gate}\nvd{k} (d{k} 0) v dc={float(vds)} mag={drain}\n"
    return f"{sources}x{k} (g{k} d{k} 0) fet {parameters}\n"


def current_in_vacask(folder, vgs, vds, temperature, parameters="", module="fet"):
    found = vacask(folder, in_vacask(vgs, vds, parameters), "analysis rest op", temperature, module)
    return -found["rest"]["vd:flow(br)"][0]


def s_parameters_in_vacask(folder, vgs, vds, temperature, parameters=""):
    circuit = in_vacask(vgs, vds, parameters, "1", gate=1.0) + in_vacask(vgs, vds, parameters, "2", drain=1.0)
    found = vacask(folder, circuit, f"analysis small ac values={FREQUENCY.tolist()}", temperature)["small"]
    return y_to_s(-matrix(*(found[f"{source}:flow(br)"] for source in ("vg1", "vg2", "vd1", "vd2"))))


@pytest.mark.slow
def test_vacask_finds_the_model_s_dc_curves_far_beyond_the_data_too_and_its_s_parameters(model, tmp_path):
    export_verilog_a(model, tmp_path / "fet.va")
    gates = np.array([-12, -3, -2, -1, 0, 1, 2.5]) * model.sign
    vds = np.arange(-5, 41, 1.5) * model.sign
    for vgs in gates:
        sweep = f'sweep drain instance="vd" parameter="dc" values={vds.tolist()}\nanalysis curve op'
        found = vacask(tmp_path, in_vacask(vgs, 0), sweep, 350.0)["curve"]
        currents = [-found["vg:flow(br)"], -found["vd:flow(br)"]]
        np.testing.assert_allclose(currents, model.currents(vgs, vds, 350), rtol=1e-5, atol=1e-9)
        np.testing.assert_allclose(found["x:tchannel"], 350 + model.rest(vgs, vds, 350)[RISE], rtol=1e-5)
    for vgs, vds in model.sign * np.array([(-1.3, 7.0), (0.6, 0.4), (-8.0, 40.0), (-1.0, -2.0)]):
        expected = model.at(vgs=vgs, vds=vds, temperature=320.0).s_parameters(FREQUENCY)
        np.testing.assert_allclose(s_parameters_in_vacask(tmp_path, vgs, vds, 320.0), expected, rtol=0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["whole", "p_channel"])
def test_both_simulators_find_the_collapse_that_harmonic_balance_finds(request, name, tmp_path):
    """Between them the two models have a trap of each kind at each terminal."""
    model = request.getfixturevalue(name)
    vgs, vds = model.sign * np.array([-1.5, 8.0])
    conditions = {"vgs": vgs, "vds": vds, "frequency": F0, "source": tee, "load": tee, "order": 15}
    balanced = model.drive(0.01, **conditions)
    mean_only = tuple(replace(trap, fill_time=trap.empty_time) for trap in model.traps)
    assert balanced.ids / replace(model, traps=mean_only).drive(0.01, **conditions).ids < 0.95
    expected = [balanced.power(n) for n in (1, 2, 3)]

    export_verilog_a(model, tmp_path / "fet.va")
    export_spice(replace(model, noise=None), tmp_path / "fet.cir")  # its flicker noise would only slow the transient
    in_time = amplify(tmp_path, (vgs, vds), 0.01, model.temperature, f"tau_max={20 / F0}", steps=50, periods=80)
    in_balance = balance_in_vacask(tmp_path, (vgs, vds), 0.01, model.temperature)
    for harmonics, ids in (in_balance, in_time):
        assert np.all(np.abs(db(harmonics / expected)) < [0.06, 0.8, 0.6])
        assert ids == pytest.approx(balanced.ids, rel=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(("parameters", "geometry"), [("", "4x050"), ("nf=6.0 wu=80e-6", "6x080")])
def test_both_simulators_find_the_model_s_noise_at_any_size(whole, tmp_path, parameters, geometry):
    export_spice(whole, tmp_path / "fet.cir")
    export_verilog_a(whole, tmp_path / "fet.va")
    for bias, kelvin, ohms in (((-1.5, 5.0), 298.0, 50.0), ((-1.0, 0.3), 390.0, 300.0)):
        point = whole.scaled(geometry).at(vgs=bias[0], vds=bias[1], temperature=kelvin)
        currents = (point.igs, point.ids)
        frequency, by_ngspice = noise_factor_in_ngspice(
            tmp_path, bias, currents, kelvin, ohms, "dec 1 1e3 1e11", parameters
        )
        circuit = f"""model quiet resistor noisy=0
vg (a 0) v dc={bias[0] + ohms * point.igs}
rg (a g) quiet r={ohms}
vd (b 0) v dc={bias[1] + 50 * point.ids}
rd (b d) quiet r=50.0
x (g d 0) fet {parameters}"""
        analysis = f'analysis hiss noise out="d" in="vg" values={frequency.tolist()}'
        found = vacask(tmp_path, circuit, analysis, kelvin)["hiss"]
        by_vacask = 1 + found["onoise"] / found["gain"] / (4 * 1.380649e-23 * 290 * ohms)
        expected = noise_factor(point.noisy(frequency).correlation, (ohms - 50) / (ohms + 50))
        assert expected[0] > 10 * expected[5]  # the flicker noise shows
        np.testing.assert_allclose(db(np.array([by_ngspice, by_vacask]) / expected), 0, atol=0.02)


@pytest.mark.slow
def test_nf_and_wu_give_the_scaled_model_and_the_simulator_warns_beyond_the_measured_sizes(whole, tmp_path):
    export_verilog_a(whole, tmp_path / "fet.va")
    export_spice(whole, tmp_path / "fet.cir")
    point = whole.scaled("8x030").at(vgs=-1.2, vds=6)
    s = s_parameters_in_vacask(tmp_path, -1.2, 6, whole.temperature, "nf=8.0 wu=30e-6")
    np.testing.assert_allclose(s, point.s_parameters(FREQUENCY), rtol=0, atol=1e-5)
    [found] = ngspice(tmp_path, supplies(whole, -1.2, 6, "nf=8 wu=30u"), ["op"], "i(Vd) v(x1.tchannel)")
    assert found[1:, 0] == pytest.approx([-point.ids, point.channel_temperature], rel=1e-5)
    with pytest.raises(AssertionError, match="size_was_not_measured"):
        ngspice(tmp_path, supplies(whole, -1.2, 6, "nf=10"), ["op"], "i(Vd)")


@pytest.mark.slow
def test_a_package_on_the_thermal_pin_adds_to_rth(cli, gan, tmp_path):
    saved = save_model(gan, tmp_path / "model.json")
    for kind, file in (("spice", "fet.cir"), ("verilog-a", "fet.va")):
        assert cli("export", kind, saved, "--thermal-pin", "--out", tmp_path / file).status == 0
    packaged = replace(gan, heating=replace(gan.heating, Rth=gan.heating.Rth + 60)).at(vgs=-1, vds=8)
    grounded = gan.at(vgs=-1, vds=8)
    assert packaged.channel_temperature > grounded.channel_temperature + 30
    for pin, package, expected in (("t", 60.0, packaged), ("0", 0.0, grounded)):
        circuit = supplies(gan, -1, 8).replace("0 fet", f"0 {pin} fet") + "\nRpackage t 0 60"
        [found] = ngspice(tmp_path, circuit, ["op"], "i(Vd) v(x1.tchannel) v(t)")
        watts = 8 * expected.ids
        assert found[1:, 0] == pytest.approx([-expected.ids, expected.channel_temperature, package * watts], rel=1e-3)
        circuit = in_vacask(-1, 8).replace("0) fet", f"0 {pin}) fet") + "rpackage (t 0) r r=60.0"
        found = vacask(tmp_path, circuit, "analysis rest op", gan.temperature)["rest"]
        assert found["x:tchannel"][0] == pytest.approx(expected.channel_temperature)


@pytest.mark.slow
def test_the_parameters_switch_self_heating_off_and_warm_the_chuck(gan, tmp_path):
    export_spice(gan, tmp_path / "fet.cir")
    export_verilog_a(gan, tmp_path / "fet.va")
    expected = replace(gan, heating=Heating()).at(vgs=-1, vds=8, temperature=gan.temperature + 30)
    assert expected.ids > 1.02 * gan.at(vgs=-1, vds=8).ids
    [found] = ngspice(tmp_path, supplies(gan, -1, 8, "selfheat=0 dtemp=30"), ["op"], "i(Vd) v(x1.tchannel)")
    assert found[1:, 0] == pytest.approx([-expected.ids, expected.channel_temperature], rel=1e-5)
    assert current_in_vacask(tmp_path, -1, 8, gan.temperature, "selfheat=0.0 dtemp=30.0") == pytest.approx(expected.ids)


@pytest.mark.slow
def test_tau_max_shortens_only_the_time_constants_that_are_slower(p_channel, tmp_path):
    heating = Heating(120.0, thermal.Network((0.2, 0.5, 0.3), (1e-7, 1e-6, 1e-6)))
    traps = tuple(replace(t, fill_time=t.fill_time * 1e-6 / t.tau, empty_time=1e-6) for t in p_channel.traps)
    quick = replace(p_channel, heating=heating, lags=replace(p_channel.lags, tau_trap=1e-6), traps=traps)
    export_verilog_a(p_channel, tmp_path / "fet.va")
    s = s_parameters_in_vacask(tmp_path, 1, -8, quick.temperature, "tau_max=1e-6")
    np.testing.assert_allclose(s, quick.at(vgs=1, vds=-8).s_parameters(FREQUENCY), rtol=0, atol=1e-5)


@pytest.mark.slow
def test_an_instance_times_m_is_so_many_in_parallel(p_channel, tmp_path):
    export_spice(p_channel, tmp_path / "fet.cir")
    circuit = "Vg g 0 1 ac 1\nV1 d1 0 -8\nV3 d3 0 -8\nX1 g d1 0 fet\nX3 g d3 0 fet m=3"
    for found in ngspice(tmp_path, circuit, ["op", "ac dec 1 1e3 1e11"], "i(V1) i(V3)"):
        one, three = np.split(found[1:], 2)
        np.testing.assert_allclose(three, 3 * one, rtol=1e-6)


@pytest.mark.slow
def test_another_geometry_is_exported_under_its_own_name_with_a_warning(cli, gan, tmp_path):
    saved = save_model(gan, tmp_path / "model.json")
    for kind, file in (("spice", "fet.cir"), ("verilog-a", "fet.va")):
        done = cli("export", kind, saved, "--geometry", "8x075", "--name", "big", "--out", tmp_path / file, "--json")
        [warning] = of_the_export(done.json()["warnings"])
        assert "scaled to 8x075" in warning
        assert "scaled to 8x075" in (tmp_path / file).read_text()
    ids = gan.scaled("8x075").at(vgs=-1, vds=8).ids
    assert ids == pytest.approx(3 * gan.at(vgs=-1, vds=8).ids, rel=0.01)
    [found] = ngspice(tmp_path, supplies(gan, -1, 8).replace("fet", "big"), ["op"], "i(Vd)")
    in_vacask = current_in_vacask(tmp_path, -1, 8, gan.temperature, module="big")
    assert [-found[1, 0], in_vacask] == pytest.approx([ids, ids], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("export", [export_spice, export_verilog_a])
def test_a_file_says_where_its_model_was_measured_and_what_was_assumed(export, chalmers_fit, gan, tmp_path):
    said = export(chalmers_fit, tmp_path / "real")
    assert {f"{WARNED}{warning}" for warning in chalmers_fit.warnings} <= set(said) and of_the_export(said) == []
    assert of_the_export(export(gan, tmp_path / "made up")) == []
    real, made_up = ((tmp_path / name).read_text(encoding="ascii") for name in ("real", "made up"))
    assert "SIMULATED" in made_up
    assert "SIMULATED" not in real
    assert all(text in real for text in ("Assumed: there is no Rth", "traps went unchecked", "It has no breakdown"))
    boxes = np.array(re.findall(r"Vds +(\S+) to +(\S+) V: Vgs +(\S+) to +(\S+) V", real), float)
    strips = np.array(chalmers_fit.model.region.strips)
    for strip in strips:
        assert np.any(np.all((boxes - strip) * [1, -1, 1, -1] <= 0.051, axis=1))
    assert np.all(boxes.min(0) > strips.min(0) - 0.051)
    assert np.all(boxes.max(0) < strips.max(0) + 0.051)


@pytest.mark.slow
def test_a_user_s_text_stays_in_its_comment(plain, tmp_path):
    texts = ["a\n.end\nendmodule", "b\r`define V */ {x} $y \u2028R9 d s 1", "C:\\data\\\\", "漢" * 300]
    noted = replace(plain, provenance={"software": texts[2]}, extraction={"assumptions": texts, "warnings": texts})
    for export, file, mark in ((export_spice, "fet.cir", "* "), (export_verilog_a, "fet.va", "// ")):
        bodies = []
        for model in (plain, noted):
            export(model, tmp_path / file)
            lines = (tmp_path / file).read_text(encoding="ascii").splitlines()
            assert not any(line.endswith("\\") or len(line) > 120 for line in lines)
            bodies.append([line for line in lines if not line.startswith(mark)])
        assert bodies[0] == bodies[1]
    [found] = ngspice(tmp_path, supplies(noted, -1, 8), ["op"], "i(Vd)")
    assert -found[1, 0] == pytest.approx(plain.at(vgs=-1, vds=8).ids)
    assert current_in_vacask(tmp_path, -1, 8, plain.temperature) == pytest.approx(-found[1, 0])


@pytest.mark.slow
def test_touchstone_and_mdif_hold_the_linearised_model(cli, gan, tmp_path):
    saved, frequency = save_model(gan, tmp_path / "model.json"), np.arange(1, 6) * 1e9
    common = saved, "--frequency", "1GHz:5GHz:1GHz", "--json", "--out"
    done = cli("export", "touchstone", *common, tmp_path / "a.s2p", "--vgs=-1", "--vds=5")
    assert of_the_export(done.json()["warnings"]) == []
    assert WARNED in (tmp_path / "a.s2p").read_text()
    s = skrf.io.Touchstone(tmp_path / "a.s2p").get_sparameter_arrays()[1]
    np.testing.assert_allclose(s, gan.at(vgs=-1, vds=5).s_parameters(frequency), atol=1e-7)
    done = cli("export", "mdif", *common, tmp_path / "a.mdif", "--vgs=-2:-1:1", "--vds=5:45:40")
    count, first, *_ = of_the_export(done.json()["warnings"])
    assert count == "biases outside what was measured: 2 of 4"
    assert "outside the measured region" in first
    assert count in (tmp_path / "a.mdif").read_text()
    blocks = read_data(tmp_path / "a.mdif").measurements
    assert [(m.point.vgs, m.point.vds) for m in blocks] == [(-2, 5), (-1, 5), (-2, 45), (-1, 45)]
    np.testing.assert_allclose(blocks[1].trace.s, s, atol=1e-7)


@pytest.mark.slow
def test_the_wrong_kind_of_source_is_named(cli, plain, files, tmp_path):
    assert cli("run", files.brief().campaign, "--db", files.db, "--simulate").status == 0
    saved = save_model(plain, tmp_path / "model.json")
    for arguments, remedy in (
        (("verilog-a", STORED / "model-1.json"), "needs a large-signal model"),
        (("spice", STORED / "model-1.json", "--large-signal"), "needs a large-signal model"),
        (("verilog-a", saved, "--die=0,0"), "nothing to select"),
        (("verilog-a", files.db), "labauto extract large-signal DB --store"),
        (("spice", files.db), "or give --large-signal"),
        (("model", files.db, "--large-signal", "--scalable"), "drop --scalable"),
    ):
        done = cli("export", *arguments, "--out", tmp_path / "out")
        assert done.status == 1
        assert remedy in done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("export", "options", "cause"),
    [
        (export_spice, {"vgs": -1.0}, "biased by the circuit around it; leave out vgs"),
        (export_spice, {"name": "a b"}, "cannot name a subcircuit"),
        (export_spice, {"geometry": "4x050_2um"}, "its own gate length only"),
        (export_verilog_a, {"name": "x;endmodule"}, "cannot name a module"),
        (export_verilog_a, {"name": "nmos"}, "Verilog-A reserves it"),
        (export_touchstone, {"vds": 5.0}, "give Vgs and Vds"),
        (export_touchstone, {"vds": 5.0, "jd": 100.0}, "and no current density"),
        (export_mdif, {}, "give both Vgs and Vds"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_its_cause(plain, tmp_path, export, options, cause):
    with pytest.raises(InputError, match=cause):
        export(plain, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()

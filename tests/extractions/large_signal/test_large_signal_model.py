"""What a large-signal model does once it is made: from a real HEMT, and from the simulated wafer."""

import json
from dataclasses import replace

import numpy as np
import pytest
from power_bench import CLASS_AB, F0
from varied_model import varied_family, varied_model

from labauto import ConvergenceError, InputError, ValidityWarning, extract_scaling, load_model, save_model
from labauto.circuits.large_signal.balance import balance
from labauto.circuits.large_signal.core import CONTROL, DRAIN, GATE, LAGGED_VGD, LAGGED_VGS, at_rest
from labauto.circuits.large_signal.tones import Tones, by_harmonic
from labauto.extractions.large_signal.heading import scaling_warnings
from labauto.extractions.large_signal.methods.scaling import with_scaling

pytestmark = pytest.mark.xdist_group("large-signal")


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("name", CLASS_AB)
def test_at_minus_50_dbm_harmonic_balance_gives_the_small_signal_s_parameters(request, name):
    model, bias = request.getfixturevalue(name), CLASS_AB[name]
    point, ends = model.at(vgs=bias[0], vds=bias[1]), [by_harmonic(F0, 50.0)] * 2
    solved = [balance(point.network, bias, Tones((F0,), 3), 1e-8, *ends, port=port) for port in (0, 1)]
    s = np.array([(one.voltage - 50 * one.current)[:, 1] for one in solved]).T / np.sqrt(400 * 1e-8)
    np.testing.assert_allclose(s, point.s_parameters(F0)[0], rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", CLASS_AB)
def test_im3_rises_3_db_per_db_at_low_drive(request, name):
    model, (vgs, vds) = request.getfixturevalue(name), CLASS_AB[name]
    low, high = model.sweep([1e-7, 1e-6], vgs=vgs, vds=vds, frequency=F0, spacing=2e6, order=3)
    for mix in ((2, -1), (-1, 2)):
        assert db(high.power(*mix) / low.power(*mix)) / 10 == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("name", CLASS_AB)
def test_around_a_closed_loop_the_capacitances_give_no_dc_current(request, name):
    """They are those that the S-parameters are made of. Were Cgs and Cgd any two tables, the gate would charge up."""
    model, turn = request.getfixturevalue(name), np.exp(2j * np.pi * np.arange(2000) / 2000)
    vgs, vds = np.array(CLASS_AB[name])[:, None] + np.array([2.5 * turn, 7j * turn + 2 * turn**2]).real
    capacitance = model.network(model.temperature).slopes(at_rest(vgs, vds, 0 * vgs))[1][:2]
    steps = np.array([np.roll(v, -1) - np.roll(v, 1) for v in (vgs, vgs - vds)]) / 2
    moved = (capacitance[:, [LAGGED_VGS, LAGGED_VGD]] * steps).sum(axis=1)
    assert np.all(np.abs(moved.sum(axis=1)) < 1e-5 * np.abs(moved).sum(axis=1))
    assert abs(np.sum(capacitance[GATE, LAGGED_VGS] * steps[0])) > 1e-3 * np.abs(moved[GATE]).sum()


@pytest.mark.parametrize("name", CLASS_AB)
def test_far_beyond_the_data_the_channel_is_bounded_passive_and_does_not_ring(request, name):
    model = request.getfixturevalue(name)
    vgs, vds = np.meshgrid(np.linspace(-30, 15, 901), [-200, -20, -1, 0, 0.01, 1, 5, 30, 100, 1000], indexing="ij")
    for kelvin in (4.0, 300.0, 900.0):
        ids = model.channel(vgs, vds, kelvin)
        assert np.all(ids * vds >= 0) and not ids[vds == 0].any() and np.abs(ids).max() < 10
    gm = model.network(model.temperature).slopes(at_rest(vgs, np.abs(vds), 0 * vgs))[0][DRAIN, CONTROL]
    assert gm.min() > -1e-6 * gm.max()


@pytest.mark.parametrize("name", CLASS_AB)
def test_gm_and_gds_have_no_step_where_the_data_end(request, name):
    """A step would be as large on a finer grid."""
    model, (vgs, vds) = request.getfixturevalue(name), CLASS_AB[name]

    def largest_change(points):
        gates, drains = np.linspace(-12, 5, points), np.linspace(-5, 45, points)
        curves = (model.channel(gates, vds, 300.0), gates), (model.channel(vgs, drains, 300.0), drains)
        return np.array([np.abs(np.diff(np.gradient(ids, v))).max() for ids, v in curves])

    assert np.all(largest_change(40_001) < 0.3 * largest_change(10_001))


def test_a_bias_a_signal_a_temperature_and_a_frequency_beyond_the_data_are_each_reported(gan):
    at = {"vgs": -1.5, "vds": 8}
    assert gan.at(**at).warnings == gan.drive(1e-3, **at, frequency=F0).warnings == []
    for beyond, said in (
        (lambda: gan.at(vgs=-1.5, vds=25), "this bias lies outside the measured region"),
        (lambda: gan.at(vgs=0.5, vds=14), "this bias lies outside"),  # each voltage was measured, but not both at once
        (lambda: gan.at(**at, temperature=150), "the channel is at"),
        (lambda: gan.drive(0.08, **at, frequency=F0), "of the load line lies outside"),
        (lambda: gan.drive(1e-4, **at, frequency=60e9), "fitted up to 40 GHz"),
        (lambda: gan.drive(0.01, **at, frequency=F0, order=2), "raise the order from 2"),
        (lambda: gan.drive(0.01, **at, frequency=F0, order=1), "has no harmonics"),
    ):
        with pytest.warns(ValidityWarning) as raised:
            found = beyond()
        assert said in found.warnings[0] and found.warnings == [str(each.message) for each in raised]
    with pytest.warns(ValidityWarning, match="50% of these biases"):
        gan.currents(-1.5, [8, 18])


def test_a_solve_that_does_not_converge_gives_no_result(gan, monkeypatch):
    monkeypatch.setattr("labauto.circuits.large_signal.balance._MOST_STEPS", 1)
    with pytest.raises(ConvergenceError):
        gan.drive(0.05, vgs=-1.5, vds=8, frequency=F0)


def test_twice_the_fingers_into_half_the_impedance_give_twice_the_power(gan):
    """Without pads and inductances, which do not scale."""
    core = replace(gan, extrinsic={name: value * (name[0] == "R") for name, value in gan.extrinsic.items()})
    at = {"vgs": -1.5, "vds": 8, "frequency": F0}
    one, two = core.drive(5e-3, **at), core.scaled("8x050").drive(10e-3, **at, source=25, load=25)
    assert [two.p_out / 2, two.pae, two.channel_temperature] == pytest.approx(
        [one.p_out, one.pae, one.channel_temperature], rel=1e-6
    )
    assert core.scaled("8x050", rth=80).at(vgs=-1.5, vds=8).channel_temperature > one.channel_temperature + 20


def test_rules_of_another_gate_length_are_refused_before_the_fit(cli, reference, tmp_path):
    """This folder has one bias, so a fit would fail with another error."""
    rules = save_model(varied_model(families=(varied_family(0, (3, 8), 60e-9),)), tmp_path / "rules.json")
    done = cli("extract", "large-signal", reference / "gan-8x50", "--geometry", "8x050_100nm", "--scaling", rules)
    assert "a gate of 100 nm, and the scalable model has rules only for 60 nm" in done.err


@pytest.mark.slow
def test_measured_rules_and_the_law_of_rth_give_another_size(cli, gan, reference, tmp_path):
    """The family's rules start from another device than the model's own."""
    family = extract_scaling(reference / "d01gh").fet
    ruled = load_model(save_model(with_scaling(gan.scaled("4x035"), family, 70e-6), tmp_path / "model.json"))
    wide = ruled.scaled("4x100")
    small, large = (family.at(geometry=size).extrinsic for size in ("4x035", "4x100"))
    for name in ("Rg", "Lg", "Rs"):
        assert wide.extrinsic[name] / ruled.extrinsic[name] == pytest.approx(large[name] / small[name])
    assert wide.extrinsic["Lg"] != pytest.approx(gan.extrinsic["Lg"], rel=0.05)
    assert wide.heating.Rth / ruled.heating.Rth == pytest.approx((140 + 70) / (400 + 70))
    assert scaling_warnings(wide) == []
    assert "beyond the sizes" in scaling_warnings(ruled.scaled("4x200"))[0]
    assert "by ideal rules, which no data have tested, and with Rth as 1/W" in scaling_warnings(gan.scaled("4x100"))[0]
    done = cli("extract", "large-signal", reference / "d01gh" / "4x050", "--scaling", tmp_path / "model.json")
    assert done.status and "is no scalable model" in done.err


def test_a_model_file_of_the_first_format_still_gives_its_currents_and_its_power(gan):
    driven = gan.drive(5e-3, vgs=-1.5, vds=8, frequency=F0)
    found = [gan.at(vgs=-1, vds=5).ids, driven.p_out, driven.pae]
    assert found == pytest.approx([0.105883, 0.141899, 0.251174], rel=1e-5)


def test_a_model_comes_back_from_its_file_unchanged(chalmers, tmp_path):
    again = load_model(save_model(chalmers, tmp_path / "model.json"))
    assert replace(again, provenance={}, extraction={}) == replace(chalmers, provenance={}, extraction={})
    assert again.extraction["assumptions"] == chalmers.extraction["assumptions"]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda model: model.update(version=99), "a newer labauto"),
        (lambda model: model["extrinsic"].pop("Rs"), "Rs is missing"),
        (lambda model: model["heating"].update(Rth=-1), "Rth must be"),
        (lambda model: model["lags"].update(tau=float("nan")), "not finite"),
        (lambda model: model["channel"]["saturation"]["values"].pop(), "channel.saturation"),
        (lambda model: model["region"].update(strips=[]), "needs a strip"),
    ],
)
def test_a_spoilt_model_file_is_refused_with_the_place(gan, tmp_path, spoil, said):
    document = json.loads((path := save_model(gan, tmp_path / "model.json")).read_text())
    spoil(document)
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=said):
        load_model(path)

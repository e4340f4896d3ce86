"""Uncertainties that hold on a real bench. The errors here are drawn by code that the extraction does not share."""

import json
import shutil
import subprocess
from dataclasses import replace
from math import hypot
from pathlib import Path

import numpy as np
import pytest
from circuits_at_random import SETS, compared, conditions, measure, repeat, truth
from real_bench import behind, in_series, line, noisy, on_a_real_bench, wrong_load

from labauto import (
    InputError,
    Point,
    Trace,
    export_spice,
    export_touchstone,
    extract_small_signal,
    load_model,
    run_campaign,
    save_model,
    write_template,
)
from labauto.analysis.sources import Selection, read_one
from labauto.circuits import fet, standards
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.geometry import read_geometry
from labauto.extractions.scaling.methods.model import scaling
from labauto.extractions.small_signal.methods.checks import errors_from_checks
from labauto.extractions.small_signal.methods.model import small_signal
from labauto.extractions.small_signal.methods.plan import Options
from labauto.formats.measurements.data_file import read_data
from labauto.formats.measurements.touchstone import read_touchstone
from labauto.readings import Calibration, Measurement, Series

HEMT = "d01gh/4x050"
EXTRAS = dict(zip(fet.EXTRAS, (9.0, 14.0, 6e-13, 4e-13, 40.0, 65.0, 0.1, 0.2, 0.05), strict=True))


def sweeps(reference, name):
    return [m for m in read_one(reference / name, Selection()).measurements if m.trace]


def computed(name, extras=None, **more):
    frequency, pads, cold = conditions(name)
    return measure(truth(name) | (extras or {}), frequency, fet.Topology(pads), **cold | more)


def worst_score(model, elements, point=0):
    return max(abs(score) for _, score in compared(model, elements, point).values())


def strongest(model):
    return max(model.points, key=lambda point: point.gm_ext)


@pytest.mark.slow
def test_the_truth_is_within_the_uncertainties_and_the_main_elements_within_a_percent():
    """A sample of what `python benchmarks/error_bars.py` runs."""
    repeats = [repeat(name, seed=1000) for name in SETS]
    scores = np.abs([score for errors in repeats for _, score in errors.values()])
    assert 0.9 < np.mean(scores < 2) < 0.995 and scores.max() < 4
    assert np.sqrt(np.mean([errors[name][0] ** 2 for errors in repeats for name in ("gm", "Cgs", "Cgd")])) < 0.01


def test_a_wrong_load_scales_the_elements_and_is_the_largest_part_of_their_budget(reference):
    data = [behind(m, *[lambda f: wrong_load(f, 0.5)] * 2) for m in sweeps(reference, HEMT)]
    model = small_signal(data)
    [point] = model.points
    assert point.intrinsic["gm"] / truth(HEMT)["gm"] == pytest.approx(1.01, abs=1e-3)
    assert worst_score(model, truth(HEMT)) < 3, "each load is two standard uncertainties off"
    assert max(point.budget["gm"], key=point.budget["gm"].get) == "load"
    for uncertainty, budget in ((model.uncertainty, model.budget), (point.uncertainty, point.budget)):
        assert uncertainty == pytest.approx({name: hypot(*parts.values()) for name, parts in budget.items()}, abs=0)


def test_a_user_s_budget_takes_the_place_of_the_usual_one(cli, reference):
    def gm(*flags):
        found = cli("extract", "small-signal", reference / "gan-8x50", *flags, "--json").json()
        [point] = found["points"]
        return point["uncertainty"]["gm"] / point["intrinsic"]["gm"], found

    assert gm()[0] == pytest.approx(0.25 / 50 / 2**0.5, rel=0.1)
    doubled, found = gm("--bench-error", "load_resistance=0.5ohm")
    assert doubled == pytest.approx(0.5 / 50 / 2**0.5, rel=0.1)
    assert (found["bench_errors"]["load_resistance"], found["bench_errors"]["contact"]) == (0.5, 0.05)
    assert gm("--computed")[0] < 1e-5


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        (("--bench-error", "contacts=0.1"), "did you mean 'contact'?"),
        (("--bench-error", "placement=5"), "from zero to 1 ps"),
        (("--bench-error", "match=-0.01"), "from zero to 0.05"),
        (("--bench-error", "contact=0.1", "--computed"), "remove one"),
        (("--richer", "line"), "cannot have 'line'"),
        (("--richer", "none", "--richer", "skin-effect"), "stands alone"),
    ],
)
def test_a_wrong_budget_or_shell_is_refused_with_the_cause(cli, reference, flags, why):
    assert why in cli("extract", "small-signal", reference / "gan-8x50", *flags).err


@pytest.mark.slow
def test_another_contact_for_the_cold_sweep_does_not_change_the_circuit(reference):
    hot, cold = (read_touchstone(reference / "gan-8x50" / name) for name in ("hot.s2p", "pinch_off.s2p"))
    random = np.random.default_rng(0)
    model = small_signal([noisy(m, random) for m in (hot, behind(cold, *[lambda f: in_series(f, 0.3)] * 2))])
    assert (model.topology.pads, model.extras) == ("outside", {})
    assert worst_score(model, truth("gan-8x50")) < 2.5
    assert "landed again" in model.warnings[0]


@pytest.mark.slow
def test_a_bench_that_is_worse_than_its_budget_is_named_and_covered():
    model = small_signal(on_a_real_bench(computed(HEMT), np.random.default_rng(1), size=4))
    assert any("times as large as its budget" in warning for warning in model.warnings)
    assert 2 < model.bench_errors["match"] / 0.003 < 6
    assert worst_score(model, truth(HEMT)) < 3.5


def test_sweeps_of_two_calibrations_each_have_their_own_errors():
    hot, *cold = computed(HEMT)
    random = np.random.default_rng(2)
    data = []
    for some in ([hot], cold):
        own = Calibration("solt", hot.trace.frequency, np.zeros((12, 1)))
        data += [replace(m, trace=replace(m.trace, calibration=own)) for m in on_a_real_bench(some, random)]
    assert worst_score(small_signal(data), truth(HEMT)) < 3.5


@pytest.mark.slow
def test_the_errors_of_dummies_and_of_their_landings_reach_the_elements_and_ft_and_fmax():
    clean = computed(HEMT, dummies=("open", "short"))
    [exact] = small_signal(clean).points
    scores = []
    for seed in range(3):
        model = small_signal(on_a_real_bench(clean, np.random.default_rng(seed)))
        scores += [score for _, score in compared(model, truth(HEMT)).values()]
        for name in ("ft", "fmax", "ft_intrinsic"):
            assert abs(getattr(model.points[0], name) - getattr(exact, name)) < 3 * model.points[0].uncertainty[name]
    assert model.method == "dummy" and 0.6 < np.std(scores) < 1.3
    assert max(model.budget["Rg"], key=model.budget["Rg"].get) == "contact"


@pytest.mark.slow
def test_an_access_line_is_found_and_does_not_move_cgd(reference):
    data = [behind(m, *[lambda f: line(f, 0.5e-12, 40)] * 2) for m in sweeps(reference, HEMT)]
    model = small_signal(on_a_real_bench(data, np.random.default_rng(3)))
    assert "access line, which the fit needs" in model.choices["circuit"]
    assert model.points[0].intrinsic["Cgd"] == pytest.approx(truth(HEMT)["Cgd"], rel=0.02, abs=0)
    assert worst_score(model, truth(HEMT) | {"delay_g": 0.5e-12, "delay_d": 0.5e-12, "Zg": 40, "Zd": 40}) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extras"), [("mosfet-250nm", {"Rpg": 3.0, "Rpd": 4.0}), (HEMT, {"skin_g": 0.1, "skin_d": 0.1})]
)
def test_lossy_pads_and_skin_effect_are_found(name, extras):
    model = small_signal(on_a_real_bench(computed(name, extras), np.random.default_rng(4)))
    assert model.extras.keys() == extras.keys()
    assert worst_score(model, truth(name) | extras) < 3.5


@pytest.mark.parametrize("pads", fet.LAYERS)
def test_ngspice_gives_a_richer_shell_the_same_s_parameters(tmp_path, pads):
    if not shutil.which("ngspice"):
        pytest.skip("there is no ngspice on the PATH")
    elements = dict.fromkeys(fet.UNITS, 0.0) | truth("mosfet-250nm")
    extrinsic, intrinsic = ({name: elements[name] for name in names} for names in (fet.EXTRINSIC, fet.INTRINSIC))
    family = Family(None, extrinsic, (Core(1, 1, 0.02, 1, intrinsic),))
    model = FetModel(fet.Topology(pads, None, EXTRAS), (1e9, 5e10), (family,))
    export_spice(load_model(save_model(model, tmp_path / "model.json")), tmp_path / "fet.cir")
    deck = "s\n.include fet.cir\nV1 a 0 ac 2\nR1 a g 50\nR2 d 0 50\nX1 g d 0 fet\n"
    (tmp_path / "deck.cir").write_text(f"{deck}.control\nac lin 6 1e9 5e10\nwrdata out v(g) v(d)\nquit\n.endc\n.end\n")
    subprocess.run(["ngspice", "-n", "-b", "deck.cir"], cwd=tmp_path, check=True, capture_output=True)
    f, gate_re, gate_im, _, drain_re, drain_im = np.loadtxt(tmp_path / "out").T
    found = np.c_[gate_re - 1 + 1j * gate_im, drain_re + 1j * drain_im]
    np.testing.assert_allclose(found, model.at().s_parameters(f)[:, :, 0], atol=2e-4)


def test_a_model_file_of_the_second_format_keeps_its_extras(tmp_path):
    stored = Path(__file__).parents[2] / "stored" / "model-2.json"
    model = load_model(stored)
    frequency = np.array([1e9, 40e9])
    plain = Measurement(Point(-1, 5), Trace(frequency, fet.s_parameters(frequency, truth(HEMT))))
    expected = behind(plain, *[lambda f: line(f, 0.5e-12, 40)] * 2).trace.s
    np.testing.assert_allclose(model.at().s_parameters(frequency), expected, atol=1e-9)

    without = save_model(replace(model, topology=fet.PLAIN), tmp_path / "plain.json")
    assert json.loads(without.read_text())["version"] == 1, "so that an older labauto reads it"
    (tmp_path / "bad.json").write_text(stored.read_text().replace('"Zg"', '"Zs"'))
    with pytest.raises(InputError, match="Zs is no element here"):
        load_model(tmp_path / "bad.json")


@pytest.mark.slow
def test_without_cold_points_a_large_rs_leaves_gm_finite_and_covered():
    shell = truth(HEMT) | {"Rs": 7.0, "Rd": 9.0}
    frequency = np.linspace(0.5e9, 40e9, 60)
    cores = [shell | {"gm": gm} for gm in (0.03, 0.08, 0.12, 0.14, 0.13, 0.10)]
    data = [
        Measurement(Point(0.2 * i, 5), Trace(frequency, fet.s_parameters(frequency, c))) for i, c in enumerate(cores)
    ]
    model = small_signal(on_a_real_bench(data, np.random.default_rng(5), size=2))
    for i, core in enumerate(cores):
        assert model.points[i].intrinsic["gm"] <= 5 * model.points[i].gm_ext
        assert worst_score(model, {name: core[name] for name in ("gm", "Rs", "Rd", "Cgs")}, i) < 3


def test_rs_and_rd_stay_below_the_on_resistance():
    [hot] = measure(truth(HEMT) | {"Rs": 5.0, "Rd": 7.0}, np.linspace(0.5e9, 20e9, 40), fet.PLAIN)
    model = small_signal([noisy(hot, np.random.default_rng(0), 5e-3), Measurement(Point(0, 0.2, ids=0.05))])
    assert model.extrinsic["Rs"] + model.extrinsic["Rd"] < 4.05


@pytest.mark.slow
def test_a_real_hemt_has_the_same_elements_by_each_method_within_their_uncertainties(measured, tmp_path):
    every = read_data(measured / "chalmers-hemt-multibias/FP1.mdif").measurements
    data = [m for m in every if m.point.vds in (0, 6, 20)]
    full = small_signal(data)
    for other in (small_signal([m for m in data if m.point.vds]), small_signal(data, Options("pinch-off"))):
        for name in ("Rs", "Rd"):
            spread = hypot(full.uncertainty[name], other.uncertainty[name])
            assert abs(other.extrinsic[name] - full.extrinsic[name]) < 1.5 * spread
        best = strongest(other)
        assert abs(best.intrinsic["gm"] - strongest(full).intrinsic["gm"]) < 1.5 * best.uncertainty["gm"]

    assert "misses the gain by over 1 dB" in full.warnings[0]
    assert strongest(full).error < 0.03 and 0.8 < strongest(full).gain_error_db < 1.6
    warned = export_touchstone(full, tmp_path / "fet.s2p", vgs=-3, vds=20)
    assert warned[0].startswith("this model has no noise")
    assert len(warned[1:]) == len(full.warnings) <= 6
    assert "misses the gain" in (tmp_path / "fet.s2p").read_text()
    assert read_touchstone(tmp_path / "fet.s2p").point.nominal == (-3, 20), "a warning's bias is not the file's"


@pytest.mark.slow
def test_a_scalable_model_covers_the_device_that_it_did_not_see(reference):
    names = {read_geometry(name[-5:]): name for name in SETS if "d01gh" in name}
    family = {}
    for geometry, name in names.items():  # the same seed gives them one calibration
        family[geometry] = [noisy(m, np.random.default_rng(len(family))) for m in sweeps(reference, name)]
        family[geometry] = on_a_real_bench(family[geometry], np.random.default_rng(6), noise=0)
    unseen = read_geometry("4x070")
    model = scaling(family, Options(), leave_out=[unseen])
    circuit = model.fet.at(geometry=unseen)
    budget = model.budget(circuit)
    for name in ("gm", "Cgs", "Cgd", "Gds", "Rs", "Rd", "Rg", "Lg", "Cpg"):
        uncertainty = hypot(*budget[name].values())
        value = (circuit.extrinsic | circuit.intrinsic)[name]
        assert abs(value - truth(names[unseen])[name]) < 3 * uncertainty < 0.3 * value, name
    far = model.budget(model.fet.at(geometry="4x400"))
    assert far["Lg"]["rule"] > 2 * budget["Lg"]["rule"]


@pytest.mark.parametrize(("size", "low", "high"), [(0.0, 0.2, 0.7), (4.0, 2.0, 7.0)])
def test_the_checks_of_a_calibration_give_the_size_of_its_errors(size, low, high):
    f = np.linspace(0.5e9, 50e9, 100)
    defined = standards.pair(standards.line(f, 4e-12, 50.0, 0.0), standards.termination(f, None, 0.0))
    stub = Measurement(Point(0, 0), Trace(f, defined), structure="check stub", series={"defined": Series(f, defined)})
    errors = errors_from_checks(on_a_real_bench([stub] * 8, np.random.default_rng(7), size, reland=True))
    assert low < errors.match / 0.003 < high
    assert low < errors.contact / 0.05 < high and low < errors.placement / 0.042e-12 < high


@pytest.mark.slow
def test_a_rehearsal_has_a_bench_s_errors_and_takes_its_budget_from_its_checks(tmp_path):
    campaign = write_template(tmp_path)
    checks = '[[structures]]\nname = "stub"\nkind = "open"\ndelay = "4 ps"\nby_hand = true\n\n'
    checks += '[[checks]]\nsequence = "verify_calibration"\nstructure = "stub"\nevery = "1 h"\n\n'
    text = (
        campaign.read_text()
        .replace("[[0, 0], [1, 0], [0, 1]]", "[[0, 0]]")
        .replace("[[steps]]", checks + "[[steps]]", 1)
    )
    campaign.write_text(text.replace("bench_errors = 1", "bench_errors = 3"))
    run_campaign(campaign, tmp_path / "results.db", simulate=True)
    model = extract_small_signal(tmp_path / "results.db")
    assert "from the campaign's checks" in model.choices["bench"]
    assert model.bench_errors["match"] > 1.5 * 0.003
    assert model.points[0].error > 0.003, "noise alone gives a tenth of that"

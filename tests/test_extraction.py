import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from labauto import ExtractionError, Point, Trace, extract_small_signal
from labauto.circuits import fet
from labauto.extraction import cold_fet
from labauto.extraction.intrinsic import intrinsic_elements
from labauto.extraction.merit import unity_gain_frequency
from labauto.extraction.small_signal import small_signal
from labauto.formats.touchstone import read_touchstone
from labauto.readings import Measurement

SETS = ["gan-8x50", *(f"d01gh/4x{width:03}" for width in (13, 35, 50, 70, 100)), "d006gh/4x050"]


def truth(reference, name):
    expected = json.loads((reference / "expected" / f"{name.replace('/', '-')}.json").read_text())
    return expected["extrinsic"] | expected["intrinsic"]


def load(reference, name="d01gh/4x050"):
    return {path.stem: read_touchstone(path) for path in sorted((reference / name).glob("*.s2p"))}


def changed(measurement, **fields):
    return replace(measurement, trace=replace(measurement.trace, **fields))


def assert_within_a_percent(found, expected):
    for name, value in expected.items():
        leak = name in ("Ggs", "Ggd")
        assert found[name] == pytest.approx(value, rel=0.1 if leak else 0.01, abs=0.5e-6 * leak), name


def elements(model):
    return model.extrinsic | model.points[0].intrinsic


@pytest.mark.parametrize("name", SETS)
def test_every_element_of_the_reference_circuits(cli, reference, name):
    model = cli("extract", "small-signal", reference / name, "--json").json()
    [point] = model["points"]
    assert_within_a_percent(model["extrinsic"] | point["intrinsic"], truth(reference, name))
    assert model["method"] == ("pinch-off" if name == "gan-8x50" else "forward-cold")
    assert point["error"] < 1e-6
    assert model["warnings"] == []


def test_pinch_off_can_be_chosen_where_there_are_open_channel_points(reference):
    model = extract_small_signal(reference / "d006gh/4x050", method="pinch-off")
    assert model.method == "pinch-off"
    assert_within_a_percent(elements(model), truth(reference, "d006gh/4x050"))


def test_the_closed_forms_come_close_before_any_refinement(reference):
    expected, data = truth(reference, "gan-8x50"), load(reference, "gan-8x50")
    shell = cold_fet.pinch_off(data["pinch_off"].trace)
    assert_within_a_percent(shell, {name: expected[name] for name in fet.EXTRINSIC if name in expected})

    expected, data = truth(reference, "d01gh/4x050"), load(reference)
    opened = [m for stem, m in data.items() if stem.startswith("cold")]
    vgs = np.array([m.point.vgs for m in opened])
    shell = cold_fet.forward_cold(data["pinch_off"].trace, [m.trace for m in opened], vgs, None, (-4, -1.05))
    assert shell["Vth"] == pytest.approx(-1.8, abs=0.1)
    for name in ("Rg", "Rd", "Rs", "Lg", "Ld"):
        assert shell[name] == pytest.approx(expected[name], rel=0.15), name
    found = intrinsic_elements(data["hot"].trace, expected)
    assert_within_a_percent(found, {name: expected[name] for name in fet.INTRINSIC})


def test_a_real_hemt_gets_a_good_fit_with_physical_extrinsics(cli, measured):
    model = cli("extract", "small-signal", measured / "chalmers-hemt-multibias/FP1.mdif", "--json").json()
    errors = [point["error"] for point in model["points"]]
    assert len(errors) == 72
    assert np.median(errors) <= 0.025
    assert max(errors) <= 0.04
    assert 2.5 <= model["extrinsic"]["Rs"] <= 4.5
    assert 4 <= model["extrinsic"]["Rd"] <= 6.6
    assert model["uncertainty"]["Rs"] > 0.2, "the misfit, and not the noise, must set it"
    [point] = [p for p in model["points"] if (p["vgs"], p["vds"]) == (-3, 10)]
    assert point["ft"] == pytest.approx(33.4e9, rel=0.02)
    assert point["intrinsic"]["gm"] == pytest.approx(0.064, rel=0.05)


def test_a_bad_first_frequency_is_named_and_left_out(measured):
    model = extract_small_signal(measured / "hftools-ldmos-mdif/small.mdif")
    assert any("1e+07 Hz" in warning for warning in model.warnings)
    assert max(point.error for point in model.points) < 0.04


def test_with_noise_the_stated_uncertainties_are_honest(reference):
    expected, data, random = truth(reference, "d01gh/4x050"), load(reference).values(), np.random.default_rng(1)
    scores = []
    for _ in range(12):
        noisy = [changed(m, s=m.trace.s + random.normal(0, 5e-4, (100, 2, 2, 2)) @ [1, 1j]) for m in data]
        model = small_signal(noisy)
        uncertainty = model.uncertainty | model.points[0].uncertainty
        scores += [(value - expected[name]) / uncertainty[name] for name, value in elements(model).items()]
    assert 0.75 < np.std(scores) < 1.25


def test_a_p_channel_device_gives_the_same_elements(reference):
    mirrored = [replace(m, point=Point(-m.point.vgs, -m.point.vds)) for m in load(reference).values()]
    assert_within_a_percent(elements(small_signal(mirrored)), truth(reference, "d01gh/4x050"))


def test_other_grids_zero_hertz_and_overflows_do_not_reach_the_fit(reference):
    data = load(reference)
    hot, cold = data["hot"].trace, data["cold_+0.0"].trace
    s = hot.s.copy()
    s[7, 1, 0] = 9.91e37
    data["hot"] = changed(data["hot"], frequency=np.append(0, hot.frequency), s=np.vstack([np.eye(2)[None], s]))
    data["cold_+0.0"] = changed(data["cold_+0.0"], frequency=cold.frequency[:80:2], s=cold.s[:80:2])
    data["flagged"] = Measurement(Point(-1, 5, flags=frozenset({"drain_compliance"})), hot)
    model = small_signal(list(data.values()))
    assert_within_a_percent(elements(model), truth(reference, "d01gh/4x050"))
    assert len(model.points) == 1
    assert "drain_compliance" in model.warnings[0]
    assert "left out: 2" in model.warnings[1]


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda data: data | {"hot": data["pinch_off"]}, "no hot point"),
        (lambda data: data | {"pinch_off": data["cold_+0.0"]}, "no pinched-off cold point"),
        (lambda data: data | {"hot": replace(data["pinch_off"], point=Point(-3, 5))}, "passive at every hot point"),
        (lambda data: {k: changed(m, s=m.trace.s[:, ::-1, ::-1]) for k, m in data.items()}, "port 1 must be the gate"),
        (lambda data: data | {"hot": replace(data["hot"], trace=Trace(np.ones(1), np.ones((1, 2, 2))))}, "1 usable"),
        (lambda data: {k: data[k] for k in ("hot", "pinch_off", "cold_+0.0")}, "3 or more Vgs above threshold"),
    ],
)
def test_data_that_cannot_give_a_model_are_refused_with_the_cause(reference, spoil, why):
    with pytest.raises(ExtractionError, match=why):
        small_signal(list(spoil(load(reference)).values()), method="forward-cold")


def test_cut_off_frequency_follows_the_band_where_the_slope_holds():
    f = np.linspace(0.1e9, 50e9, 500)
    leaky_and_resonant = np.abs(120e9 / (1j * f + 0.3e9) / (1 - (f / 70e9) ** 4))
    assert unity_gain_frequency(f, leaky_and_resonant)[0] == pytest.approx(120e9, rel=0.005)
    assert np.isnan(unity_gain_frequency(f, np.full(500, 0.3))[0])
    assert np.isnan(unity_gain_frequency(f, np.full(500, 5.0))[0])


def test_a_folder_may_hold_other_files(reference, tmp_path):
    folder = shutil.copytree(reference / "gan-8x50", tmp_path / "device")
    (folder / "notes.txt").write_text("measured on Tuesday")
    (folder / "._hot.s2p").write_bytes(b"\0\5\26")
    (folder / "hot.s2p").rename(folder / "HOT.S2P")
    assert_within_a_percent(elements(extract_small_signal(folder)), truth(reference, "gan-8x50"))

import json
import shutil
from itertools import product

import numpy as np
import pytest
import simulators
import skrf
from noise_plane import LOW, SLOW, at, spectrum, truth, write_plane

from labauto import Database, ExtractionError
from labauto.analysis.models import export_spice, export_touchstone, load_model, save_model
from labauto.circuits import fet, noise
from labauto.circuits.decibels import to_db
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.noise_fet import noisy_fet
from labauto.circuits.twoport import inverse, y_to_s
from labauto.extractions.noise.document import document
from labauto.extractions.noise.extraction import extract_noise
from labauto.extractions.noise.methods.figure import NoiseFigure
from labauto.extractions.noise.methods.plane import Observed
from labauto.extractions.noise.methods.spectrum import low_frequency
from labauto.extractions.noise.methods.surfaces import surface
from labauto.extractions.noise.methods.temperatures import noise_temperatures
from labauto.extractions.noise.parameters import extract_noise_parameters
from labauto.extractions.noise.y_factor import extract_y_factor
from labauto.extractions.small_signal.methods.spread import Shifts
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.readings import Measurement, Point, Trace
from labauto.readings.noise import Spectrum
from labauto.report.records import read_record
from labauto.report.views import Views

together = pytest.mark.xdist_group("noise plane")


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def ngspice(netlist, sweep, rs=50.0, xs=0.0, kelvin=296.0):
    """The noise figure behind `rs` and an inductor of `xs` henries. The simulator's `tnom` must not count."""
    circuit = f""".options temp={kelvin - 273.15} tnom=-10
V1 a 0 dc 0 ac 1
R1 a b {rs}
L1 b g {xs}
X1 g d 0 fet
Gload d 0 d 0 0.02"""
    analysis = f"noise v(d) V1 {sweep}\nsetplot noise1"
    [(frequency, volts)] = simulators.ngspice(netlist.parent, circuit, [analysis], "inoise_spectrum")
    return frequency, to_db(1 + (volts**2 / (4 * noise.BOLTZMANN * rs) - kelvin) / 290)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gan-8x50", "d01gh/4x050", "d006gh/4x050"])
def test_the_reference_temperatures_are_found_and_predict_the_four_parameters(cli, reference, tmp_path, name):
    [point] = cli("extract", "noise", reference / name, "--save", tmp_path / "model.json", "--json").json()["points"]
    for key, value in truth(name)[1].items():
        assert point["noise"][key] == pytest.approx(value, rel=2e-3)
    f, nfmin, re, im, rn = table(reference / "expected" / f"{name.split('/')[0]}-noise-parameters.csv").T
    found = load_model(tmp_path / "model.json").at().noisy(f).parameters
    np.testing.assert_allclose(found.columns(), np.c_[nfmin, re + 1j * im, rn], rtol=1e-4, atol=1e-4)

    cli("export", "touchstone", tmp_path / "model.json", "--out", tmp_path / "fet.s2p", "--json").json()
    block = skrf.io.touchstone.Touchstone(str(tmp_path / "fet.s2p")).noise
    within = f <= block[-1, 0]
    np.testing.assert_allclose(np.interp(f, block[:, 0], block[:, 1])[within], nfmin[within], atol=1e-3)
    np.testing.assert_allclose(50 * np.interp(f, block[:, 0], block[:, 4])[within], rn[within], rtol=5e-3)

    cli("export", "spice", tmp_path / "model.json", "--out", tmp_path / "fet.cir", "--json").json()
    frequency, nf_db = ngspice(tmp_path / "fet.cir", "lin 61 5e9 65e9")
    f, _, _, measured = table(reference / name / "noise.csv").T
    np.testing.assert_allclose(np.interp(f, frequency, nf_db), measured, atol=1e-3)


@pytest.mark.parametrize(("pads", "kelvin"), list(zip(fet.LAYERS, (350, 77, 398), strict=True)))
def test_ngspice_agrees_on_every_circuit_and_every_source_of_noise(tmp_path, pads, kelvin):
    elements, top = truth("d01gh/4x050")[0] | {"Rsub": 20.0}, np.geomspace(1e6, 1e11, 11)
    extrinsic, intrinsic = ({name: elements[name] for name in names} for names in (fet.EXTRINSIC, fet.INTRINSIC))
    sources = {"Ta": 350, "Tg": 500, "Td": 2500, "shot_gs": 2e-4, "shot_gd": 1e-4}
    sources |= {"flicker": 1e-13, "FFE": 0.9, "burst": 1e-16, "fc": 1e5}
    family = Family(None, extrinsic, (Core(-1, 5, 0.02, 5, intrinsic),), noise=(Core(-1, 5, 0.02, 5, sources),))
    via = fet.Via(tuple(top), (0.2,) * 11, tuple(2 * np.pi * top * 1e-11))
    model = load_model(save_model(FetModel(fet.Topology(pads, via), (1e9, 5e10), (family,)), tmp_path / "model.json"))
    export_spice(model, tmp_path / "fet.cir")
    frequency, nf_db = ngspice(tmp_path / "fet.cir", "dec 4 1 1e11", 20, 1e-10, kelvin)
    z = 20 + 2j * np.pi * frequency * 1e-10
    factor = noise.noise_factor(model.at(temperature=kelvin).noisy(frequency).correlation, (z - 50) / (z + 50))
    np.testing.assert_allclose(nf_db, to_db(factor), atol=0.005)


@pytest.fixture
def gan(reference, tmp_path):
    return shutil.copytree(reference / "gan-8x50", tmp_path / "8x050")


def test_a_source_pull_beside_the_50_ohm_figures_only_tests_the_model(cli, reference, gan):
    pull = table(reference / "source-pull" / "noise.csv") + np.array([0, 0, 0, 0.3])
    np.savetxt(gan / "pull.csv", pull, delimiter=",", header="f (Hz),gamma_re,gamma_im,NF (dB)", comments="")
    found = cli("extract", "noise", gan, "--gate-temperature", "296", "--json").json()
    assert found["points"][0]["noise"]["Td"] == pytest.approx(3200, rel=1e-3)
    assert found["points"][0]["noise"]["source_pull_error_db"] == pytest.approx(0.3, abs=1e-3)
    assert "misses the NFmin of the source-pull by 0.30 dB" in found["warnings"][-1]


def test_scattered_figures_with_a_spur_give_td_and_say_that_tg_is_held(gan):
    f, _, _, nf_db = table(gan / "noise.csv").T
    nf_db += np.random.default_rng(0).normal(0, 0.05, len(f)) + 2 * (f == 12e9)
    np.savetxt(gan / "noise.csv", np.c_[f / 1e9, nf_db], delimiter="\t", header="Freq/GHz\tNF50/dB")
    model = extract_noise(gan)
    found = model.points[0].temperatures
    assert abs(found.sources["Td"] - 3200) < 2 * found.budget["Td"]["scatter"] < 64
    assert (found.sources["Tg"], found.fitted) == (296, ("Td",)) and found.uncertainty["Tg"] > 150
    assert "left out at 12 GHz" in model.warnings[0] and "held at the ambient" in model.warnings[1]


def test_figures_at_another_bias_are_not_put_on_the_only_hot_point(gan):
    (gan / "noise.csv").write_text("# Id = 10 mA\n" + (gan / "noise.csv").read_text())
    with pytest.raises(ExtractionError, match="no S-parameters were measured at or around this bias"):
        extract_noise(gan)


def test_a_noise_block_gives_the_temperatures_that_it_was_exported_from(gan):
    export_touchstone(extract_noise(gan), gan / "with noise.s2p")
    (gan / "noise.csv").unlink(), (gan / "hot.s2p").unlink()
    assert extract_noise(gan).points[0].sources == pytest.approx({"Ta": 296, "Tg": 296, "Td": 3200}, rel=3e-3)


def test_a_channel_colder_than_its_ambient_is_warned_of(gan):
    model = extract_noise(gan)
    assert not [warning for warning in model.warnings if "colder" in warning]
    circuit = model.fet.at()
    frequency = table(gan / "noise.csv")[:, 0]
    cold = noisy_fet(frequency, circuit.extrinsic | circuit.intrinsic, circuit.noise | {"Td": 150}, circuit.topology)
    np.savetxt(gan / "noise.csv", np.c_[frequency, to_db(cold.parameters.factor())], header="f_hz nf_db")
    assert "Td is 150 K, and a channel is not colder" in extract_noise(gan).warnings[0]


def test_figures_below_those_of_the_resistors_are_refused(gan):
    np.savetxt(gan / "noise.csv", table(gan / "noise.csv")[:, [0, 3]] * [1, 0.05], header="f_hz nf_db")
    with pytest.raises(ExtractionError, match="lower than the resistors alone allow"):
        extract_noise(gan)


def test_the_uncertainties_of_tg_and_td_are_their_scatter(reference):
    (elements, expected), (f, _, _, nf_db) = truth("d01gh/4x050"), table(reference / "d01gh/4x050/noise.csv").T
    random, scores = np.random.default_rng(1), []
    shifts = Shifts(("Ri",), {"noise": np.full((1, 1, 1), 0.1)}, {"noise": np.zeros((1, 1, 1))})
    for _ in range(40):
        figure = NoiseFigure(f, nf_db + random.normal(0, 0.03, len(f)), f * np.nan, 0j * f)
        off = elements | {"Ri": random.normal(elements["Ri"], 0.1)}
        [found], _ = noise_temperatures([Observed(figure, off, {"Ta": 296})], noisy_fet, shifts)
        scores.append([(found.sources[n] - expected[n]) / found.uncertainty[n] for n in expected])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.3)


def test_noise_measured_at_the_tips_gives_the_temperatures_inside_the_dummies(tmp_path):
    elements, f = truth("d01gh/4x050")[0], np.linspace(0.5e9, 40e9, 80)
    inner = elements | dict.fromkeys(fet.PADS, 0.0) | {"Lg": 0.0, "Ld": 0.0, "Ls": 0.0}
    pads = fet.pad_y(f, {"Cpg": 3e-14, "Cpd": 3e-14}) + 1e-14 * f[:, None, None] * np.eye(2)  # on a lossy substrate
    leads = fet.series_z(f, {"Lg": 3e-11, "Ld": 3e-11, "Ls": 3e-12, "Rg": 1.0, "Rd": 1.0})
    whole = noisy_fet(f, inner, {"Ta": 296, "Tg": 296, "Td": 2100}).with_series(leads, 296).with_shunt(pads, 296)
    for name, s in {"hot": whole.s, "open": y_to_s(pads), "short": y_to_s(pads + inverse(leads))}.items():
        write_touchstone(Measurement(Point(-1, 5 * (name == "hot")), Trace(f, s)), tmp_path / f"{name}.s2p")
    np.savetxt(tmp_path / "noise.csv", np.c_[f, to_db(whole.parameters.factor())][9::5], header="f_hz nf_db")
    model = extract_noise(tmp_path, fix={"Rg": 2.2537, "Rd": 2.84, "Rs": 0.8})  # hot data alone cannot tell these
    assert model.circuit.method == "dummy" and model.points[0].sources["Td"] == pytest.approx(2100, rel=0.01)


def test_shot_and_channel_noise_are_what_their_formulas_say(gan):
    (gan / "noise.csv").write_text("# Ig = -50 uA, Vgs = -2.5 V, Vds = 10 V\n" + (gan / "noise.csv").read_text())
    found = extract_noise(gan, shot=True, channel=True, gate_temperature="ambient").points[0]
    bare = {name: found.intrinsic[name] for name in ("gm", "Gds")}
    currents = 4 * noise.BOLTZMANN * noisy_fet(np.array([1e9]), bare, found.sources).admittance()[1][0].real
    shot, channel = 2 * 1.602e-19 * 50e-6, 8 / 3 * 1.3806e-23 * 296 * 0.0903
    np.testing.assert_allclose(currents, [[shot, -shot], [-shot, shot + channel]], rtol=1e-3)


def test_flicker_and_burst_terms_are_found_under_scatter_and_the_mains():
    random = np.random.default_rng(0)
    found = low_frequency([(ids, spectrum(ids, random)) for ids in (5e-3, 2e-2, 6e-2)])
    for name, value in SLOW.items():
        assert abs(found.terms[name] - value) < 3 * found.uncertainty[name] < 0.15 * value
    assert not found.warnings


def test_a_spectrum_without_burst_noise_is_given_none(cli, tmp_path):
    density = (4e-15 / LOW + 1e-21) * np.random.default_rng(1).normal(1, 0.05, len(LOW))
    np.savetxt(tmp_path / "lf.csv", np.c_[LOW, density], delimiter=",", header="Id = 10 mA\nf (Hz),Sid (A^2/Hz)")
    found = cli("extract", "noise", tmp_path / "lf.csv", "--json").json()["low_frequency"]
    assert (found["KB"], found["fc"], found["AF"], found["uncertainty"]["AF"]) == (0, None, 2, None)
    assert (found["KF"], found["FFE"]) == pytest.approx((4e-11, 1), rel=0.05)
    with pytest.raises(ExtractionError, match="above the analyser's own noise"):
        low_frequency([(0.01, Spectrum(LOW, density, 1.0, floor=0.9 * density))])


def test_a_surface_has_only_the_terms_that_its_biases_determine():
    jd = np.array([50, 100, 200, 300.0])
    along = surface(("vds", "jd"), 5 - 1e-4 * jd + [0, 1e-3, 0, 0], jd, 800 + 6 * jd + 0.01 * jd**2)
    assert along.coefficients == pytest.approx({"c00": 800, "c10": 0, "c01": 6, "c20": 0, "c11": 0, "c02": 0.01})


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    db = write_plane(tmp_path_factory.mktemp("plane") / "results.db")
    return db, extract_noise(db, store=True)


@pytest.mark.slow
@together
def test_raw_readings_in_a_database_give_the_temperatures_over_the_bias_plane(plane):
    found = document(plane[1])
    assert [point["noise"]["origin"] for point in found["points"]] == (["measured", "surface"] * 2 + ["measured"]) * 3
    [between] = (point["noise"] for point in found["between"])  # it has one band, so its Tg is from the others
    for name in ("Tg", "Td"):
        assert between[name] == pytest.approx(at(-1.4, 4)[2][name], rel=0.05)
    for point in found["points"]:
        expected = at(point["vgs"], point["vds"])[2]
        assert point["noise"]["Td"] == pytest.approx(expected["Td"], rel=0.03)
        assert abs(point["noise"]["Tg"] - expected["Tg"]) < point["noise"]["uncertainty"]["Tg"]
    jd = found["surfaces"]["jd"]["coefficients"]
    assert (jd["c10"], jd["c01"]) == pytest.approx((500, 2))
    assert found["low_frequency"]["FFE"] == pytest.approx(SLOW["FFE"], rel=0.01)
    assert found["points"][7]["noise"]["source_pull_error_db"] < 0.02


@together
def test_the_best_bias_is_that_of_the_lowest_true_nfmin_and_wide_fingers_are_noisier(plane):
    found, f = document(plane[1]), np.array([20e9])
    [best] = [row for row in found["best_bias"] if row["frequency"] == f[0]]
    true = {
        (p.point.vgs, p.point.vds): noisy_fet(f, *at(*p.point.nominal)[1:]).parameters.nfmin_db
        for p in plane[1].measured
    }
    assert (best["vgs"], best["vds"]) == min(true, key=true.get)
    widths = {row["unit_width"]: row["nfmin_db"] for row in found["widths"] if row["frequency"] == f[0]}
    assert widths[25e-6] < widths[50e-6] < widths[100e-6]


@pytest.mark.slow
@together
def test_stored_noise_is_in_the_results_view_and_in_the_exported_model(cli, plane, tmp_path):
    db, model = plane
    extract_y_factor(db, store=True), extract_noise_parameters(db, store=True)
    query = "SELECT value FROM results WHERE kind = ? AND name = ? AND vgs = -1.45 AND vds = 5 AND frequency = 2e10"
    nfmin = [Database(db).query(query, kind, "nfmin_db").value[0] for kind in ("noise", "noise-parameters")]
    device = noisy_fet(np.array([20e9]), *at(-1.45, 5)[1:])
    assert nfmin == pytest.approx([device.parameters.nfmin_db[0]] * 2, abs=0.02)
    assert len(Database(db).query(query, "y-factor", "nf_db")) == 11

    cli("export", "model", db, "--out", tmp_path / "model.json", "--json").json()
    assert load_model(tmp_path / "model.json").at(vgs=-1.45, vds=5).noise == pytest.approx(model.points[4].sources)
    assert "the noise sources are those at" in model.fet.at(vgs=-1.45, vds=9).warnings[-1]


@together
def test_a_model_file_with_impossible_noise_is_refused(cli, plane, tmp_path):
    saved = json.loads(save_model(plane[1], tmp_path / "model.json").read_text())
    saved["families"][0]["noise"][0]["intrinsic"]["Td"] = -5
    (tmp_path / "model.json").write_text(json.dumps(saved))
    assert "Td must be a number" in cli("export", "spice", tmp_path / "model.json", "--out", tmp_path / "a.cir").err


@pytest.mark.slow
@together
def test_the_report_draws_the_circles_through_the_figures_that_they_stand_for(cli, plane, tmp_path):
    db = plane[0]
    extract_y_factor(db, store=True), extract_noise_parameters(db, store=True)
    [device] = Database(db).query("SELECT * FROM devices").to_dict("records")
    sections = read_record(Database(db), Views(), device, 296).sections
    choices = [choice for section in sections for choice in section.choices]
    parts = [*sections, *(choice for choice in choices if choice.label == "Vgs = -1.45 V, Vds = 5 V")]
    figures = {figure["title"]: figure for part in parts for figure in part.figures if isinstance(figure["title"], str)}
    assert {"F50 against f²", "NFmin", "Noise figure (dB)", "Td", "Noise of the drain current"} <= figures.keys()
    [measured] = next(each.choices for each in sections if each.title == "Noise parameters, as measured")
    assert "at 16 GHz" in measured.hint
    circle = next(figure for figure in measured.figures if figure["title"].startswith("Circles"))["data"][1]
    true = noisy_fet(np.array([16e9]), *at(-1.45, 5)[1:]).parameters
    on_it = to_db(true.factor(np.array(circle["x"]) + 1j * np.array(circle["y"])))
    np.testing.assert_allclose(on_it, float(max(circle["text"])), atol=0.04)
    assert cli("report", "--db", db, "--out", tmp_path / "report.html").status == 0
    assert "<h4>Vgs = -1.45 V, Vds = 5 V</h4>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    [model] = [section for section in sections if section.title == "Noise model"]
    assert len(model.choices) == len(Database(db).results("Td")) > 1, "every bias is behind the menu"


@pytest.mark.slow
@pytest.mark.parametrize(("file", "most_db"), [("VMMK1218_2V20mA.s2p", 0.03), ("noises.s2p", 0.22)])
def test_a_file_without_cold_points_gets_a_circuit_that_suits_its_noise_too(measured, file, most_db):
    """The second file's NFmin scatters about a parabola by nearly as much as about the model."""
    [point] = extract_noise(measured / "instrument-files" / file).points
    assert 2 * 296 < point.sources["Td"] < 10_000
    frequency, theirs, ours = np.array([(a.frequency, a.nfmin_db, b.nfmin_db) for a, b in point.source_pull]).T
    miss = np.sqrt(np.mean((ours - theirs) ** 2))
    scatter = np.std(theirs - np.polyval(np.polyfit(frequency / 1e9, theirs, 2), frequency / 1e9))
    print(f"{file}: Td {point.sources['Td']:.0f} K; NFmin {miss:.3f} dB rms, and {scatter:.3f} dB about a parabola")
    assert miss < min(most_db, max(0.15, 1.4 * scatter))


def test_biases_that_each_leave_tg_open_determine_it_together():
    f, random = np.linspace(10e9, 40e9, 11), np.random.default_rng(2)
    biases, places, drains = [], [], []
    for vgs, vds in product((-1.55, -1.45, -1.35, -1.25), (3, 5, 7, 9)):
        point, elements, sources = at(vgs, vds)
        nf_db = to_db(noisy_fet(f, elements, sources | {"Tg": 450}).parameters.factor()) + random.normal(
            0, 0.05, len(f)
        )
        biases.append(Observed(NoiseFigure(f, nf_db, f * np.nan, 0j * f), elements, {"Ta": 296}))
        places.append((vds, point.ids)), drains.append(sources["Td"])
    [alone], _ = noise_temperatures(biases[5:6], noisy_fet, None)
    together, warnings = noise_temperatures(biases, noisy_fet, None, "fit", np.array(places))
    assert together[5].budget["Tg"]["scatter"] < alone.uncertainty["Tg"] / 3 and not warnings
    for found, td in zip(together, drains, strict=True):
        assert abs(found.sources["Tg"] - 450) < 3 * found.uncertainty["Tg"]
        assert abs(found.sources["Td"] - td) < 3 * found.uncertainty["Td"]


def test_the_bench_s_errors_reach_td_and_the_predicted_parameters(reference):
    real, exact = (extract_noise(reference / "gan-8x50", computed=computed).points[0] for computed in (False, True))
    assert real.temperatures.budget["Td"]["circuit"] > 5 > 100 * exact.temperatures.budget["Td"]["circuit"]
    assert 0.05 > real.parameters[-1].uncertainty["nfmin_db"] > 0.002 > exact.parameters[-1].uncertainty["nfmin_db"]

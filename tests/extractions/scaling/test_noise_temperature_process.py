"""What `extract scaling` makes of noise figures, of other temperatures and of other dies."""

import csv
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from circuits_at_random import truth
from simulated_lot import Truth, rehearse

from labauto import extract_scaling, load_model
from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.geometry import Geometry
from labauto.circuits.noise_fet import noisy_fet
from labauto.extractions.scaling.methods.changes import Observed
from labauto.extractions.scaling.methods.process import lot_of
from labauto.extractions.scaling.methods.rules import choose_rule
from labauto.extractions.small_signal.methods.fitting import model_error

FREQUENCY = np.linspace(1e9, 50e9, 25)


@pytest.mark.slow
def test_noise_of_one_size_carries_to_sizes_that_were_left_out(cli, reference, tmp_path):
    """4x050 is not the reference device here, so its noise must be carried to that first."""
    for name in ("4x013", "4x035", "4x050", "4x070"):
        shutil.copytree(reference / "d01gh" / name, tmp_path / "family" / name)
    printed = cli("extract", "scaling", tmp_path / "family", "--save", tmp_path / "model.json")
    assert "Tg = 380 K and Td = 2100 K" in printed.out
    assert "measured at 296 K alone" in printed.out
    model = load_model(tmp_path / "model.json")
    assert str(model.families[0].geometry) == "4x035"
    frequency = np.linspace(20e9, 60e9, 5)
    for size in ("4x100", "4x035"):
        true = noisy_fet(frequency, truth(f"d01gh/{size}"), {"Ta": 296, "Tg": 380, "Td": 2100})
        found = model.at(geometry=size).noisy(frequency)
        assert found.parameters.factor() == pytest.approx(true.parameters.factor(), rel=2e-3)
        assert np.abs(found.s[:, 1, 0]) == pytest.approx(np.abs(true.s[:, 1, 0]), rel=2e-3)
    with (reference / "expected/d01gh-noise-parameters.csv").open() as file:
        for row in csv.DictReader(file):  # these are ngspice's
            found = model.at(geometry="4x050").noisy(float(row["frequency_hz"])).parameters
            assert found.nfmin_db == pytest.approx(float(row["nfmin_db"]), abs=0.002)


def circuit(vgs, kelvin=296.0, vth=0.0, gain=1.0):
    """The threshold falls by 1 mV/K, gm and Id go as 1/T, and Td as √T."""
    over = vgs + 2 - vth + 1e-3 * (kelvin - 296)
    strength = gain * 296 / kelvin
    elements = truth("d01gh/4x050") | {"gm": 0.15 * np.tanh(2 * over) * strength, "Cgs": 150e-15 * (1 + over)}
    sources = {"Ta": kelvin, "Tg": kelvin, "Td": (1000 + 2000 * over) * (kelvin / 296) ** 0.5}
    return elements, sources, 0.075 * np.log(np.cosh(2 * over)) * strength


def write_device(folder, currents=True, noise=True, **state):
    folder.mkdir(parents=True)
    rows = ["frequency,nf,vgs,vds"]
    for vgs in (-1.7, -1.55, -1.4, -1.25):
        elements, sources, ids = circuit(vgs, **state)
        device = noisy_fet(FREQUENCY, elements, sources)
        table = np.column_stack([FREQUENCY, device.s.transpose(0, 2, 1).copy().reshape(-1, 4).view(float)])
        heading = f"! Vgs = {vgs} V\n! Vds = 5 V\n" + f"! Id = {ids} A\n" * currents + "# Hz S RI R 50"
        np.savetxt(folder / f"hot{vgs}.s2p", table, header=heading, comments="")
        figures = 10 * np.log10(device.parameters.factor())
        rows += [f"{f},{nf},{vgs},5" for f, nf in zip(FREQUENCY[4::4], figures[4::4], strict=True)]
    if noise:
        (folder / "noise.csv").write_text("\n".join(rows))


SHELL = {name: truth("d01gh/4x050")[name] for name in fet.EXTRINSIC}


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "currents"), [("4x050/{}", True), ("{}/4x050", False), ("4x050_{}", True)])
def test_folders_at_two_temperatures_predict_a_third(tmp_path, layout, currents):
    for kelvin in (300, 330, 360):
        write_device(tmp_path / layout.format(f"{kelvin}K"), currents, kelvin=kelvin)
    found = extract_scaling(tmp_path, leave_out=["330K"], fix=SHELL, computed=True, pads="outside")
    assert found.fet.temperature_law.measured == (300, 360)
    assert [each.error < 0.005 for each in found.temperatures if each.left_out] == [True]
    elements, sources, _ = circuit(-1.5, kelvin=330)
    predicted = found.fet.at(vgs=-1.5, vds=5, temperature=330)
    assert predicted.intrinsic["gm"] == pytest.approx(elements["gm"], rel=0.005)
    assert predicted.noise == pytest.approx(sources, rel=0.01)
    assert predicted.warnings == []


@pytest.mark.slow
def test_folders_of_dies_give_a_process_and_name_the_outlier(cli, tmp_path):
    thresholds = np.array([-0.05, -0.03, -0.01, 0.002, 0.02, 0.03, 0.04])
    for i, vth in enumerate(thresholds):
        write_device(tmp_path / f"lot/die{i}/4x050", noise=i == 3, vth=vth, gain=1 - vth)
    write_device(tmp_path / "lot/weak/4x050", noise=False, gain=0.5)
    found = extract_scaling(tmp_path / "lot", fix=SHELL, computed=True, pads="outside")
    process = found.fet.process
    assert (process.dies, process.nearest_die) == (7, "die3")
    for name in ("vth", "gm"):  # four biases only roughly tell a shift from a factor
        assert process.deviation(name) == pytest.approx(thresholds.std(ddof=1), rel=0.1)
    true = [circuit(-1.5, vth=vth, gain=1 - vth)[0]["gm"] for vth in thresholds]
    moved = [found.fet.at(vgs=-1.5, vds=5, z=z).intrinsic["gm"] for z in 0.1 * np.eye(len(process.modes))]
    slopes = (np.array(moved) - found.fet.at(vgs=-1.5, vds=5).intrinsic["gm"]) / 0.1
    assert np.linalg.norm(slopes) == pytest.approx(np.std(true, ddof=1), rel=0.05)
    assert process.modes[0]["vth"] * process.modes[0]["gm"] < 0
    slow, typical, fast = (found.fet.at(vgs=-1.5, vds=5, corner=each) for each in ("slow", "typical", "fast"))
    assert slow.ids < typical.ids < fast.ids
    assert slow.intrinsic["gm"] < typical.intrinsic["gm"] < fast.intrinsic["gm"]
    said = "\n".join(found.warnings)
    for text in ("process: weak (Id -", "only 7 dies", "no spread of their own"):
        assert text in said

    for name in ["weak", *(f"die{i}" for i in range(2, 7))]:
        shutil.rmtree(tmp_path / "lot" / name)
    assert "two or more geometries" in cli("extract", "scaling", tmp_path / "lot").err


def test_the_measurements_own_scatter_is_taken_out_of_the_spread():
    """gm and Cgs vary together by 3 %, and are each measured to 2 %. Cds does not vary at all."""
    random = np.random.default_rng(1)
    dies = []
    for i in range(300):
        shared = 0.03 * random.normal()
        errors = dict(zip(("gm", "Cgs", "Cds"), 0.02 * np.eye(3), strict=True)) | {"vth": np.zeros(3)}
        change = {
            name: shared * (name in ("gm", "Cgs")) + each @ random.normal(size=3) for name, each in errors.items()
        }
        dies.append(Observed(SimpleNamespace(die=str(i), geometry=Geometry(4, 50e-6)), None, change, errors))
    core = Core(-1, 5, 0.02, 5, dict.fromkeys(fet.INTRINSIC, 1.0))
    model = FetModel(fet.PLAIN, (1e9, 5e10), (Family(Geometry(4, 50e-6), SHELL, (core,)),))
    warnings = []
    lot = lot_of(model, dies, warnings)
    assert (warnings, lot.process.deviation("Cds")) == ([], 0)
    assert (lot.observed["gm"], lot.process.deviation("gm")) == pytest.approx((0.036, 0.03), rel=0.1)
    assert sum(mode["gm"] * mode["Cgs"] for mode in lot.process.modes) == pytest.approx(0.03**2, rel=0.2)
    assert lot_of(model, dies[:2], warnings) is None
    assert "3 or more dies" in warnings[0]


def test_a_rule_whose_factors_cancel_at_every_device_is_not_chosen():
    sizes = [Geometry(n, width * 1e-6) for n, width in ((4, 50), (4, 25), (2, 100), (8, 50))]
    values = np.array([1.0, 0.505, 1.005, 2.025])
    chosen = choose_rule("gm", sizes, sizes[0], values, 1e-3 * values)
    assert chosen.values([Geometry(6, 70e-6)], sizes[0]) == pytest.approx(2.1, rel=0.03)


@pytest.mark.slow
def test_the_kit_template_gives_one_model_that_predicts_a_new_size_bias_and_temperature(cli, tmp_path):
    db = rehearse(tmp_path, [(r"\[simulation\]", '[[extractions]]\nkind = "scaling"\n\n[simulation]')])
    cli("export", "model", db, "--scalable", "--out", tmp_path / "model.json", "--json").json()
    model = load_model(tmp_path / "model.json")
    assert (model.lacks(), model.process.dies) == ([], 4)
    assert json.dumps(model.extraction["warnings"]).count("misses") == 0

    campaign = tmp_path / "campaign.toml"
    text = campaign.read_text(encoding="utf-8")
    other = text.replace('"2x100"\nfingers = 2\nunit_width = "100 um"', '"6x070"\nfingers = 6\nunit_width = "70 um"')
    campaign.write_text(other, encoding="utf-8")
    _, elements, sources = Truth(tmp_path).at((0, 0), "6x070", vds=4, temperature=328.15, jd=150)
    true = noisy_fet(FREQUENCY, elements, sources)
    predicted = model.at(geometry="6x070", jd=150, vds=4, temperature=328.15, corner="measured")
    assert predicted.warnings == []
    assert model_error(predicted.s_parameters(FREQUENCY), true.s) < 0.03
    assert predicted.noisy(FREQUENCY).parameters.nfmin_db == pytest.approx(true.parameters.nfmin_db, abs=0.1)

    cli("report", "--db", db, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"<h3>{title}</h3>" in page for title in ("Noise figures", "Temperature", "Process"))
    assert "cannot be shown" not in page

"""`labauto export kit`, as a circuit designer meets it."""

import json
import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pytest
from browser import _browser, _tab, render  # noqa: F401
from circuits_at_random import truth
from simulators import F0, ngspice, require_ngspice, tee
from varied_model import varied_family, varied_model

from labauto import InputError, KitPart, ModelFormat, export_kit, extract_scaling, extract_small_signal, save_model
from labauto.circuit_simulators import vacask
from labauto.circuit_simulators.ngspice import run_deck, warnings_in
from labauto.circuit_simulators.raw import read_raw
from labauto.circuits import fet
from labauto.circuits.decibels import to_db
from labauto.circuits.noise import BOLTZMANN
from labauto.circuits.noise_fet import noisy_fet
from labauto.extractions.kit.two_port import Case, in_vacask
from labauto.extractions.small_signal.exports import NO_NOISE
from labauto.formats.measurements.data_file import read_data

together = pytest.mark.xdist_group("kit")


@pytest.fixture(scope="module")
def d01gh(reference, tmp_path_factory):
    """Its noise is measured on 4x050 alone."""
    require_ngspice()
    folder = tmp_path_factory.mktemp("d01gh")
    return export_kit(save_model(extract_scaling(reference / "d01gh"), folder / "family.json"), folder / "kit")


@pytest.fixture
def no_simulators(monkeypatch, tmp_path):
    def absent():
        raise InputError("the circuit simulator VACASK is not installed")

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(vacask, "simulator", absent)


def small_model(**family):
    """Quick to export: one curve, of one size."""
    one_size = replace(varied_family(drains=[5]), measured=(), **family)
    return varied_model(families=(one_size,), process=None, temperature_law=None)


def run_in_vacask(bench):
    path = {"PATH": f"{vacask.compiler().parent}:/usr/bin:/bin"}
    subprocess.run([vacask.simulator(), bench.name], cwd=bench.parent, env=path, check=True, capture_output=True)


def text_of(page):
    return re.sub(r"(?s)<(script|style).*?</\1>", "", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@together
@pytest.mark.parametrize("width", [100, 35])
def test_other_sizes_have_their_true_gain_and_noise_in_both_simulators(d01gh, width):
    circuit = f""".temp 22.85
V1 a 0 dc 0 ac 2
Gs a g a g 0.02
X1 g d 0 fet nf=4 wu={width}u vgs=-1.45 vds=5
Gl d 0 d 0 0.02"""
    folder = d01gh.page.parent
    [(frequency, real, imaginary)] = ngspice(folder, circuit, ["ac lin 9 20e9 60e9"], "v(d)")
    [(_, volts)] = ngspice(folder, circuit, ["noise v(d) V1 lin 9 20e9 60e9\nsetplot noise1"], "inoise_spectrum")
    [(s, nf_db)] = in_vacask(folder / "fet.va", "fet", [Case({"nf": 4, "wu": width * 1e-6}, 296, frequency)])

    true = noisy_fet(frequency, truth(f"d01gh/4x{width:03}"), {"Ta": 296, "Tg": 380, "Td": 2100})
    for gain in (real**2 + imaginary**2, abs(s[:, 1, 0]) ** 2):
        np.testing.assert_allclose(to_db(gain), to_db(abs(true.s[:, 1, 0]) ** 2), atol=0.005)
    for figure in (to_db(1 + volts**2 / (4 * BOLTZMANN * 290 * 50)), nf_db):
        np.testing.assert_allclose(figure, to_db(true.parameters.factor()), atol=0.005)


@pytest.mark.slow
@together
def test_the_benches_and_the_mdif_file_have_the_reference_simulators_nfmin(d01gh, reference):
    frequency, nfmin_db = np.loadtxt(reference / "expected/d01gh-noise-parameters.csv", delimiter=",", skiprows=1).T[:2]
    at_30_ghz = nfmin_db[frequency == 30e9][0]
    printed = run_deck(d01gh.page.parent / "benches/size.cir")
    assert float(re.search(r"wu = 5[eE]-05: .* NFmin (\S+)", printed)[1]) == pytest.approx(at_30_ghz, abs=0.002)
    assert "With nf=4 jd=102 vds=5 celsius=22.85\nAt 30 GHz" in printed
    blocks = read_data(d01gh.page.with_name("fet.mdif")).measurements
    assert [m.conditions["wu"] for m in blocks] == [13e-6, 35e-6, 50e-6, 70e-6, 100e-6]
    noise = blocks[2].series["noise"]
    assert np.interp(30e9, noise.axis, noise.values[:, 0].real) == pytest.approx(at_30_ghz, abs=0.002)


@pytest.mark.slow
@together
def test_the_page_lays_what_ngspice_gave_over_the_measurements(d01gh, tab):
    shown = render(tab, d01gh.page)
    assert len(d01gh.warnings) == 2 and all(warning in shown for warning in d01gh.warnings)
    assert re.search(r"○ measured\s+━ fet.cir in ngspice", shown)
    assert "Run in VACASK" in shown and "NOT" not in shown
    assert tab.locator("select[data-part=sweep] option").count() == 5
    tab.select_option("select[data-part=sweep]", index=4)
    assert "error 0.00%" in tab.inner_text("main") and "rms error 0.000 dB" in tab.inner_text("main")


@pytest.mark.slow
@together
def test_the_page_and_the_netlists_say_where_noise_was_measured_and_where_the_pads_are(d01gh):
    page = text_of(d01gh.page)
    assert re.search("Noise figures of 4x050.*?10 GHz to 65 GHz", page)
    assert "at the probe tips, pads included" in page and "set pads=0" in page
    for name in ("fet.cir", "fet.va"):
        text = d01gh.page.with_name(name).read_text()
        assert "Noise figures of 4x050: 10 GHz to 65 GHz" in text and "return to the source pin" in text


@pytest.mark.slow
def test_every_bench_runs_as_it_is_and_the_monte_carlo_one_has_the_spread_of_the_process(tmp_path):
    require_ngspice()
    model = varied_model(families=(varied_family(drains=[5]),))
    kit = export_kit(model, tmp_path / "my kit")
    benches = tmp_path / "my kit" / "benches"
    printed = {deck.stem: run_deck(deck) for deck in benches.glob("*.cir")}
    assert printed.keys() == {"frequency", "size", "bias", "temperature", "corners", "monte_carlo"}
    assert not any(map(warnings_in, printed.values()))
    assert not [warning for warning in kit.warnings if "differs" in warning or "not run" in warning]
    assert all(re.search(r"With nf=4 .*vds=4.99", text) for text in printed.values())
    for name in ("size", "temperature", "corners"):
        assert len(set(re.findall(r"NFmin (\S+) dB", printed[name]))) == 3

    jd, vds = map(float, re.search(r"jd=(\S+) vds=(\S+)", (benches / "monte_carlo.cir").read_text()).groups())
    dies = model.monte_carlo(400, seed=0, jd=jd, vds=vds)
    figures = {
        "gm_ms": [1e3 * die.intrinsic["gm"] for die in dies],
        "ft_ghz": [fet.intrinsic_ft(die.intrinsic) / 1e9 for die in dies],
        "nfmin_db": [die.noisy(30e9).parameters.nfmin_db[0] for die in dies],
    }
    for name, values in figures.items():
        mean, spread = re.search(rf"{name}: mean (\S+), standard deviation (\S+)", printed["monte_carlo"]).groups()
        assert (float(mean), float(spread)) == (
            pytest.approx(np.mean(values), 0.02),
            pytest.approx(np.std(values), 0.2),
        )

    run_in_vacask(benches / "verilog_a.sim")
    assert (benches / "noise.raw").exists()


def test_it_says_when_there_was_no_simulator_no_measurement_and_no_noise(cli, no_simulators, tmp_path):
    model = save_model(small_model(noise=()), tmp_path / "model.json")
    printed = cli("export", "kit", model, "--out", tmp_path / "kit")
    page = text_of(tmp_path / "kit/index.html")
    for said in ("fet.cir was not run in any simulator", "fet.va was not run", "were not at hand", NO_NOISE):
        assert said in printed.err and said in page
    assert "`labauto extract noise`" in printed.err
    assert "NO MEASUREMENTS" in page and "NOT a simulator" in page
    for name in ("fet.cir", "fet.va", "fet.mdif"):
        assert "has no noise" in (tmp_path / "kit" / name).read_text()
    assert "nfmin" not in (tmp_path / "kit/benches/frequency.cir").read_text()


@pytest.mark.parametrize("export", ["spice", "touchstone", "mdif"])
def test_every_export_without_noise_says_so_and_one_with_noise_does_not(cli, gan, tmp_path, export):
    bias = ["--vgs=-1.5", "--vds=5"]
    for model, lacks in ((small_model(noise=()), True), (small_model(), False), (gan, True)):
        file = save_model(model, tmp_path / "model.json")
        printed = cli(
            "export", export, file, "--out", tmp_path / "out", *bias * (model is not gan or export != "spice")
        )
        assert ("no noise" in printed.err, "no noise" in (tmp_path / "out").read_text()) == (lacks, lacks)


@pytest.mark.slow
def test_measurements_that_have_moved_are_found_where_the_user_says(cli, no_simulators, reference, tmp_path):
    folder = shutil.copytree(reference / "gan-8x50", tmp_path / "8x050")
    model = save_model(extract_small_signal(folder), tmp_path / "model.json")
    moved = folder.rename(tmp_path / "moved")

    def warnings(*flags):
        return " ".join(cli("export", "kit", model, "--out", tmp_path / "kit", "--json", *flags).json()["warnings"])

    assert "were not at hand" in warnings()
    assert "measurements" not in warnings("--measurements", moved)
    assert "<td>0.00%</td>" in text_of(tmp_path / "kit/index.html")
    shutil.copytree(reference / "d01gh/4x050", folder)
    assert "were not at hand" in warnings(), "another device's files have taken their place"
    assert "their SHA-256 is not that of" in warnings("--measurements", folder)
    assert "does not exist" in cli("export", "kit", model, "--out", tmp_path, "--measurements", tmp_path / "x").err


def test_a_users_files_are_never_overwritten(no_simulators, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    (tmp_path / "notes.txt").write_text("mine")
    export_kit(small_model(), tmp_path)
    export_kit(small_model(points=varied_family().points[:1], noise=()), tmp_path)
    assert not (tmp_path / "benches/bias.cir").exists(), "a bench of the earlier model must not stay"
    assert (tmp_path / "notes.txt").read_text() == "mine"

    bench = tmp_path / "benches/frequency.cir"
    bench.write_text(bench.read_text().replace("lin 21", "lin 201"))
    (tmp_path / "benches/bias.cir").symlink_to(tmp_path / "notes.txt")
    before = contents()
    with pytest.raises(InputError, match=r"changed since: benches/bias\.cir, benches/frequency\.cir\. Nothing is"):
        export_kit(small_model(), tmp_path)
    assert contents() == before
    (tmp_path / "kit.json").write_text('{"my": "settings"}')
    with pytest.raises(InputError, match=r"kit\.json"):
        export_kit(small_model(), tmp_path)
    with pytest.raises(InputError, match="is a file"):
        export_kit(small_model(), tmp_path / "notes.txt")


def test_a_model_that_knows_only_its_currents_is_exported_by_current(cli, no_simulators, tmp_path):
    points = tuple(replace(core, vgs=nan) for core in varied_family(drains=[5]).points)
    model = small_model(geometry=None, points=points, noise=(), rules={})
    file = save_model(model, tmp_path / "model.json")
    cli("export", "touchstone", file, "--ids", "30mA", "--vds", "5", "--out", tmp_path / "a.s2p", "--json").json()
    [sweep] = read_data(tmp_path / "a.s2p").measurements
    np.testing.assert_allclose(sweep.trace.s, model.at(ids=0.03, vds=5).s_parameters(sweep.trace.frequency), atol=1e-6)
    assert model.at(ids=0.03, vds=5).ids == pytest.approx(0.03)

    def currents(path):
        return [float(value) for value in re.findall(r"VAR Ids = (\S+)", path.read_text())]

    cli("export", "mdif", file, "--out", tmp_path / "a.mdif", "--json").json()
    assert currents(tmp_path / "a.mdif") == pytest.approx([core.ids for core in points])
    cli("export", "mdif", file, "--ids", "20mA:40mA:10mA", "--vds", "5", "--out", tmp_path / "a.mdif", "--json").json()
    assert currents(tmp_path / "a.mdif") == [0.02, 0.03, 0.04]
    export_kit(file, tmp_path / "kit")
    assert len(currents(tmp_path / "kit/fet.mdif")) == 5


def test_one_bias_is_exported_at_a_corner_and_an_ambient(cli, gan, tmp_path):
    model = varied_model()
    flags = ["--jd", "150mA/mm", "--vds", "5", "--corner", "slow", "--ambient", "85C", "--out", tmp_path / "a.s2p"]
    cli("export", "touchstone", save_model(model, tmp_path / "model.json"), *flags, "--json").json()
    [sweep] = read_data(tmp_path / "a.s2p").measurements
    slow = model.at(jd=150, vds=5, corner="slow", temperature=358.15)
    np.testing.assert_allclose(sweep.trace.s, slow.s_parameters(sweep.trace.frequency), atol=1e-6)
    assert sweep.temperature == pytest.approx(358.15)
    assert "only a linear model" in cli("export", "touchstone", save_model(gan, tmp_path / "gan.json"), *flags).err


@pytest.mark.slow
def test_a_large_signal_model_joins_the_kit_and_its_benches_give_its_power(cli, gan, tmp_path):
    require_ngspice()
    files = [save_model(gan, tmp_path / "gan.json"), save_model(small_model(), tmp_path / "linear.json")]
    found = cli("export", "kit", *files, "--out", tmp_path / "kit", "--json").json()
    assert not [warning for warning in found["warnings"] if "differs" in warning or "not run" in warning]
    assert "vgs=" in (tmp_path / "kit/fet.cir").read_text(), "the linear model is called fet, whatever the order"
    assert json.loads((tmp_path / "kit/kit.json").read_text())["files"].keys() == found["files"].keys() - {"kit.json"}
    [curves, power] = sorted((tmp_path / "kit/benches").glob("fet_*.cir"))
    assert "ids_ma" in run_deck(curves)
    frequency, vgs, vds = map(float, re.search(r"f0=(\S+) dbm=0 vgs=(\S+) vds=(\S+)", power.read_text()).groups())
    printed = run_deck(power)
    dbm, gain_db = map(float, re.search(r"available (\S+) dBm.* gain (\S+) dB", printed).groups())
    tees = dict.fromkeys(("source", "load"), lambda f: tee(f * F0 / frequency))
    driven = gan.drive(1e-3 * 10 ** (dbm / 10), vgs=vgs, vds=vds, frequency=frequency, **tees)
    assert gain_db == pytest.approx(driven.gain_db, abs=0.1)
    run_in_vacask(next(power.parent.glob("fet_*.sim")))
    harmonics = read_raw(power.with_name("steady.raw"))[0]["out"]
    last_dbm = float(re.findall(r"Pout (\S+) dBm", printed)[-1])
    assert to_db(1e3 * abs(harmonics[1]) ** 2 / 100) == pytest.approx(last_dbm, abs=0.1)

    # A designer changes the parameters, and nothing else.
    edited = re.sub(r"f0=\S+ dbm=0 vgs=\S+ vds=\S+", "f0=7e9 dbm=0 vgs=-1.5 vds=5", power.read_text())
    power.write_text(re.sub("foreach dbm.*", "foreach dbm 0", edited))
    gain_db, percent = map(float, re.search(r"gain (\S+) dB, drain efficiency (\S+)", run_deck(power)).groups())
    tees = dict.fromkeys(("source", "load"), lambda f: tee(f * F0 / 7e9))
    driven = gan.drive(1e-3, vgs=-1.5, vds=5, frequency=7e9, **tees)
    assert gain_db == pytest.approx(driven.gain_db, abs=0.1)
    assert percent / 100 == pytest.approx(driven.pae / (1 - 10 ** (-driven.gain_db / 10)), rel=0.1)


@dataclass(frozen=True)
class Resistor:
    ohms: float
    simulated: bool = True


class ResistorFormat(ModelFormat[Resistor]):
    name = "acme-resistor"
    model_type = Resistor

    def export_spice(self, model, path, name, **where):
        path.write_text(f".subckt {name} a b\nR1 a b {model.ohms}\n.ends\n")
        return ["it has no inductance"]


def test_a_laboratorys_own_format_is_in_a_kit_with_no_code_for_that(tmp_path):
    part = KitPart("fet_heater", tmp_path)
    ResistorFormat().export_kit(Resistor(50), part)
    assert (list(part.files), part.warnings) == (["fet_heater.cir"], ["it has no inductance"])
    assert "From SIMULATED data" in (tmp_path / "fet_heater.cir").read_text()
    for name, why in (("fet_heater.cir", "already"), ("../fet.cir", "outside the kit")):
        with pytest.raises(InputError, match=why):
            part.file(name, "")

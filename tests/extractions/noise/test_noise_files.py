"""`extract y-factor` and `extract noise-parameters`, on files as people save them and on a database."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from labauto.analysis.sources import DeviceData
from labauto.circuits.decibels import to_db
from labauto.circuits.noise import NoiseParameters, NoisyTwoPort
from labauto.circuits.twoport import inverse, matrix, y_to_s
from labauto.extractions.noise import parameters as kind
from labauto.formats.measurements.data_file import read_data
from labauto.formats.measurements.touchstone import read_touchstone
from labauto.readings import Measurement, Point, Series, Trace
from labauto.readings.noise import NoiseReading


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def write(path, heading, rows, separator=","):
    path.write_text("\n".join([heading, *(separator.join(f"{x:.10g}" for x in row) for row in rows), ""]))
    return path


def write_s2p(path, frequency, s, comment=""):
    rows = np.c_[frequency, np.ascontiguousarray(np.swapaxes(s, 1, 2)).reshape(-1, 4).view(float)]
    write(path, f"! {comment}\n# Hz S RI R 50", rows, " ")


def column(rows, key):
    return np.array([row[key] for row in rows], dtype=float)


@pytest.fixture
def folder(reference, tmp_path):
    return shutil.copytree(reference / "y-factor", tmp_path / "bench", ignore=shutil.ignore_patterns("expected.csv"))


@pytest.fixture
def y_factor(cli, reference):
    def miss(*arguments):
        rows = cli("extract", "y-factor", *arguments, "--json").json()["noise_figure"]
        return np.abs(column(rows, "nf_db") - table(reference / "y-factor" / "expected.csv")[:, 3]).max()

    return miss


@pytest.mark.parametrize("flags", [[], ["--cold-source"], ["--ambient", "296"], ["--ambient", "22.85C"]])
def test_the_reference_bench_comes_out_as_the_circuit_simulator_has_it(y_factor, folder, flags):
    assert y_factor(folder, *flags) < 1e-4


def test_each_setting_that_is_wrong_shows_in_the_figure(cli, y_factor, folder):
    assert y_factor(folder, "--ambient", "310") > 0.05
    assert y_factor(folder, "--enr-from", "290K") > 0.015
    wrong_chain = cli("extract", "y-factor", folder, "--input-chain", folder / "output_chain.s2p")
    assert "the gain is not that of the S-parameters" in wrong_chain.err


def test_a_spreadsheet_in_other_units_with_the_enr_apart_gives_the_same(y_factor, folder):
    f, enr, *dbm = table(folder / "powers.csv")[::-1].T
    (folder / "powers.csv").unlink()
    watts = 1e6 * 10 ** (np.array(dbm) / 10)
    heading = "Bench 2\nAmbient = 22,85 °C\nFreq (GHz);DUT off (nW);P_hot_cal (nW);P_cold_cal (nW)"
    path = write(folder / "Run 7.CSV", heading, np.c_[f / 1e9, watts[3], watts[0], watts[1]][::-1], ";")
    path.write_text(path.read_text().replace(".", ","), encoding="utf-16")
    maker = to_db(10 ** (enr[0] / 10) + 6 / 290)
    write(folder / "ENR 346C.csv", "f (MHz),ENR (dB)", [[9000, maker], [21000, maker]])
    (folder / "input_chain.s2p").rename(folder / "Input Probe.S2P")
    (folder / "notes.txt").write_text("Probes cleaned.")
    assert y_factor(folder) < 1e-4
    assert y_factor(path) < 1e-4


def test_an_empty_cell_does_not_lose_the_cold_temperature(folder):
    heading, *lines = (folder / "powers.csv").read_text().splitlines()
    lines = [f"{line},{'' if i == 3 else 77}" for i, line in enumerate(lines)]
    (folder / "powers.csv").write_text("\n".join([f"{heading},tcold (K)", *lines]))
    [measurement] = read_data(folder / "powers.csv").measurements
    assert NoiseReading.stored_in(measurement).cold_temperature == 77


def test_each_bias_of_a_table_keeps_its_own_ambient(folder):
    heading, *lines = (folder / "powers.csv").read_text().splitlines()
    lines = [f"{line},{vgs},5,{kelvin}" for vgs, kelvin in ((-2, 293), (-1, 303)) for line in lines]
    (folder / "powers.csv").write_text("\n".join([f"{heading},Vgs (V),Vds (V),ambient (K)", *lines]))
    measurements = read_data(folder / "powers.csv").measurements
    assert [NoiseReading.stored_in(m).ambient for m in measurements] == [293, 303]


def test_frequencies_beyond_the_enr_or_a_chain_are_refused(cli, folder):
    enr = write(folder.parent / "source.csv", "f (GHz),ENR (dB)", [[1, 6.2], [18, 6.2]])
    assert "the ENR is known from 1 GHz to 18 GHz, and 19 GHz" in cli("extract", "y-factor", folder, "--enr", enr).err
    lines = (folder / "output_chain.s2p").read_text().splitlines()
    (folder / "output_chain.s2p").write_text("\n".join(lines[:-1]))
    refused = cli("extract", "y-factor", folder)
    assert refused.status and "the output chain is known from 10 GHz to 19 GHz" in refused.err


def test_what_is_missing_from_a_folder_is_named(cli, folder):
    (folder / "input_chain.s2p").unlink()
    assert "nothing is known of the input chain" in cli("extract", "y-factor", folder).err
    (folder / "device.s2p").unlink()
    assert "needs the device's S-parameters" in cli("extract", "y-factor", folder, "--cold-source").err
    (folder / "powers.csv").write_text((folder / "powers.csv").read_text().replace("dut_hot_dbm", "dut_hot"))
    assert "'dut hot' needs its unit" in cli("extract", "y-factor", folder).err


def test_hot_and_cold_the_wrong_way_round_are_refused(cli, folder):
    heading = "frequency_hz,enr_db,cal_hot_dbm,cal_cold_dbm,dut_cold_dbm,dut_hot_dbm"
    write(folder / "powers.csv", heading, table(folder / "powers.csv"))
    refused = cli("extract", "y-factor", folder)
    assert refused.status and "Y ≤ 1" in refused.err


@pytest.fixture
def pull(reference):
    return table(reference / "source-pull" / "noise.csv")


@pytest.fixture
def parameters(cli, reference, tmp_path):
    """The worst misses of NFmin, Γopt and Rn, and the document."""
    expected = table(reference / "expected" / "gan-8x50-noise-parameters.csv")

    def run(rows, heading="frequency_hz,gamma_re,gamma_im,nf_db", *flags):
        write(tmp_path / "pull.csv", heading, rows)
        document = cli("extract", "noise-parameters", tmp_path, *flags, "--json").json()
        found = document["parameters"]
        gamma = np.linalg.norm(column(found, "gamma_opt") - expected[:, 2:4], axis=1)
        return np.abs(
            [column(found, "nfmin_db") - expected[:, 1], gamma, column(found, "rn") / expected[:, 4] - 1]
        ), document

    return run


def test_the_reference_source_pull_gives_the_circuit_simulators_parameters(parameters, pull):
    misses, document = parameters(pull)
    assert misses.max() < 1e-5 and not document["warnings"]


def test_states_in_polar_form_or_as_impedances_in_any_order_give_the_same(parameters, pull):
    f, re, im, nf = np.random.default_rng(0).permutation(pull).T
    gamma = re + 1j * im
    z = 50 * (1 + gamma) / (1 - gamma)
    polar = np.c_[nf, abs(gamma), np.angle(gamma, deg=True), f / 1e9]
    assert parameters(polar, "NF [dB],|Γs|,Γs (deg),Freq [GHz]")[0].max() < 1e-5
    assert parameters(np.c_[f, z.real, z.imag, 10 ** (nf / 10)], "f (Hz),Re(Zs),Im(Zs),Noise factor")[0].max() < 1e-5


@pytest.mark.parametrize("bad", [[0], [3], [2, 9]])
def test_bad_states_are_found_and_left_out(parameters, pull, bad):
    pull[:, 3] += np.random.default_rng(2).normal(0, 0.005, len(pull)) + 0.8 * np.isin(np.arange(len(pull)) % 11, bad)
    misses, document = parameters(pull)
    assert misses[0].max() < 0.03 and "far off the others" in document["warnings"][0]
    for row in document["parameters"]:
        assert all(list(pull[i, 1:3]) in row["outliers"] for i in bad)


def test_the_uncertainty_of_the_parameters_is_their_scatter(parameters, pull):
    rng, scores = np.random.default_rng(3), []
    for _ in range(8):
        misses, document = parameters(pull + np.outer(rng.normal(0, 0.02, len(pull)), [0, 0, 0, 1]))
        scores += [
            np.mean(misses[0] ** 2) / np.mean([p["uncertainty"]["nfmin_db"] ** 2 for p in document["parameters"]])
        ]
    assert 0.7 < np.sqrt(np.mean(scores)) < 1.3


def test_too_few_states_or_states_on_one_circle_are_refused(cli, pull, tmp_path):
    for rows, cause in (
        (pull[:3], "four different"),
        (pull[np.abs(np.hypot(*pull.T[1:3]) - 0.35) < 0.01], "one circle"),
    ):
        refused = cli("extract", "noise-parameters", write(tmp_path / "a.csv", "f (Hz),gamma re,gamma im,NF", rows))
        assert refused.status and cause in refused.err


def test_parameters_that_no_device_has_are_marked(parameters, pull):
    _, document = parameters(pull - [0, 0, 0, 0.72])
    assert [row["physical"] for row in document["parameters"]][:3] == [False, True, True]
    assert "not physical at 5 GHz" in document["warnings"][-1]


def test_the_dummies_come_off_a_source_pull(parameters, reference, pull, tmp_path):
    f, nfmin, re, im, rn = table(reference / "expected" / "gan-8x50-noise-parameters.csv").T
    hot = read_touchstone(reference / "gan-8x50" / "hot.s2p").trace
    device = NoisyTwoPort(
        hot.s[np.isin(hot.frequency, f)], NoiseParameters(10 ** (nfmin / 10), re + 1j * im, rn).correlation
    )
    jw = 2j * np.pi * f
    pads, leads = matrix(3e-4 + jw * 4e-14, 0, 0, jw * 3e-14), matrix(2 + jw * 4e-11, 0.3, 0.3, 1 + jw * 3e-11)
    whole = device.with_series(leads, 296).with_shunt(pads, 296)
    for name, s in {"dut": whole.s, "open": y_to_s(pads), "short": y_to_s(pads + inverse(leads))}.items():
        write_s2p(tmp_path / f"{name}.s2p", f, s)
    pull[:, 3] = to_db(whole.parameters.factor((pull[:, 1] + 1j * pull[:, 2]).reshape(11, 11).T)).T.ravel()
    heading = "frequency_hz,gamma_re,gamma_im,nf_db"
    assert parameters(pull, heading)[0][0].min() > 0.2
    assert parameters(pull, heading, "--de-embed")[0].max() < 1e-5


def inside_lossy_pads(reference, kelvin):
    """The true NFmin of a device, its measurement inside pads at that temperature, and their open dummy."""
    f, nfmin, re, im, rn = table(reference / "expected" / "gan-8x50-noise-parameters.csv").T
    hot = read_touchstone(reference / "gan-8x50" / "hot.s2p").trace
    true = NoiseParameters(10 ** (nfmin / 10), re + 1j * im, rn)
    pads = matrix(1e-3 + 2j * np.pi * f * 4e-14, 0, 0, 2j * np.pi * f * 3e-14)
    whole = NoisyTwoPort(hot.s[np.isin(hot.frequency, f)], true.correlation).with_shunt(pads, kelvin)
    series = {"noise": Series(f, whole.parameters.columns())}
    device = Measurement(Point(-2.0, 10.0), Trace(f, whole.s), temperature=kelvin, series=series)
    return nfmin, device, Measurement(Point(0.0, 0.0), Trace(f, y_to_s(pads)), temperature=kelvin, structure="open")


def de_embedded_nfmin(measurements, **options):
    data = DeviceData("", measurements, temperature=measurements[0].temperature)
    [point] = kind.NoiseParameters(de_embed=True, **options).model(data).points
    return [row.nfmin_db for row in point.rows]


def test_dummies_on_a_heated_chuck_come_off_at_its_temperature_whatever_the_rooms(reference):
    nfmin, *measurements = inside_lossy_pads(reference, 398.0)
    assert de_embedded_nfmin(measurements, ambient="296 K") == pytest.approx(nfmin, abs=1e-6)


def test_a_flagged_dummy_is_not_taken_off(reference):
    nfmin, device, good = inside_lossy_pads(reference, 296.0)
    bad = replace(good, trace=Trace(good.trace.frequency, 0.98 * good.trace.s, frozenset({"overload"})))
    assert de_embedded_nfmin([device, good, bad]) == pytest.approx(nfmin, abs=1e-6)


def test_a_page_from_files_shows_what_was_left_out(cli, pull, tmp_path):
    pull[3, 3] += 1
    source = write(tmp_path / "pull.csv", "f (Hz),gamma re,gamma im,NF", pull)
    cli("extract", "noise-parameters", source, "--report", tmp_path / "page.html", "--json").json()
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Angle of" in page and "far off the others are left out at 5 GHz" in page


def test_an_enr_file_gives_the_sources_reflections_too(cli, y_factor, folder):
    f, enr, *dbm = table(folder / "powers.csv").T
    write(folder / "powers.csv", "f_hz,cal_hot_dbm,cal_cold_dbm,dut_hot_dbm,dut_cold_dbm", np.c_[f, np.transpose(dbm)])
    assert "ENR is not given" in cli("extract", "y-factor", folder).err
    path = folder / "MY123.enr"
    lines = "[Filetype ENR]\n[Version 1.0]\n1 GHz {0} {1}\n26 GHz {0} {1}\n"
    path.write_text(lines.format(enr[0], ""))
    assert y_factor(folder, "--enr-from", "cold") < 1e-4
    matched = cli("extract", "y-factor", folder, "--json").json()["noise_figure"]
    path.write_text(lines.format(enr[0], "0.1 0.04 30 0.04 30"))
    moved = column(cli("extract", "y-factor", folder, "--json").json()["noise_figure"], "gamma_source")
    np.testing.assert_allclose(np.linalg.norm(moved - column(matched, "gamma_source"), axis=1), 0.04 * 0.73, rtol=0.1)


def published(path):
    """The frequency and the figure in the comment of each noise row."""
    rows = [line.replace("!", " ").split() for line in path.read_text().splitlines() if line.find("!") > 0]
    return np.array(rows, dtype=float)[:, [0, 5]].T


def test_the_50_ohm_figure_of_a_measured_fet_is_its_publishers(cli, measured):
    path = measured / "instrument-files" / "noises.s2p"
    found = cli("extract", "noise-parameters", path, "--json").json()
    np.testing.assert_allclose(column(found["parameters"], "nf50_db"), published(path)[1], atol=0.025)
    assert found["warnings"] == [
        "Vgs = 0.55 V, Vds = 1 V: the parameters at 10 GHz lie far off those at the next frequencies"
    ]


def test_the_associated_gain_of_a_data_sheet_is_a_parabola_that_lies_near_that_of_its_s_parameters(cli, measured):
    path = measured / "instrument-files" / "VMMK1218_2V20mA.s2p"
    f, theirs = published(path)
    ours = column(cli("extract", "noise-parameters", path, "--json").json()["parameters"], "associated_gain_db")
    off_parabola = [np.abs(gain - np.polyval(np.polyfit(f, gain, 2), f)).max() for gain in (theirs, ours)]
    assert off_parabola[0] < 0.006 and off_parabola[1] > 0.3
    assert np.abs(ours - theirs).max() < 0.85

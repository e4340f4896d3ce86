"""Making a large-signal model: from a real HEMT, from the simulated wafer, and from data that lack something."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from power_bench import CLASS_AB

from labauto import (
    Database,
    ExtractionError,
    export_data,
    extract_power,
    load_model,
    run_campaign,
    write_report,
    write_template,
)
from labauto.analysis.sources import DeviceData
from labauto.bench.file import bench_text
from labauto.circuits.twoport import s_to_y, y_to_s
from labauto.extractions.large_signal.extraction import LargeSignal
from labauto.extractions.large_signal.methods import model as fitting
from labauto.extractions.small_signal.methods.fitting import model_error
from labauto.formats.measurements.data_file import read_data

pytestmark = pytest.mark.slow

real = pytest.mark.xdist_group("large-signal")
simulated = pytest.mark.xdist_group("power-template")


@pytest.fixture(scope="module")
def hemt(measured):
    return read_data(measured / "chalmers-hemt-multibias" / "FP1.mdif").measurements


def fitted(measurements, **options):
    return LargeSignal(**options).model(DeviceData("test", list(measurements), None))


@real
@pytest.mark.filterwarnings("error::labauto.errors.ValidityWarning")
def test_a_real_hemt_is_reproduced_by_its_saved_model(cli, measured, hemt, tmp_path):
    """The errors are worked out again here, from the file and by their definitions."""
    out = "--save", tmp_path / "model.json", "--report", tmp_path / "page.html", "--json"
    found = cli("extract", "large-signal", measured / "chalmers-hemt-multibias", *out).json()
    points = [load_model(tmp_path / "model.json").at(vgs=m.point.vgs, vds=m.point.vds) for m in hemt]
    ids, errors = np.array([m.point.ids for m in hemt]), []
    for m, point in zip(hemt, points, strict=True):
        miss = np.abs(point.s_parameters(m.trace.frequency) - m.trace.s)
        errors.append(np.mean(np.sqrt(np.mean(miss**2, axis=0)) / np.abs(m.trace.s).max(axis=0)))
    assert found["dc_error"] == pytest.approx(np.sqrt(np.mean((ids - [p.ids for p in points]) ** 2)) / ids.max())
    assert found["s_error"] == pytest.approx(np.median(errors))
    assert found["left_out"]["biases"] == 14
    assert found["dc_error"] < found["left_out"]["dc_error"] < 0.005
    assert max(found["s_error"], found["left_out"]["s_error"]) < 0.03
    assert (found["Rth"], found["Cth"], found["simulated"]) == (0, None, False)
    assert found["warnings"][0].startswith("traps went unchecked")
    assert "isothermal" in found["assumptions"][0] and "knee was not measured" in found["assumptions"][1]
    assert not any("ends on a bound at" in warning for warning in found["warnings"])
    assert "isothermal" in (tmp_path / "page.html").read_text(encoding="utf-8")


@real
def test_the_second_fit_sees_nothing_of_a_bias_that_it_is_judged_at(hemt, monkeypatch):
    seen, judged, fit, compare = [], [], fitting._fit, fitting.compare_with

    def biases(steady, sweeps):
        return {m.point.nominal for m in (*steady, *(swept.source for swept in sweeps))}

    def spy(data, *rest):
        seen.append(biases([*data.steady, *data.gate, *(point.measurement for point in data.hot)], data.sweeps))
        return fit(data, *rest)

    monkeypatch.setattr(fitting, "_fit", spy)
    monkeypatch.setattr(fitting, "compare_with", lambda *given: judged.append(biases(*given[1:])) or compare(*given))
    found = fitted(m for m in hemt if m.point.vds in (0, 6, 12, 20))
    assert judged[1] == seen[0] - seen[1] and len(judged[1]) == found.left_out["biases"] == 5


@real
def test_a_mirrored_device_gets_the_mirrored_model_and_a_given_rth_keeps_its_currents(hemt, chalmers):
    def mirrored(point):
        return replace(point, **{n: -getattr(point, n) for n in ("vgs", "vds", "igs", "ids", "vgs_set", "vds_set")})

    fit = fitted((replace(m, point=mirrored(m.point)) for m in hemt), rth="40 K/W", cth="50 nJ/K")
    vgs, vds = CLASS_AB["chalmers"]
    usual, found = chalmers.at(vgs=vgs, vds=vds), fit.model.at(vgs=-vgs, vds=-vds)
    assert fit.dc_error < 0.005 and fit.s_error < 0.03
    assert found.ids == pytest.approx(-usual.ids, rel=0.01)
    assert found.channel_temperature == pytest.approx(296 + 40 * vds * usual.ids, abs=0.5)
    assert fit.model.heating.network.taus == pytest.approx([2e-6])
    assert "one temperature" in fit.assumptions[0]


@real
def test_a_model_that_misses_its_data_says_so(hemt):
    """The device drifts between one Vds and the next."""
    some = (m for m in hemt if m.point.vds in (0, 6, 8, 10, 12) and m.point.vgs != -3.75)
    random = np.random.default_rng(0)
    fit = fitted(replace(m, point=replace(m.point, ids=m.point.ids * random.uniform(0.8, 1.2))) for m in some)
    assert any(warning.startswith("the model misses the drain currents by") for warning in fit.warnings)


@real
def test_what_the_errors_do_not_show_is_warned_of(hemt):
    few = [m for m in hemt if m.point.vds in (6, 12) and m.point.vgs in (-4, -3.5, -3, -2.5, -2)]
    off = fitted((m if m.point.vgs == -4 else replace(m, trace=None) for m in few), rth="800 K/W")
    assert all(text in " ".join(off.warnings) for text in ("with the channel on", "check Rth and its unit"))
    few[-1] = replace(few[-1], trace=few[0].trace)  # the supply had tripped
    few[4] = replace(few[4], trace=replace(few[4].trace, s=few[4].trace.s * np.exp(0.7j)))  # a cable had moved
    fit = fitted([*few, *(m for m in hemt if not m.point.vds)])
    said = " ".join(fit.warnings + fit.assumptions)
    assert "at Vgs = -2 V, Vds = 12 V the device carries current and has no gain" in said
    assert "most at Vgs = -3 V, Vds = 6 V" in said and "cover less" not in said and "is passive" not in said


@real
def test_a_power_sweep_beside_the_curves_is_not_taken_for_one(hemt, tmp_path):
    (table := tmp_path / "sweep.csv").write_text("Vgs,Vds,Pin (mW),Pout (dBm),Id (mA)\n-4,12,10,20,30\n-4,12,20,22,45")
    few = [m for m in hemt if m.point.vds in (6, 12) and m.point.vgs in (-4, -3, -2)]
    fit = fitted(few + read_data(table).measurements)
    assert fit.dc_error < 0.005 and "no DC curves, and are left out: 2" in " ".join(fit.warnings)


@real
def test_a_large_device_has_its_gain_at_its_own_impedance_too(hemt):
    def wider(m):  # the bench's errors shrink with the impedance here, as they would on no real bench
        point = replace(m.point, igs=30 * m.point.igs, ids=30 * m.point.ids)
        return replace(m, point=point, trace=replace(m.trace, s=y_to_s(30 * s_to_y(m.trace.s))))

    some = [m for m in hemt if m.point.vds in (0, 6, 16) and m.point.vgs in (-6, -4, -3.5, -3, -2.5, -2, 0, 0.4, 0.8)]
    model, misses = fitted(map(wider, some), computed=True).model, []
    for m in (m for m in some if m.point.vds and m.point.vgs > -4):
        s = y_to_s(s_to_y(model.at(vgs=m.point.vgs, vds=m.point.vds).s_parameters(m.trace.frequency)) / 30)
        misses.append(model_error(s, m.trace.s))
    assert np.median(misses) < 0.06  # fitted in 50 Ω alone, it is 0.135


@real
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda m: replace(m, trace=None), "needs S-parameters over bias"),
        (lambda m: replace(m, point=replace(m.point, ids=np.nan)), "needs drain currents, and no point"),
        (lambda m: replace(m, point=replace(m.point, ids=-m.point.ids)), "flows against Vds"),
        (lambda m: replace(m, point=replace(m.point, vgs=-m.point.vgs)) if m.point.vds in (6, 8) else None, "signs"),
        (lambda m: m if m.point.vds in (0, 10) else None, "three Vgs and two Vds at least, and there are 9 and 1"),
    ],
)
def test_data_that_cannot_give_a_model_are_refused_with_what_they_lack(hemt, change, said):
    with pytest.raises(ExtractionError, match=said):
        fitted(filter(None, map(change, hemt)))


@pytest.fixture(scope="module")
def rehearsed(tmp_path_factory):
    """The power template, with the errors of its bench, less its load-pull and its two tones."""
    path = write_template(tmp_path_factory.mktemp("template"), "power")
    tables = tomllib.loads(path.read_text("utf-8"))
    tables["steps"] = [step for step in tables["steps"] if step["sequence"] not in ("two_tone", "load_pull")]
    path.write_text(bench_text(tables), "utf-8")
    assert not run_campaign(path, path.with_name("results.db"), simulate=True).damage
    return path.with_name("results.db")


@simulated
def test_a_model_that_saw_no_drive_predicts_p1db_and_the_peak_pae(rehearsed):
    found = extract_power(rehearsed)
    [sweep], [source] = found.sweeps, found.model.provenance["sources"]
    runs = Database(rehearsed).query("SELECT id, sequence FROM runs").set_index("id").sequence
    seen = {"output_curves", "gummel", "pulsed_iv", "pulse_transient", "cold_fet", "hot_fet"}
    assert set(runs[source["runs"]]) == seen
    limits = {"p1db_in_dbm": 0.3, "p1db_out_dbm": 0.2, "pae_peak": 0.015, "psat_dbm": 0.5}
    assert [name for name, limit in limits.items() if not abs(sweep.difference[name].value) < limit] == []
    assert sweep.model.figures["psat_dbm"].extrapolated and not sweep.model.figures["p1db_out_dbm"].extrapolated


@simulated
def test_the_heating_and_the_gate_are_those_of_the_wafer(cli, rehearsed, tmp_path):
    cli("export", "model", rehearsed, "--large-signal", "--out", tmp_path / "model.json", "--json").json()
    model = load_model(tmp_path / "model.json")
    assert model.heating.Rth == pytest.approx(24.18e-3 / 270e-6, rel=0.06)
    assert model.junctions.saturation_current > 0
    assert not (model.traps or model.breakdown or model.noise)
    assert [trap["follows"] for trap in model.extraction["traps"].values()] == [None, None]  # checked, and not found
    assert not any("trap" in warning or "transient" in warning for warning in model.extraction["warnings"])
    assert [text.split(" with")[0] for text in model.extraction["assumptions"]] == ["DC goes over into RF behaviour"]
    cool, hot = (model.at(vgs=-1.25, vds=5, temperature=kelvin).ids for kelvin in (298.15, 373.15))
    points = Database(rehearsed).query(
        "SELECT ids FROM points JOIN runs ON runs.id = run_id "
        "WHERE sequence = 'output_curves' AND vgs_set = -1.25 AND vds_set = 5 ORDER BY points.temperature"
    )
    assert [cool, hot] == pytest.approx(points.ids.iloc[[0, -1]].tolist(), rel=0.005) and hot < 0.95 * cool


@simulated
def test_the_results_and_the_report_have_the_model_and_the_power_figures(rehearsed, tmp_path):
    results = dict(Database(rehearsed).query("SELECT name, value FROM results WHERE simulated").to_numpy().tolist())
    assert results["dc_error"] < results["dc_error_left_out"] < 0.002 and results["s_error"] < 0.02
    assert results["p1db_out_dbm_model"] == pytest.approx(results["p1db_out_dbm"], abs=0.2)
    page = write_report(rehearsed, tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Large-signal model", "Output curves at 100", "Transducer gain"))
    export_data(rehearsed, tmp_path / "export.csv")
    assert extract_power(tmp_path / "export.csv").simulated

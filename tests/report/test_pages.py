"""The pages leave nothing out, keep what the reader chose, compare, and can be taken away. In a real browser."""

import json
import re
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from browser import _browser, _tab, render  # noqa: F401
from lot import MARCH, Bench, write_lot

from labauto import Database, InputError, Point, annotate, run_campaign, write_report, write_template
from labauto.readings import Measurement
from labauto.report.figures import numbers
from labauto.results import schema
from labauto.results.logbook import Findings, Result

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pages")]

STEPS = """
[[steps]]
sequence = "device_check"
vgs = "0 V"
vds = "0.2 V"
[[steps]]
sequence = "qualification"
[[steps]]
sequence = "transfer_curves"
vgs = { start = "-2.5 V", stop = "0 V", points = 11 }
vds = { start = "0.5 V", stop = "4 V", points = 15 }
[[steps]]
sequence = "cold_fet"
vgs = ["-0.5 V", "0 V", "0.4 V", "0.8 V"]
[[steps]]
sequence = "hot_fet"
vgs = { start = "-1.5 V", stop = "-0.9 V", points = 7 }
vds = ["3 V", "5 V"]
[[extractions]]
kind = "dc"
[[extractions]]
kind = "small-signal"
[simulation]
preset = "gan-60nm"
dead_fraction = 0
"""
BIAS = "Vgs = -1.4 V, Vds = 3 V"


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    campaign = write_template(folder)
    head = campaign.read_text(encoding="utf-8").partition("[[steps]]")[0].replace(", [0, 1]]", "]")
    campaign.write_text(head + STEPS, encoding="utf-8")
    run_campaign(campaign, folder / "results.db", simulate=True)
    write_report(folder / "results.db", folder / "report.html")
    return folder


def figure(tab, caption):
    return tab.locator(f"#device figure:has(figcaption:text-is('{caption}'))").first


def data_of(tab, caption):
    return figure(tab, caption).locator(".js-plotly-plot").evaluate("(plot) => plot.data")


def test_every_bias_curve_and_row_can_be_reached_and_the_plots_follow_the_bias(wafer, tab):
    database = Database(wafer / "results.db")
    render(tab, wafer / "report.html", "#device-1")
    offered = [tab.locator(f"[data-part={menu}]").first.locator("option").count() for menu in ("bias", "sweep")]
    assert offered[0] == 14
    assert sum(offered) == len(database.networks(die=(0, 0), flagged=True))
    assert len([trace for trace in data_of(tab, "Transfer curves") if "Vds" in trace["name"]]) == 15
    dc = database.results(die=(0, 0)).query("kind == 'dc'").dropna(subset="n")
    assert tab.locator("#device table:has(caption:has-text('DC figures, by')) tbody tr").count() >= dc.n.nunique() > 10
    cells = tab.locator("#device table:has(caption:has-text('DC figures, by')) td:not(:first-child)").all_inner_texts()
    assert len([cell for cell in cells if cell != "–"]) == len(dc)
    for [stored] in database.query("SELECT warnings FROM extraction WHERE device_id = 1").values:
        assert all(warning in tab.text_content("#device") for warning in json.loads(stored))
    checked = database.points(die=(0, 0), sequence="device_check", flagged=True)
    assert tab.locator("[data-section]:has(h3:text-is('Other points')) tbody tr").count() == len(checked)

    tab.locator("[data-part=bias]").last.select_option(BIAS)
    assert tab.locator("[data-part=bias]").evaluate_all("(all) => all.map((each) => each.value)") == [BIAS] * 3
    [network] = database.networks(die=(0, 0), vgs=-1.4, vds=3, sequence="hot_fet")
    _, measured, model = data_of(tab, "S11")
    for trace, tolerance in ((measured, 1e-3), (model, 0.02)):
        assert complex(trace["x"][-1], trace["y"][-1]) == pytest.approx(network.s[-1, 0, 0], abs=tolerance)
    [ft] = database.results("ft", die=(0, 0), vgs=-1.4, vds=3).value
    assert data_of(tab, "Gains")[0]["name"] == f"|h21|, fT = {ft / 1e9:.3g} GHz"
    assert f"{network.f[-1] / 1e9:g} GHz" in figure(tab, "S11").text_content()

    tab.select_option("[data-part=overlay]", "(1, 0)")
    tab.wait_for_selector("[data-part=overlaid] button")
    [other] = database.networks(die=(1, 0), vgs=-1.4, vds=3, sequence="hot_fet")
    assert data_of(tab, "S11")[3]["x"][-1] == pytest.approx(other.s[-1, 0, 0].real, abs=1e-3)


def test_a_table_a_figure_and_the_whole_device_can_be_taken_away(wafer, tab, tmp_path):
    render(tab, wafer / "report.html", "#device-1")
    tab.locator("[data-part=bias]").first.select_option(BIAS)
    with tab.expect_download() as saved:
        tab.locator("[data-section]:has(h3:text-is('The model at each bias')) .download").click()
    table = pd.read_csv(saved.value.path())
    gm = Database(wafer / "results.db").results("gm", die=(0, 0))
    assert list(table["gm (mS)"]) == pytest.approx(list(gm.value * 1e3), rel=2e-3)
    assert list(table["gm (mS) uncertainty"]) == pytest.approx(list(gm.uncertainty * 1e3), rel=0.1)
    assert table["simulated"].all()

    with tab.expect_download() as saved:
        figure(tab, "S11").locator("[data-title='Save as SVG']").dispatch_event("click")
    picture = saved.value.path().read_text(encoding="utf-8")
    assert all(text in picture for text in ("S11", "Die (0, 0)", BIAS, "simulated data", ">measured<", ">model<"))
    assert re.fullmatch(
        r"S11_Lot_L001_wafer_W01_Die_0_0_.*Vds_=_3_V_simulated_data\.svg", saved.value.suggested_filename
    )

    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    tab.evaluate("() => document.body.classList.add('only-device')")
    tab.pdf(path=tmp_path / "device.pdf", prefer_css_page_size=True)
    command = ["pdftotext", "-raw", "-enc", "UTF-8", tmp_path / "device.pdf", "-"]
    printed = "".join(subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.split())
    rows = ["".join(row.split()) for row in tab.locator("#device tr").all_text_contents()]
    assert len(rows) > 50
    assert [row for row in rows if row not in printed] == []


def test_another_temperature_keeps_the_bias_and_the_die_and_wafers_are_compared(tmp_path, tab):
    db = tmp_path / "lot.db"
    with closing(Bench(db)) as bench:
        for name, temperature, speeds in (("W10", 296, (50, 70)), ("W2", 296, (90, 110)), ("W2", 358, (80, 100))):
            for x, ft in enumerate(speeds):
                bench.measure(name, x, ft, temperature=temperature)
        bench.add_event(bench.campaign, MARCH + 1, "the chuck was slow")
        at_5_volts = schema.result.c.n == 1
        with bench.together() as connection:  # when hot, the best bias is another
            connection.execute(schema.result.update().where(at_5_volts, schema.result.c.run_id > 4).values(value=5e11))
    annotate(db, wafer="W2", notes="<b>thin</b>")
    render(tab, write_report(db, tmp_path / "r.html"), "#device-4@296")
    assert tab.locator("#wafer-choice option").all_inner_texts()[1:] == [
        "L1 / W2 / T4 / 358 K",
        "L1 / W10 / T4 / 296 K",
    ]
    assert "<b>thin</b>" in tab.inner_text("#wafer .note")
    assert tab.inner_text("#rest tbody tr").split("\t")[2:] == ["L1 W10", "358 K", "the chuck was slow"]
    before = [tab.input_value(f"[data-part={menu}]") for menu in ("entry", "bias")]
    tab.select_option("#wafer-choice", index=1)
    tab.wait_for_selector("#device h2:has-text('Die (1, -1), T4, 358 K')")
    assert [tab.input_value(f"[data-part={menu}]") for menu in ("entry", "bias")] == before

    tab.click("#compare summary")
    tab.select_option("[data-part=compared-entry]", "small-signal at Vgs = -1 V, Vds = 3 V")
    tab.select_option("[data-part=compared]", "fT (GHz)")
    boxes, trend, *maps, _ = tab.locator("#compare .js-plotly-plot").evaluate_all("(all) => all.map((p) => p.data)")
    assert [box["y"] for box in boxes] == [[110, 130], [100, 120], [70, 90]]
    assert trend[0]["x"] == ["2025-03-31 23:00:00"] * 2
    assert [(each[1]["zmin"], each[1]["zmax"]) for each in maps] == [(70, 130)] * 3
    tab.select_option("[data-part=by]", "temperature")
    assert tab.inner_text("#compare tbody tr").split("\t")[4:] == ["130", "W2 (1, -1)", "70", "W10 (0, -1)"]
    tab.select_option("[data-part=other-entry]", "the figures of small-signal")
    scatter = tab.locator("[data-part=scatter] .js-plotly-plot").evaluate("(plot) => plot.data[1]")
    assert (scatter["x"], scatter["y"]) == ([1, 2], [100, 120])


def test_an_old_result_an_unknown_link_and_a_filter_are_told_of(tmp_path, tab):
    db = write_lot(tmp_path / "lot.db")
    with closing(Bench(db, "again")) as bench:
        bench.measure("W1", 1, None)
        about = {"temperature": 296, "stress": False, "sequence": "leakage", "parameters": {}, "instruments": {}}
        plots = [{"x": "vgs", "y": ["<i>leak"], "by": [], "log_y": True, "title": "Leakage"}]
        run = bench.begin_run(0, campaign_id=bench.campaign, device_id=2, plots=plots, **about)
        for n in range(4):
            bench.add_point(Measurement(Point(-n, 0, 0, 0), None, run, n), 0, {"<i>leak": -(10.0**n)})
        bench.end_run(run, "done", 0)
    page = render(tab, write_report(db, tmp_path / "r.html", lot="L1", wafer="W1"), "#device-2")
    assert "small-signal results are older than the runs" in page
    assert "were measured again after their results" in " ".join(tab.inner_text("#wafer").split())
    assert "only what fits these filters" in page
    assert "W2" not in tab.inner_text("main")
    assert data_of(tab, "Leakage")[0]["y"] == [1, 10, 100, 1000]
    assert "Transfer curves" not in page
    tab.evaluate("() => { location.hash = 'device-999'; }")
    tab.wait_for_selector("#device h2:text-is('No such device')")
    earlier = write_report(db, tmp_path / "earlier.html", campaign=1).read_text(encoding="utf-8")
    assert "older than the runs" not in earlier
    with pytest.raises(InputError, match="no device fits"):
        write_report(db, tmp_path / "none.html", wafer="W9")


def downloaded(tab, part):
    with tab.expect_download() as saved:
        tab.locator(f"{part} .download").first.click()
    return pd.read_csv(saved.value.path())


def test_the_yield_and_the_comparison_download_as_numbers_with_units(tmp_path, tab):
    render(tab, write_report(write_lot(tmp_path / "lot.db"), tmp_path / "r.html", lot="L1", wafer="W1"))
    table = downloaded(tab, "#lot")
    assert list(table.columns[-4:]) == ["Unfinished", "Yield at least (%)", "Yield at most (%)", "simulated"]
    assert table.iloc[:, -3:].values.tolist() == [[57, 71, 0], [100, 100, 1]]
    assert list(table["Device"]) == ["T4", "T4"]
    tab.click("#compare summary")
    tab.select_option("[data-part=compared]", "fT (GHz)")
    assert downloaded(tab, "#compare")[["Median (GHz)", "Best (GHz)"]].values.tolist() == [[130, 150]]


def test_an_old_result_keeps_the_time_of_its_own_runs_and_is_marked(tmp_path, tab):
    db = tmp_path / "lot.db"
    with closing(Bench(db)) as bench:
        run = bench.measure("W1", 0, 90)
        bench.measure("W1", 1, 110)
        found = Findings("dc", [Result("idss", 0.1, "A", run)])
        bench.add_extraction(found, [run], MARCH, kind="dc", options={}, device_id=1, temperature=296.0)
    with closing(Bench(db, "again", MARCH + 86400)) as bench:
        bench.measure("W1", 0, None)
    assert "DC figures (of earlier runs)" in render(tab, write_report(db, tmp_path / "r.html"), "#device-1")
    tab.click("#compare summary")
    trend = tab.locator("#compare .js-plotly-plot").nth(1).evaluate("(plot) => plot.data[0]")
    assert trend["x"] == ["2025-03-31 23:00:00"] * 2


def test_packed_curves_come_back_whatever_their_signs_and_gaps(wafer, tab):
    values = np.random.default_rng(1).normal(size=(5, 9)) * np.logspace(-3, 4, 9)
    values[1, 2:4] = np.nan, -np.inf
    render(tab, wafer / "report.html")
    rows = tab.evaluate("(packed) => [0, 1, 2, 3, 4].map((i) => picked(packed, i))", numbers(np.asfortranarray(values)))
    expected = np.where(np.isfinite(values), values, np.nan)
    np.testing.assert_allclose(np.array(rows, float), expected, rtol=1e-3, atol=1e-7)

"""The demo runs once. Its numbers are judged by the wafer's truth, and its report by a real browser."""

import json
import re
import shlex
import subprocess
import sys
from html import escape
from pathlib import Path

import pytest
from browser import _browser, _tab, render  # noqa: F401

from labauto import Database, back_up, run_campaign, write_report
from labauto.analysis.lot import store_each
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "labauto", "demo", "--out", folder, "--json"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder)
    (folder / "summary.json").write_text(finished.stdout)
    assert "[##########] 100%" in finished.stderr
    return folder


@pytest.fixture(scope="module")
def truth(demo):
    campaign = Campaign(demo / "campaign.toml")
    return {site.die: site for site in campaign.sites}, open_laboratory(campaign, Mode(simulate=True)).wafer


@pytest.mark.slow
def test_each_healthy_device_is_modelled_within_three_percent(demo, truth):
    sites, wafer = truth
    found = Database(demo / "results.db").query("SELECT * FROM results WHERE name IN ('gm', 'Cgs', 'Cgd')")
    healthy = {die for die, site in sites.items() if wafer.transistor(site).defect is None}
    assert len(healthy) >= 20
    assert found.groupby(["die_x", "die_y"]).size().to_dict() == dict.fromkeys(healthy, 3 * 8)
    for row in found.itertuples():
        true = wafer.true_elements(sites[row.die_x, row.die_y], row.vgs_set, row.vds_set)[row.name]
        assert row.value == pytest.approx(true, rel=0.03, abs=0)


@pytest.mark.slow
def test_each_dead_device_is_reported_and_spared(demo, truth):
    sites, wafer = truth
    defects = {die: defect for die, site in sites.items() if (defect := wafer.transistor(site).defect)}
    reported = {
        tuple(d["die"]): d["error"] for d in json.loads((demo / "summary.json").read_text())["devices"] if d["dead"]
    }
    causes = {"open": "does not conduct", "gate short": "gate leaks", "no pinch-off": "does not pinch off"}
    assert (reported.keys(), set(defects.values())) == (defects.keys(), causes.keys())
    assert all(causes[defects[die]] in error for die, error in reported.items())
    runs = Database(demo / "results.db").query(
        "SELECT status FROM runs r JOIN devices d ON d.id = device_id WHERE bin = 'dead'"
    )
    assert runs.status.value_counts().to_dict() == {"failed": len(defects), "skipped": 4 * len(defects)}


@pytest.mark.slow
def test_each_question_of_the_manual_has_one_answer_as_a_command_and_in_python(demo, cli, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/data/database.md").read_text(encoding="utf-8")
    questions = re.findall(r"\? \| `labauto (.*?)` \| `(.*?)` \|", manual)
    monkeypatch.chdir(demo)
    assert len(questions) == 8
    for command, line in questions:
        assert len(cli(*shlex.split(command), "--json").json()) == len(eval(line, {"db": Database("results.db")})) > 0


@pytest.mark.slow
def test_the_report_draws_every_figure_offline(demo, tab):
    page = render(tab, demo / "report.html")
    captions = re.findall("<figcaption>(.*?)</figcaption>", page)
    assert {"fT (GHz)", "Output curves", "Transfer curves", "S11", "S22", "Cgs (fF)"} <= set(captions)
    assert {"Gains", "Open channel: the intercepts are R", "Open channel: the slopes are L"} <= set(captions)
    assert page.count("js-plotly-plot") == len(captions)
    assert all(text in page for text in ("Simulated data", "What failed", "does not pinch off"))


@pytest.mark.slow
def test_a_link_leads_to_a_dead_device_and_its_cause(demo, tab):
    dead = Database(demo / "results.db").query("SELECT * FROM devices WHERE bin = 'dead'").iloc[0]
    device = render(tab, demo / "report.html", f"#device-{dead.id}").partition('id="device"')[2]
    assert f"Die ({dead.die_x}, {dead.die_y})" in device
    assert "device_check (failed)" in device


@pytest.mark.slow
def test_a_users_text_stays_text(files, tmp_path, tab):
    text = "</script><img src=x onerror=alert(1)>'; DROP TABLE run; -- {{ 7 * 7 }}"
    files.steps('[[steps]]\nsequence = "cold_fet"')
    for old in ('"L001"', '"4x050"', '"first campaign"'):
        files.edit(old, json.dumps(text))
    run_campaign(files.campaign, files.db, simulate=True)
    page = render(tab, write_report(files.db, tmp_path / "report.html"))
    assert Database(files.db).query("SELECT lot FROM devices").lot[0] == text
    assert "<img" not in page
    assert text in tab.inner_text("#device h2")
    assert text in tab.inner_text("#wafer h2")
    assert "Add a small-signal model" in page


@pytest.mark.slow
def test_each_temperature_is_shown_and_rejected_devices_stay_out_of_the_statistics(files, tmp_path, tab):
    steps = """
        [chuck]
        temperatures = ["25 °C", "85 °C"]
        [[steps]]
        sequence = "qualification"
        [[steps]]
        sequence = "screening"
        vgs = "-1 V"
        vds = "3 V"
        jd_min = "300 mA/mm"
        [[steps]]
        sequence = "cold_fet"
        [[steps]]
        sequence = "hot_fet_jd"
        jd = "150 mA/mm"
        vds = "5 V"
        [[extractions]]
        kind = "small-signal"
    """
    files.steps(steps, dies="[[1, 1], [2, 1]]").role("chuck", driver="manual")
    files.edit("dead_fraction = 0", "dead_fraction = 0\noutlier_fraction = 0.3\nseed = 3")
    run_campaign(files.campaign, files.db, simulate=True)
    database = Database(files.db)
    assert list(database.query("SELECT bin FROM devices ORDER BY die_x").bin) == ["rejected", "good"]
    gm = database.query("SELECT * FROM results WHERE name = 'gm' ORDER BY temperature")
    assert len(gm) == 2, "one hot point at each temperature, and none of the qualification's"

    page = render(tab, write_report(files.db, tmp_path / "r.html"), f"#device-{gm.device_id[1]}@358.15")
    jd = database.query("SELECT value FROM results WHERE name = 'jd' AND temperature > 300").value[0]
    assert all(text in page for text in ("358.15 K (85 °C)", "<b>1</b> rejected", "is below jd_min", f"{jd:.4g} mA/mm"))
    assert all(text in page for text in ("JD = 150 mA/mm, Vds = 5 V", f"<b>{gm.value[1] * 1e3:.0f}</b>"))
    assert all(escape(text, quote=False) in page for text in database.query("SELECT text FROM events").text)
    assert "Retries, pauses and stops" in page
    assert "Transfer curves" not in page, "the qualification's search is no curve"
    tab.select_option("[data-part=entry]", "the figures of screening")
    low, high = tab.inner_text(".tiles small").split(" to ")
    assert float(low) == float(high) > 300


@pytest.mark.slow
def test_a_model_from_files_gets_a_page_whose_lines_give_its_elements(cli, reference, tmp_path, tab):
    assert cli("extract", "small-signal", reference / "mosfet-250nm", "--report", tmp_path / "r.html").status == 0
    page = render(tab, tmp_path / "r.html")
    assert all(text in page for text in ("Cpg = 338 fF", "Rd + Rs = 3.7 Ω", "Rs = 1.7 Ω", "Lg + Ls = 30.9 pH"))


@pytest.mark.slow
def test_a_report_overwrites_only_a_web_page(cli, demo, tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("The third probe is bent.")
    assert "no web page" in cli("report", "--db", demo / "results.db", "--out", notes, "--die", "0,0").err
    assert notes.read_text() == "The third probe is bent."
    assert "is a database" in cli("report", "--db", demo / "results.db", "--out", demo / "results.db").err


@pytest.mark.slow
def test_the_wafer_has_one_spread_of_vth_wherever_gm_peaked(demo, tmp_path):
    db = back_up(demo / "results.db", tmp_path / "copy.db")
    store_each("dc", db, workers=1)
    database = Database(db)
    assert database.results("gm_max").vgs.nunique() > 1
    values = database.results("vth", bin="good").value
    [row] = database.statistics("vth").to_dict("records")
    assert row["count"] == len(values) >= 20
    assert row["std"] == pytest.approx(values.std())

"""The demo runs once. Its numbers are judged by the wafer's truth, and its report by a real browser."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from labauto import Database, run_campaign, write_report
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


def test_each_healthy_device_is_modelled_within_three_percent(demo, truth):
    sites, wafer = truth
    found = Database(demo / "results.db").query("SELECT * FROM results WHERE name IN ('gm', 'Cgs', 'Cgd')")
    healthy = {die for die, site in sites.items() if wafer.transistor(site).defect is None}
    assert len(healthy) >= 20
    assert found.groupby(["die_x", "die_y"]).size().to_dict() == dict.fromkeys(healthy, 3 * 8)
    for row in found.itertuples():
        true = wafer.true_elements(sites[row.die_x, row.die_y], row.vgs_set, row.vds_set)[row.name]
        assert row.value == pytest.approx(true, rel=0.03, abs=0)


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


def render(report, tmp_path, fragment=""):
    """The visible page once its scripts have run, in a browser that can resolve no host."""
    browser = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("there is no chromium on the PATH, and CHROMIUM names none")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    command = [browser, *flags.split(), "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'browser'}", "--enable-logging=stderr", "--virtual-time-budget=5000"]
    finished = subprocess.run(
        [*command, "--dump-dom", report.as_uri() + fragment], capture_output=True, encoding="utf-8", timeout=120
    )
    assert "Uncaught" not in finished.stderr
    return re.sub(r"(?s)<script.*?</script>", "", re.search(r"(?s)<main>.*</main>", finished.stdout)[0])


def test_the_report_draws_every_figure_offline(demo, tmp_path):
    page = render(demo / "report.html", tmp_path)
    captions = re.findall("<figcaption>(.*?)</figcaption>", page)
    assert {"fT (GHz)", "Output curves", "Transfer curves", "S11", "S22", "Cgs (fF)"} <= set(captions)
    assert page.count("js-plotly-plot") == len(captions) == 24
    assert all(text in page for text in ("Simulated data", "What failed", "does not pinch off"))


def test_a_link_leads_to_a_dead_device_and_its_cause(demo, tmp_path):
    dead = Database(demo / "results.db").query("SELECT * FROM devices WHERE bin = 'dead'").iloc[0]
    device = render(demo / "report.html", tmp_path, f"#device-{dead.id}").partition('id="device"')[2]
    assert f"Die ({dead.die_x}, {dead.die_y})" in device
    assert "device_check (failed)" in device


def test_a_users_text_stays_text(files, tmp_path):
    text = "</script><img src=x onerror=alert(1)>'; DROP TABLE run; -- {{ 7 * 7 }}"
    files.steps('[[steps]]\nsequence = "cold_fet"')
    for old in ('"L001"', '"4x050"', '"first campaign"'):
        files.edit(old, json.dumps(text))
    run_campaign(files.campaign, files.db, simulate=True)
    page = render(write_report(files.db, tmp_path / "report.html"), tmp_path)
    assert Database(files.db).query("SELECT lot FROM devices").lot[0] == text
    assert "<img" not in page
    assert page.count(text.replace("<", "&lt;").replace(">", "&gt;")) == 4
    assert "There is no model yet" in page


def test_a_report_never_overwrites_a_database(cli, demo):
    assert "is a database" in cli("report", "--db", demo / "results.db", "--out", demo / "results.db").err

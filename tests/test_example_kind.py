"""One folder and one entry point give a kind its command, its table columns, its figures and its export."""

import json
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from browser import _browser, _tab, render  # noqa: F401

from labauto import Database, load_model, plugins

EXAMPLE = Path(__file__).parents[1] / "examples" / "labauto-hotplate"
TABLE = "Heater power (mW),Plate rise (K)\n500,9\n2000,3\n4000,6\n8000,12\n"


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Only the kind's folder is installed, with its entry point as the example's pyproject.toml has it."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    [(name, target)] = project["entry-points"]["labauto.extractions"].items()
    site = tmp_path / "site"
    shutil.copytree(EXAMPLE / "labauto_hotplate" / "heater", site / "labauto_hotplate" / "heater")
    (site / "labauto_hotplate" / "__init__.py").touch()
    (site / "heater-1.dist-info").mkdir()
    (site / "heater-1.dist-info" / "METADATA").write_text("Name: heater\nVersion: 1\n")
    (site / "heater-1.dist-info" / "entry_points.txt").write_text(f"[labauto.extractions]\n{name} = {target}\n")
    (tmp_path / "warming.csv").write_text(TABLE)
    monkeypatch.syspath_prepend(site)
    plugins.installed.cache_clear()
    yield tmp_path / "warming.csv"
    plugins.installed.cache_clear()
    for module in [module for module in sys.modules if module.startswith("labauto_hotplate")]:
        del sys.modules[module]


def test_it_has_a_command_with_its_flag_and_help(table, cli):
    assert "The plate's thermal resistance" in cli("extract", "--help").out
    text = " ".join(cli("extract", "heater", "--help").out.split())
    assert "--above-power VALUE Take only the points above this power, in watts." in text
    assert "--above-power: it must be a plain number" in cli("extract", "heater", table, "--above-power", "x").err


def test_its_columns_are_read_from_a_table_in_their_units(table, cli):
    found = cli("extract", "heater", table, "--above-power", 1, "--json").json()
    assert found["power"] == [2, 4, 8]
    assert found["resistance"] == pytest.approx(1.5)
    assert "1.500" in cli("extract", "heater", table, "--above-power", 1).out


@pytest.mark.slow
def test_its_figure_is_in_the_report_of_a_database(table, cli, tmp_path, tab):
    db = tmp_path / "results.db"
    assert cli("import", table, "--db", db).status == 0
    assert cli("extract", "heater", db, "--above-power", 1, "--store").status == 0
    assert list(Database(db).results("plate_rth")["value"]) == pytest.approx([1.5])
    assert cli("report", "--db", db, "--out", tmp_path / "report.html").status == 0
    page = render(tab, tmp_path / "report.html")
    assert "<figcaption>The plate's rise</figcaption>" in page and "<td>1.500</td>" in page
    assert tab.evaluate("document.querySelector('#device .js-plotly-plot').data[0].y") == [3, 6, 12]

    assert cli("export", "spice", db, "--kind", "heater", "--out", tmp_path / "plate.cir").status == 0
    assert "Rth plate room 1.5" in (tmp_path / "plate.cir").read_text()


def test_its_model_is_saved_with_its_provenance_and_exported(table, cli, tmp_path):
    file = tmp_path / "heater.json"
    assert cli("extract", "heater", table, "--above-power", 1, "--save", file).status == 0
    assert json.loads(file.read_text())["provenance"]["options"] == {"above_power": 1}
    assert load_model(file).resistance == pytest.approx(1.5)
    assert cli("export", "spice", file, "--name", "plate", "--out", tmp_path / "plate.cir").status == 0
    assert ".subckt plate plate room\nRth plate room 1.5\n" in (tmp_path / "plate.cir").read_text()
    assert "cannot be exported as Touchstone" in cli("export", "touchstone", file, "--out", tmp_path / "a.s2p").err

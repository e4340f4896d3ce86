"""`init`, `run` and `report` are enough to see what a template is for."""

import pytest

from labauto import Database, run_campaign, write_report, write_template


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "heading"),
    [("mosfet", "Elements against gate length"), ("cold-source", "Noise model"), ("source-pull", "Noise model")],
)
def test_the_report_of_a_template_has_its_model(tmp_path, template, heading):
    db = tmp_path / "results.db"
    run_campaign(write_template(tmp_path, template), db, simulate=True, die=(0, 0))
    assert Database(db).query("SELECT kind, error FROM extraction WHERE error IS NOT NULL").values.tolist() == []
    page = write_report(db, tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<h3>{heading}</h3>" in page
    assert "cannot be shown" not in page
    assert "Add a small-signal model" not in page


@pytest.mark.slow
def test_the_diode_and_the_tlm_each_get_their_own_extraction(tmp_path):
    db = tmp_path / "results.db"
    run_campaign(write_template(tmp_path, "diode-tlm"), db, simulate=True)
    database = Database(db)
    assert database.query("SELECT error FROM extraction WHERE error IS NOT NULL").empty
    assert database.results("n", "Rsh")[["device", "name"]].values.tolist() == [["D1", "n"], ["TLM5", "Rsh"]]
    assert len(database.results("R")) == 4
    page = write_report(db, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Resistance against the gap" in page
    assert " gap 5 µm ·" in page
    assert "gate length 5 µm" not in page

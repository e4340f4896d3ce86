"""The report draws a stored result and fits nothing. A result as release 0.2.0 stored it gives the same figures."""

import json
import sqlite3
from contextlib import closing

import pytest

from labauto import Database, run_campaign, write_template
from labauto.extractions.large_signal import extraction as large_signal
from labauto.extractions.thermal import extraction as thermal
from labauto.report.markup import figures_of, script_json
from labauto.report.records import read_record
from labauto.report.views import Views


def sections(db):
    database = Database(db)
    device = database.query("SELECT * FROM devices ORDER BY id").to_dict("records")[0]
    coolest = float(database.query("SELECT MIN(temperature) AS t FROM extraction WHERE device_id IS NOT NULL").t[0])
    return read_record(database, Views(), device, coolest).sections


def refuse(*given):
    raise AssertionError("the report worked the model out again")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "module", "method", "title", "as_released"),
    [
        ("thermal", thermal, "thermal_model", "Self-heating: the methods agree", "NULL"),
        ("power", large_signal, "compare", "Its gm, Gds and capacitances", "json_remove(model, '$.comparison')"),
    ],
    ids=["thermal", "large-signal"],
)
def test_only_an_old_result_is_worked_out_again(tmp_path, monkeypatch, template, module, method, title, as_released):
    campaign = write_template(tmp_path / "wafer", template)
    text = campaign.read_text(encoding="utf-8")
    campaign.write_text(text.replace('[[extractions]]\nkind = "power"', ""), encoding="utf-8")
    db = tmp_path / "results.db"
    run_campaign(campaign, db, simulate=True)
    with monkeypatch.context() as patch:
        patch.setattr(module, method, refuse)
        drawn = sections(db)
    assert any(section.title == title and (section.figures or section.choices) for section in drawn)

    kind = "thermal" if module is thermal else "large-signal"
    with closing(sqlite3.connect(db)) as connection, connection:
        assert connection.execute(f"UPDATE extraction SET model = {as_released} WHERE kind = ?", (kind,)).rowcount
    drawn = [section for section in drawn if section.title != "Its traps"]  # that release fitted no pulses
    assert json.loads(script_json(figures_of(sections(db)))) == json.loads(script_json(figures_of(drawn)))

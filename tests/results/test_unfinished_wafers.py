"""The yield and the progress of a wafer whose campaign was stopped."""

import pytest

from labauto import Database, exclude_runs, resume_campaign, run_campaign, write_report
from labauto.results.status import statuses

pytestmark = pytest.mark.slow

CURVES = '[[steps]]\nsequence = "transfer_curves"\nvgs = ["-2 V", "-1.5 V", "-1 V"]\nvds = "3 V"\n'
HEATED = '[chuck]\ntemperatures = ["25 °C", "85 °C"]\n'


def stop_after(share, start, *files, **options):
    def progress(done, doing):
        if done > share:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        start(*files, progress=progress, **options)


def counts(db, **filters):
    return Database(db).yields(**filters)[["good", "unfinished"]].values.tolist()


def test_a_temperature_or_a_campaign_counts_the_dies_that_it_has_not_reached(files):
    files.steps(HEATED + CURVES, dies="[[0, 0], [1, 0], [2, 0]]").role("chuck", driver="manual")
    stop_after(0.1, run_campaign, files.campaign, files.db, simulate=True)
    for filters in ({}, {"temperature": "25 °C"}, {"temperature": "85 °C"}, {"campaign": 1}):
        assert counts(files.db, **filters) == [[0, 3]], filters
    assert counts(files.db, temperature="125 °C") == []
    assert counts(files.db, temperature="85 °C", die=(2, 0)) == [[0, 1]]
    stop_after(0.7, resume_campaign, files.db)
    assert counts(files.db, temperature="85 °C") == [[1, 2]]


def test_an_excluded_campaign_leaves_the_dies_as_they_were_before_it(files):
    files.steps(CURVES, dies="[[0, 0]]")
    run_campaign(files.campaign, files.db, simulate=True)
    stop_after(0.5, run_campaign, files.campaign, files.db, simulate=True)
    assert counts(files.db) == [[0, 1]]
    exclude_runs(files.db, campaign=2)
    assert counts(files.db) == [[1, 0]]
    exclude_runs(files.db, campaign=2, undo=True)
    assert counts(files.db) == [[0, 1]]


def test_the_page_of_a_die_that_passed_only_its_check_does_not_call_it_good(files, tmp_path):
    check = '[[steps]]\nsequence = "device_check"\nvgs = "0 V"\nvds = "0.2 V"\n'
    files.steps(check + CURVES, dies="[[0, 0]]")
    stop_after(0.6, run_campaign, files.campaign, files.db, simulate=True)
    page = write_report(files.db, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>good so far</td>" in page
    assert "This device is unfinished: it has not had transfer_curves at 296 K." in page
    assert 'class="badge good"' not in page
    resume_campaign(files.db)
    assert 'class="badge good"' in write_report(files.db, tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_pace_of_a_resumed_campaign_is_that_of_its_own_work(files):
    files.steps(CURVES + '[[extractions]]\nkind = "dc"\n', dies="[[0, 0], [1, 0], [2, 0], [3, 0]]")
    stop_after(0.8, run_campaign, files.campaign, files.db, simulate=True)
    told = []
    stored = []

    def progress(done, doing):
        told.append(done)
        stored.append(statuses(Database(files.db))[0].done)

    resume_campaign(files.db, progress=progress)
    assert told[0] == 0.75
    assert stored[0] == 0.75, "a kill in the first seconds leaves the progress too"

"""The results as tables for other programs, and the warnings that keep a question from misleading."""

from contextlib import closing

import pandas as pd
import pytest
from lot import Bench, write_lot

from labauto import Database, annotate, export_results
from labauto.results.logbook import Findings, Result


@pytest.fixture
def lot(tmp_path):
    return write_lot(tmp_path / "lot.db")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_wide_table_has_a_row_for_each_device_and_temperature(lot, tmp_path, cli, suffix):
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
    annotate(lot, wafer="W2", notes="=1+1", attributes={"recess": 12})
    out = tmp_path / f"wide.{suffix}"
    assert cli("export", "results", "--wide", "--lot", "L1", "--db", lot, "--out", out).status == 0
    table = getattr(pd, f"read_{suffix}".replace("xlsx", "excel"))(out)
    assert list(table.fate[:7]) == ["good", "good", "good", "dead", "unfinished", "rejected", "good"]
    ft = table["ft (Hz) at Vgs = -1 V, Vds = 5 V"]
    assert list(ft.dropna()) == [90e9, 110e9, 130e9, 150e9, 80e9]
    last = table.iloc[-1]
    assert (last["temperature (K)"], last["Rs (Ω)"], last["recess"]) == (358.15, 1, 12)
    assert last["notes"] == ("'=1+1" if suffix == "csv" else "=1+1")


def test_a_long_table_has_each_result_once(lot, tmp_path):
    table = pd.read_csv(export_results(lot, tmp_path / "long.csv", "ft"))
    assert list(table.value) == list(Database(lot).results("ft").value)
    assert set(table.fingers) == {2, 4}


def test_a_value_that_a_device_has_twice_gets_two_columns(tmp_path):
    with closing(Bench(tmp_path / "r.db")) as bench:
        run = bench.measure("W1", 0, None)
        found = Findings("own", [Result("leak", 1.0, "A", run), Result("leak", 2.0, "A", run)])
        bench.add_extraction(found, [run], 0, kind="own", options={}, device_id=1, temperature=296.0)
    table = Database(tmp_path / "r.db").table(wide=True)
    assert table[["leak (A)", "leak (A), no. 2"]].values.tolist() == [[1, 2]]


def test_wafers_come_in_the_order_of_their_numbers(tmp_path):
    with closing(Bench(tmp_path / "r.db")) as bench:
        for wafer in ("W10", "W2", "W1"):
            bench.measure(wafer, 0, 100)
    database = Database(tmp_path / "r.db")
    tables = [database.devices(), database.yields(), database.statistics("Rs"), database.results("Rs")]
    for table in (*tables, database.table("Rs"), database.table(wide=True)):
        assert list(table.wafer) == ["W1", "W2", "W10"]


def test_a_misspelt_attribute_is_warned_of(lot, caplog):
    annotate(lot, wafer="W2", attributes={"split": "A"})
    assert len(Database(lot).devices(attribute="split=A")) == 1
    assert Database(lot).devices(attribute="Split=A").empty
    assert caplog.messages == ["there is no attribute 'Split'; did you mean 'split'?"]


def test_a_curves_figure_is_not_parted_by_the_point_that_it_is_stored_with(tmp_path):
    with closing(Bench(tmp_path / "r.db")) as bench:
        for x in range(6):
            run = bench.measure("W1", x, None)
            found = Findings("dc", [Result("ron", 2.0 + x, "Ω", run, n=x % 2)])  # at 3 V or at 5 V
            bench.add_extraction(found, [run], 0, kind="dc", options={}, device_id=x + 1, temperature=296.0)
    assert Database(tmp_path / "r.db").statistics("ron")[["count", "min", "max"]].values.tolist() == [[6, 2, 7]]


def test_a_limit_without_its_unit_and_a_misspelt_name_are_warned_of(lot, caplog):
    database = Database(lot)
    database.yields("ft > 100e9", "Rs < 2", wafer="W1")
    assert not caplog.messages
    database.yields("ft > 100")
    assert database.results(wafer="w1").empty
    assert caplog.messages == [
        "'ft > 100' means 100 Hz, and the values are from 70 GHz to 1.019 THz; give the unit",
        "there is no wafer 'w1'; did you mean 'W1'?",
    ]


def test_results_that_are_older_than_the_runs_are_marked(lot, caplog):
    with closing(Bench(lot, "again")) as bench:
        bench.measure("W1", 1, None)
    assert list(Database(lot).results("ft", lot="L1", wafer="W1", vds=5).outdated) == [False, True, False]
    assert "1 of the devices were measured again after their small-signal results" in caplog.text

"""Renaming, annotating and excluding, on both engines; and what a merge makes of them."""

from contextlib import closing

import pytest
from engines import _db  # noqa: F401
from lot import Bench, write_lot

from labauto import Database, InputError, annotate, back_up, exclude_runs, merge_databases, rename


def ft(db, **filters):
    return [round(value / 1e9) for value in Database(db).results("ft", vds=5, **filters).value]


@pytest.mark.slow
def test_a_renamed_wafer_keeps_its_data_and_the_change_is_recorded(db, cli):
    points = Database(write_lot(db)).query("SELECT * FROM points")
    with pytest.raises(InputError, match="choose one with --lot"):
        rename(db, "wafer", "W1", "W7")
    with pytest.raises(InputError, match=r"two devices would be L1 W2, die \(0, -1\)"):
        rename(db, "wafer", "W1", "W2", lot="L1")
    with pytest.raises(InputError, match="did you mean 'W1'"):
        rename(db, "wafer", "w1", "W7")
    assert cli("rename", "wafer", "W1", "W7", "--lot", "L1", "--db", db).out == "Devices renamed: 7.\n"
    assert ft(db, wafer="W7") == [90, 110, 130]
    assert ft(db, wafer="W1", simulated=True) == [999]
    assert Database(db).query("SELECT * FROM points").equals(points)
    log = cli("changes", "--db", db, "--json").json()
    assert [(row["previous"], row["value"]) for row in log] == [("W1", "W7")] * 7
    assert "W7" in cli("changes", "--db", db).out


@pytest.mark.slow
def test_notes_tags_attributes_and_the_operator_are_filters(db, cli):
    write_lot(db)
    command = ["annotate", "--db", db, "--lot", "L1", "--wafer", "W1"]
    assert cli(*command, "--die", "1,-1", "--add-tag", "edge", "--add-note", "100% 'Scratched'").status == 0
    assert cli(*command, "--set", "recess=12", "--set", "split=A", "--measured-by", "Kim").status == 0
    annotate(db, lot="L1", wafer="W1", die=(2, -1), attributes={"recess": 15})
    assert ft(db, tag="edge") == ft(db, note="0% 'scratch") == [110]
    assert ft(db, attribute="recess=..13") == [90, 110]
    assert ft(db, attribute="split=A") == ft(db, attribute="recess") == ft(db, operator="Kim") == [90, 110, 130]
    assert Database(db).devices(tag="edge")[["tags", "recess"]].values.tolist() == [["edge", 12]]
    assert annotate(db, tag="edge", tags="edge") == 0
    assert annotate(db, tags="edge", remove=True) == 1
    assert ft(db, tag="edge") == []


@pytest.mark.slow
def test_an_excluded_run_gives_way_to_the_earlier_one_until_it_is_taken_back(db, cli):
    write_lot(db)
    with closing(Bench(db)) as bench:
        run = bench.measure("W1", 1, 10)
    place = {"lot": "L1", "wafer": "W1"}
    assert ft(db, **place) == [90, 10, 130]
    assert ft(db, **place, campaign=1) == [90, 110, 130]
    assert Database(db).results("ft > 100 GHz", **place, campaign="night", die=(1, -1)).empty
    assert cli("exclude", "--run", run, "--reason", "slipped", "--db", db).out == "Runs excluded: 1.\n"
    assert ft(db, **place) == [90, 110, 130]
    assert ft(db, **place, excluded=True) == [90, 10, 130]
    assert Database(db).points(run=run).empty
    assert len(Database(db).points(run)) == 3
    exclude_runs(db, run=run, undo=True)
    assert ft(db, **place) == [90, 10, 130]
    exclude_runs(db, run=1)
    assert Database(db).yields(**place).unfinished[0] == 2, "it has no other run"
    with pytest.raises(InputError, match="say which runs"):
        exclude_runs(db)


@pytest.mark.slow
def test_a_merge_keeps_the_changes_of_both_sides_and_knows_a_renamed_wafer(db, tmp_path):
    copy = back_up(write_lot(db), tmp_path / "copy.db")
    rename(copy, "wafer", "W1", "W7", lot="L1")
    exclude_runs(copy, run=1)
    with closing(Bench(copy, "another wafer")) as bench:
        bench.measure("W1", 1, 55)
    annotate(db, lot="L1", wafer="W1", die=(2, -1), tags="best")
    rename(db, "wafer", "W2", "W8")
    for source, target in ((copy, db), (db, copy), (copy, db)):
        merge_databases(source, target)
    for each in (db, copy):
        assert ft(each, lot="L1", wafer="W1") == [55]
        assert ft(each, wafer="W7") == [110, 130]
        assert ft(each, wafer="W7", tag="best") == [130]
        assert Database(each).devices(lot="L1").wafer.value_counts().to_dict() == {"W7": 7, "W8": 1, "W1": 1}
        assert len(Database(each).query("SELECT * FROM changes")) == 10


def test_a_label_with_an_underscore_is_no_number(tmp_path):
    db = write_lot(tmp_path / "lot.db")
    annotate(db, attributes={"split": "1_2"})
    assert set(Database(db).devices()["split"]) == {"1_2"}
    assert Database(db).devices(attribute="split=12").empty

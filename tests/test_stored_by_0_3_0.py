"""A sample of each format that release 0.3.0 added still opens, and gives the numbers that it gave then.

The data are simulated. Its recording is with the older ones, in tests/stored/campaign-1.
"""

import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest

from labauto import Database, export_spice, extract_compact, import_files, load_model, merge_databases, write_report
from labauto.extractions.kit.folder import place

STORED = Path(__file__).parent / "stored" / "release-0.3.0"


@pytest.fixture
def db(tmp_path):
    path = tmp_path / "old.db"
    path.write_bytes(lzma.decompress((STORED / "database-0003.db.xz").read_bytes()))
    return path


@pytest.mark.parametrize("merged", [False, True])
def test_the_database_keeps_its_body_bias_its_results_and_its_changes(db, tmp_path, merged):
    if merged:
        merge_databases(db, tmp_path / "new.db")
        db = tmp_path / "new.db"
    database = Database(db)
    counts = [len(database.query(f"SELECT * FROM {view}")) for view in ("points", "results", "changes", "annotations")]
    assert counts == [133, 29, 3, 2]
    [point] = database.query("SELECT ids, vbs, ibs FROM points WHERE vbs_set = -1.5 AND n = 98").values.tolist()
    assert point == [0.004372084596, -1.500008392, -1.500547301e-11]
    [gamma] = database.results("gamma", wafer="W07", tag="edge").value
    assert gamma == pytest.approx(0.4004419)


@pytest.mark.slow
def test_the_results_in_the_database_are_still_drawn(db, tmp_path):
    page = write_report(db, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "cannot be drawn" not in page
    assert "<td>vth0</td>" in page and "recess_nm" in page


@pytest.mark.parametrize(
    ("where", "gm", "noise_factor"),
    [({}, 0.19859374, 1.43139091), ({"temperature": 340, "corner": "slow"}, 0.18837615, 1.55942598)],
)
def test_the_linear_model_keeps_its_temperature_law_and_its_corners(where, gm, noise_factor):
    circuit = load_model(STORED / "model-3.json").at(geometry="4x060", jd=150, vds=4, **where)
    [factor] = circuit.noisy(np.array([28e9])).parameters.factor(0)
    assert (circuit.intrinsic["gm"], factor) == pytest.approx((gm, noise_factor), rel=1e-6)


def test_the_large_signal_model_keeps_its_traps():
    model = load_model(STORED / "large-signal-model-3.json")
    driven = model.drive(5e-3, vgs=-1.5, vds=8, frequency=8e9)
    found = [model.at(vgs=-1, vds=5).ids, driven.p_out, driven.pae]
    assert found == pytest.approx([0.105880, 0.0983902, 0.209799], rel=1e-4)


def test_the_compact_model_still_gives_its_card(tmp_path):
    export_spice(load_model(STORED / "compact-model-1.json"), tmp_path / "card.lib")
    card = (tmp_path / "card.lib").read_text()
    assert "nmos" in card and "vth0=0.295644" in card


@pytest.mark.slow
def test_the_recipe_is_still_followed(db):
    fitted = extract_compact(db, "bsim4", recipe=STORED / "recipe-1.toml", leave_out=False, progress=False)
    assert set(fitted.uncertainty) == {"vth0", "u0"}
    assert fitted.errors["dc_error"] < 0.1


def test_the_mapping_still_names_its_columns(tmp_path):
    table = tmp_path / "curve.csv"
    table.write_text("AV,reading\n0.5,1\n1.0,2\n1.5,4\n")
    import_files(table, tmp_path / "results.db", mapping=STORED / "mapping-1.toml")
    points = Database(tmp_path / "results.db").query("SELECT vgs, vds, ids FROM points ORDER BY n")
    assert points.values.tolist() == [[0.5, 0.1, 0.001], [1.0, 0.1, 0.002], [1.5, 0.1, 0.004]]


def test_a_new_kit_knows_the_files_of_the_old_one(tmp_path):
    """Of the old kit's files, the sample has one test bench."""
    kit = shutil.copytree(STORED / "kit-1", tmp_path / "kit")
    draft = tmp_path / "draft"
    (draft / "benches").mkdir(parents=True)
    (draft / "benches" / "bias.cir").write_text("a newer bench")
    place(draft, kit)
    assert (kit / "benches" / "bias.cir").read_text() == "a newer bench"

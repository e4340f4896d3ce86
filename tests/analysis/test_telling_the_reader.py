"""What the user can tell a reader, what it says that it understood, and what it doubts."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from engines import _db  # noqa: F401

from labauto import Database, InputError, export_data, extract_dc, import_files
from labauto.analysis.sources import read_one, read_runs
from labauto.formats.given import Given
from labauto.formats.measurements.data_file import read_data
from labauto.selection import Selection

VGS = np.arange(0, 2.01, 0.1).round(1).tolist()


def current(vgs):
    return 1e-3 * max(vgs - 0.5, 0) ** 2 + 1e-12


def mdm(inputs, outputs, columns, constants="", values=""):
    rows = "\n".join(" ".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    header = f"BEGIN_HEADER\nICCAP_INPUTS\n{inputs}\nICCAP_OUTPUTS\n{outputs}\nICCAP_VALUES\n{values}\nEND_HEADER\n"
    return f"{header}BEGIN_DB\n{constants}\n#{' '.join(columns)}\n{rows}\nEND_DB\n"


def fet(gate="G", drain="D", bulk="B", limit=0.1, **more):
    inputs = f"vg V {gate} GROUND SMU1 0.01 LIN 1 0 2 21 0.1\nvd V {drain} GROUND SMU2 {limit} CON 1\n"
    inputs += f"vb V {bulk} GROUND SMU3 0.1 CON -0.5"
    columns = {"vg": VGS, "id": [min(current(v), limit) for v in VGS]}
    return mdm(inputs, f"id I {drain} GROUND SMU2 B", columns, **more)


def table(headings, *columns):
    return headings + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def saved(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("nodes", [("G", "D", "B"), ("B", "S", "C"), ("1", "2", "3")])
def test_names_tell_the_terminals_where_the_nodes_are_not_a_fets(tmp_path, nodes):
    file = read_data(saved(tmp_path, "a.mdm", fet(*nodes)))
    last = file.measurements[-1].point
    assert ((last.vgs, last.vds, last.vbs, last.ids), file.warnings) == ((2, 1, -0.5, current(2)), [])


def test_where_a_fets_nodes_contradict_the_names_the_user_is_told_and_can_decide(tmp_path):
    path = saved(tmp_path, "a.mdm", fet(drain="B", bulk="D"))
    assert "vd lies on node B, and is taken for the bulk's" in read_data(path).warnings[0]
    file = read_data(path, Given(columns={"vd": "Vd", "vb": "Vb", "id": "Id (mA)"}))
    last = file.measurements[-1].point
    assert ((last.vds, last.vbs, last.ids), file.warnings) == ((1, -0.5, pytest.approx(current(2) / 1e3)), [])


def test_an_mdm_file_flags_its_compliance_and_tells_of_missing_rows(tmp_path):
    flags = [m.point.flags for m in read_data(saved(tmp_path, "a.mdm", fet(limit=0.002))).measurements]
    assert flags == [frozenset()] * 20 + [{"drain_compliance"}]
    [warning] = read_data(saved(tmp_path, "a.mdm", fet().replace(" 21 ", " 41 "))).warnings
    assert "calls for 41 rows, and it holds 21" in warning


def test_devices_of_one_module_are_told_apart_by_their_size(tmp_path):
    for length in ("1u", "2u"):
        saved(tmp_path, f"set/{length}.mdm", fet(values=f'MODULE "M7"\nMAIN.W "5u"\nMAIN.L "{length}"\nMAIN.M "2"'))
    import_files(tmp_path / "set", tmp_path / "a.db")
    devices = Database(tmp_path / "a.db").devices()
    assert devices[["device", "width"]].values.tolist() == [["M7_W10um_L1um", 1e-5], ["M7_W10um_L2um", 1e-5]]
    assert devices["fingers"].isna().all()


@pytest.mark.slow
def test_a_kelvin_resistor_keeps_its_names_and_its_kind_through_an_export(db, tmp_path):
    inputs = "FH V C GROUND SMU1 0.1 LIN 1 0 2 21 0.1\nFL V B GROUND SMU2 0.1 CON 0\nSH I E GROUND SMU3 2 CON 0"
    outputs = "IH I C GROUND SMU1 B\nVH V E GROUND SMU3 B\nVL V S GROUND SMU4 B"
    v = np.array(VGS)
    text = mdm(inputs, outputs, {"FH": v, "IH": v / 100, "VH": 0.6 * v, "VL": 0.4 * v})
    import_files(saved(tmp_path, "sample.mdm", text), db)
    import_files(export_data(db, tmp_path / "out.csv").files, tmp_path / "again.db")
    for database in (Database(db), Database(tmp_path / "again.db")):
        last = database.points().iloc[-1]
        assert (database.devices()["kind"][0], last.v / last.i, last.fh) == ("resistor", pytest.approx(20), 2)
        assert np.isnan(last.vgs)


def test_a_dry_run_shows_the_evidence_and_stores_nothing(cli, tmp_path):
    path = saved(tmp_path, "fet_85C.csv", table("AV,Id (mA),note", VGS, [1e3 * current(v) for v in VGS], ["a"] * 21))
    options = ["--db", tmp_path / "a.db", "--column", "1=Vgs", "--column", "note=ignore", "--vds", "0.1"]
    lines = [" ".join(line.split()) for line in cli("import", path, *options, "--dry-run").out.splitlines()]
    assert "Id (mA) ids mA 1 pA 2.25 mA its heading" in lines
    assert {"vds = 100 mV, from --vds", "temperature = 358.15 K, from the file's name"} <= set(lines)
    assert any(line.startswith("passed over:") and "note" in line for line in lines)
    [document] = json.loads(cli("import", path, *options, "--dry-run", "--json").out)
    assert (document["status"], document["understood"]["columns"][0]["quantity"]) == ("read", "vgs")
    assert list(tmp_path.iterdir()) == [path]
    short = cli("import", path, *options).out
    assert "AV as vgs" in short
    assert "temperature = 358.15 K from the file's name" in short


def test_a_mapping_is_saved_and_serves_import_and_extract(cli, tmp_path):
    path = saved(tmp_path, "a.csv", table('A"V,µI', VGS, [1e3 * current(v) for v in VGS]))
    mapping = tmp_path / "lab.toml"
    options = ["--column", 'A"V=Vgs', "--column", "µI=Id (mA)", "--vds", "0.1", "--temperature", "85C"]
    assert cli("import", path, *options, "--geometry", "2x5", "--dry-run", "--save-mapping", mapping).status == 0
    figures = cli("extract", "dc", path, "--mapping", mapping, "--vds", "0.2", "--json").json()
    [curve] = figures["transfer"]
    assert (curve["vds"], curve["temperature"], figures["width"], figures["imax"]) == pytest.approx(
        (0.2, 358.15, 1e-5, current(2))
    )
    assert import_files(path, tmp_path / "a.db", mapping=mapping)[0].warnings == []
    with pytest.raises(InputError, match="is for reading files, and this is a database"):
        extract_dc(tmp_path / "a.db", vds=3)


def test_a_mapping_of_the_first_format_loads_and_a_later_one_is_refused(tmp_path):
    text = 'labauto_mapping = 1\nvds = "0.1 V"\noverrule = true\n\n[columns]\n"2" = "Id (mA)"\n'
    assert Given.load(saved(tmp_path, "a.toml", text)) == Given(vds=0.1, overrule=True, columns={"2": "Id (mA)"})
    for old, new, why in (("= 1", "= 2", "upgrade labauto"), ("vds", "vsd", "line 2.*did you mean 'vds'")):
        with pytest.raises(InputError, match=why):
            Given.load(saved(tmp_path, "a.toml", text.replace(old, new)))


def test_an_option_fills_in_unless_it_overrules_and_one_that_is_unused_is_named(tmp_path):
    path = saved(tmp_path, "a.mdm", fet())
    figures = extract_dc(path, vds=3, columns={"Vx": "Vgs"})
    assert figures.transfer[0].vds == 1
    assert [warning.partition(" was not used")[0] for warning in figures.warnings[:2]] == ["--column Vx", "--vds"]
    [curve] = extract_dc(path, vds=3, vbs=-1, overrule=True).transfer
    assert (curve.vds, curve.conditions["vbs"]) == (3, -1)
    [file] = import_files(path, tmp_path / "a.db", vgs=1, overrule=True)
    assert file.warnings[0].startswith("--vgs was not used")


ON = [current(v) for v in VGS]
ONES = [1] * len(VGS)


@pytest.mark.parametrize(
    ("name", "text", "doubt"),
    [
        ("a.csv", table("Vg,Vd,Id", VGS, ONES, [1e-3] * 21), "does not follow the gate, for it hardly changes"),
        ("a.csv", table("Vg,Vd,Id", VGS, ONES, 1e-9 * np.random.default_rng(0).normal(size=21)), "only scatters"),
        ("a.csv", table("Vg,Vd,Id,Ig", VGS, ONES, [1e-9] * 21, ON), "the two have changed places"),
        ("W1u0_L1u0.csv", table("Vg,Vd,Id (A)", VGS, ONES, 1e3 * np.array(ON)), "2.25 A, in a device only 1 µm wide"),
        ("a.csv", table("Vg,Vd,Id", VGS, ONES, 1e3 * np.array(ON)), "has no unit, and is taken to reach 2.25 A"),
        ("a.csv", table("Vg,Vd,Id", range(1, 22), ONES, ON), "as a row's number does"),
        ("a.csv", table("Vg,Vd,Id", 1e3 * np.array(VGS), ONES, ON), "Vgs reaches 2 kV"),
        ("a_10K.csv", table("Vg,Vd,Id", VGS, ONES, ON), "taken to mean 10 K"),
        ("a.s2p", "# GHz S RI\n1 0.5 0 0.02 0 3 0 0.4 0\n", "its gain is in S12"),
        ("a.s2p", "# GHz S RI\n1e9 0.5 0 3 0 0.02 0 0.4 0\n", "check their unit"),
        ("a.s2p", "1 -0.5 0 9 170 0.02 80 -0.3 0\n", "some magnitudes are negative"),
    ],
    ids=range(11),
)
def test_what_is_not_physical_is_doubted(tmp_path, name, text, doubt):
    [warning] = read_data(saved(tmp_path, name, text)).warnings
    assert doubt in warning


@pytest.mark.parametrize(
    "text",
    [
        table("Vg (V),Vd (V),Id (A)", range(1, 22), ONES, 1e4 * np.array(ON)),
        table("Vg,Vd,Id", VGS, ONES, [1e-3 * abs(v - 1) + 1e-4 for v in VGS]),
        table("Vg,Vd,Id,Ig", VGS, [0] * 21, [1e-9] * 21, ON),
    ],
    ids=["a power transistor", "graphene", "a gate diode"],
)
def test_what_is_unusual_but_physical_is_not(tmp_path, text):
    assert read_data(saved(tmp_path, "a.csv", text)).warnings == []


@pytest.mark.slow
def test_one_warning_of_many_files_is_printed_once(cli, tmp_path):
    for i in range(1, 4):
        saved(tmp_path, f"fet/{i}.csv", table("Vg,Id", VGS, i * np.array(ON)))
    [line] = cli("import", tmp_path / "fet", "--db", tmp_path / "a.db").err.splitlines()
    assert "1.csv, and 2 more: where it states no Vds" in line


def test_a_working_transistor_named_short_is_no_dummy(tmp_path):
    import_files(saved(tmp_path, "fet/nmos_short.mdm", fet()).parent, tmp_path / "a.db")
    assert extract_dc(tmp_path / "a.db").imax == pytest.approx(current(2))


def test_what_the_last_release_imported_is_known_again(tmp_path):
    """The stored database has these four files as release 0.2.0 imported them."""
    cases = Path(__file__).parents[1] / "formats" / "cases"
    db = shutil.copy(Path(__file__).parents[1] / "stored" / "imports-0001.db", tmp_path / "old.db")
    files = import_files([cases / "21-hysteresis.csv", cases / "01-deembed-noise"], db)
    assert [file.status for file in files] == ["known"] * 4
    assert import_files(cases / "21-hysteresis.csv", db, device="another")[0].status == "imported"


def test_two_folders_that_name_one_device_are_doubted(db, tmp_path):
    for folder, limit in (("T03", 0.1), ("T04", 0.001)):
        saved(tmp_path, f"{folder}/curve.mdm", fet(limit=limit, values='DEV_NAME "D44"'))
    first, second = import_files([tmp_path / "T03", tmp_path / "T04"], db)
    assert not first.warnings
    assert "T03 too, and both count; if they are two devices" in second.warnings[0]


@pytest.mark.slow
def test_a_long_table_is_stored_as_its_rows_are_read(db, tmp_path):
    count = 1500
    ids = [*np.linspace(0, 1e-3, count - 1), 9.9e37]
    notes = ["" if i % 7 else i for i in range(count)]
    text = table("Vg,Vb,Id,gain", np.linspace(0, 2, count), [0] * 700 + [-1] * 800, ids, notes)
    path = saved(tmp_path, "W1u0_L1u0_85C.csv", text)
    [file] = import_files(path, db, vds=0.1)
    stored = read_runs(Database(db), file.runs)
    wanted = read_data(path, Given(vds=0.1)).measurements
    assert (file.points, [m.n for m in stored]) == (count, list(range(count)))
    for name in ("vgs", "vds", "igs", "ids", "vbs", "flags"):
        np.testing.assert_equal([getattr(m.point, name) for m in stored], [getattr(m.point, name) for m in wanted])
    for name in ("gain", "vbs", "width"):
        assert [m.conditions.get(name) for m in stored] == [m.conditions.get(name) for m in wanted]
    assert {m.temperature for m in stored} == {358.15}
    assert import_files(path, db, vds=0.1)[0].status == "known"
    assert import_files(saved(tmp_path, path.name, text.replace(",7\n", ",8\n")), db, vds=0.1)[0].status == "imported"


def test_two_folders_that_give_one_name_to_two_sizes_are_two_devices(tmp_path):
    for folder, length in (("T03", "0.9"), ("T04", "5.0")):
        saved(tmp_path, f"{folder}/a.mdm", fet(values=f'DEV_NAME "D44"\nDEV_GEOM_W "0.07"\nDEV_GEOM_L "{length}"'))
    files = import_files([tmp_path / "T03", tmp_path / "T04"], tmp_path / "a.db")
    assert [file.warnings for file in files] == [[], []]
    assert Database(tmp_path / "a.db").devices()["device"].tolist() == ["D44", "D44_W0.07_L5.0"]


def test_a_users_sweeps_of_temperature_and_length_give_runs_and_devices(tmp_path):
    header, _, block = fet().partition("BEGIN_DB")
    header = header.replace("ICCAP_INPUTS", "USER_INPUTS\ntemp LIST 2 2 27 85\nL LIST 3 2 1e-6 2e-6\nICCAP_INPUTS")
    blocks = [f"BEGIN_DB\nUSER_VAR temp {t}\nUSER_VAR L {length}{block}" for length in ("1u", "2u") for t in (27, 85)]
    [file] = import_files(saved(tmp_path, "a.mdm", header + "".join(blocks)), tmp_path / "a.db")
    runs = Database(tmp_path / "a.db").runs()[["device", "temperature"]].values.tolist()
    assert (runs, file.warnings) == ([[name, t] for name in ("L1um", "L2um") for t in (300.15, 358.15)], [])


def test_files_are_selected_from_in_the_same_words_as_a_database(tmp_path):
    file = saved(tmp_path, "a.mdm", fet())
    assert read_one(file, Selection(temperature="85C")).temperature == 358.15
    import_files(file, tmp_path / "a.db", die=(-1, 2))
    export_data(tmp_path / "a.db", tmp_path / "a.csv")
    assert len(read_one(tmp_path / "a.csv", Selection(die="-1,2")).measurements) == len(VGS)
    with pytest.raises(InputError, match=r"nothing was measured at 358\.15 K; choose from 296 K"):
        read_one(tmp_path / "a.db", Selection(temperature="85C"))

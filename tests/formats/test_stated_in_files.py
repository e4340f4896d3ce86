"""What a file states of its units, bias, temperature and faults is taken, or else the user is told."""

import sqlite3
from contextlib import closing

import openpyxl
import pytest

from labauto import InputError, import_files
from labauto.formats.given import Given
from labauto.formats.measurements.data_file import read_data

CURVE = "Vg,Vd,Id (mA)\n1,2,11\n"
MDM = """BEGIN_HEADER
 ICCAP_INPUTS
  vg V G GROUND SMU1 0.001 LIN 1 0 1 2 1
  vd V D GROUND SMU2 0.1 CON 0.3
 ICCAP_OUTPUTS
  id I D GROUND SMU2 B
 ICCAP_VALUES
  W "{}"
  L "{}"
END_HEADER
BEGIN_DB
 #vg id
 0 1e-6
 1 1e-3
END_DB
"""


def write(folder, text, name="a.csv"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def read(folder, text, name="a.csv", **given):
    return read_data(write(folder, text, name), Given(**given))


def bias(file):
    point = file.measurements[0].point
    return point.vgs, point.vds, point.ids


@pytest.mark.parametrize(
    "heading",
    ["Id (mA) @ 25C", "Id (mA) run 2", "Id_mA_fwd", "I [mA] (SMU1)", "Id (mA rms)", "I (1e-3 A) up", "I (mA) 2x100"],
)
def test_a_column_with_a_new_heading_keeps_its_unit(tmp_path, heading):
    file = read(tmp_path, f"Vg,Vd,{heading}\n1,2,11\n", columns={heading: "Id"})
    assert bias(file) == (1, 2, 0.011)
    assert not file.warnings


def test_a_unit_that_is_not_known_is_told(tmp_path):
    file = read(tmp_path, "Vg,Vd,Id (norm.)\n1,2,0.5\n", columns={"3": "Id"})
    assert "'norm.' in 'Id (norm.)' is no known unit" in file.warnings[0]


@pytest.mark.parametrize("heading", ["Id x 1000 (A)", "Id*1e3", "1000*Id", "Id/1000 (A)", "Id (A) x10^3"])
def test_a_factor_needs_the_unit_of_the_numbers(tmp_path, heading):
    text = f"Vg,Vd,{heading}\n1,2,11\n"
    assert "has a factor" in read(tmp_path, text).warnings[0]
    with pytest.raises(InputError, match="has a factor"):
        read(tmp_path, text, columns={heading: "Id"})
    assert bias(read(tmp_path, text, columns={heading: "Id (mA)"})) == (1, 2, 0.011)


@pytest.mark.parametrize("heading", ["log10(Id)", "Id (log A)", "ln Id", "logId", "sqrt(Id)"])
def test_a_logarithm_is_no_current(tmp_path, heading):
    text = f"Vg,Vd,{heading}\n1,2,-3\n"
    assert "--column" not in read(tmp_path, text).warnings[0]
    with pytest.raises(InputError, match="logarithm or a root"):
        read(tmp_path, text, columns={heading: "Id (A)"})


def test_headings_state_temperatures(tmp_path):
    file = read(tmp_path, "Vg,Vd,Id (mA) @ -40C,Id @ 85 °C (uA)\n1,2,11,5\n")
    assert [(m.temperature, m.point.ids) for m in file.measurements] == [(233.15, 0.011), (358.15, 5e-6)]


@pytest.mark.parametrize(
    ("text", "vgs", "vds"),
    [
        ("# Vd = 2 V\n# Vs = 0.5 V\nVg,Id (mA)\n1,11\n", 0.5, 1.5),
        ("# Vds = 2 V\n# Vs = 0.5 V\nVg,Id (mA)\n1,11\n", 0.5, 2),
        ("# Vd = 2 V\nVg,Vs,Id (mA)\n1,0.5,11\n", 0.5, 1.5),
        ("Vs = 500 mV\nVd,Id (mA) @ Vg = 1 V\n2,11\n", 0.5, 1.5),
        ("# mobility in cm2/Vs: 12\n" + CURVE, 1, 2),
    ],
)
def test_voltages_are_taken_from_a_stated_source(tmp_path, text, vgs, vds):
    assert bias(read(tmp_path, text)) == (vgs, vds, 0.011)


def test_a_stated_bulk_is_taken_from_the_source(tmp_path):
    assert read(tmp_path, "# Vs = 0.5 V\n# Vb = 0 V\n" + CURVE).measurements[0].point.vbs == -0.5


def test_a_sweep_is_taken_from_its_stated_source(tmp_path):
    file = read(tmp_path, "! Vg=0V Vd=5V Vs=1V\n# GHz S MA R 50\n1 0.9 -10 3 170 0.01 80 0.7 -10\n", "a.s2p")
    assert bias(file)[:2] == (-1, 4)


@pytest.mark.parametrize(("units", "vds"), [("V, V, mA", 2), ("V, mV, mA", 0.002), ("V and mA", 2), ("mA", 2)])
def test_a_list_of_units_counts(tmp_path, units, vds):
    assert bias(read(tmp_path, f"# Units: {units}\nVg,Vd,Id\n1,2,11\n")) == (1, vds, 0.011)


def test_a_list_of_units_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not show which unit"):
        read(tmp_path, "# Units: uA, mA\nVg,Ig,Id\n1,2,11\n")


@pytest.mark.parametrize(("shown", "ids"), [('0.000" uA"', 11e-6), (r"0.0\ \m\A", 0.011), ("0.00E+00", 11)])
def test_a_unit_in_a_cells_format_counts(tmp_path, shown, ids):
    book = openpyxl.Workbook()
    book.active.append(["Vg", "Vd", "Id"])
    book.active.append([1, 2, 11])
    book.active["C2"].number_format = shown
    book.save(tmp_path / "a.xlsx")
    assert bias(read_data(tmp_path / "a.xlsx")) == (1, 2, ids)


@pytest.mark.parametrize(
    ("written", "size", "warnings"),
    [(("10", "0.13"), (10e-6, 0.13e-6), 1), (("0.02", "5e-7"), (0.02, 5e-7), 0), (("10", "0.5u"), (10, 5e-7), 1)],
)
def test_an_mdm_size_that_cannot_be_in_metres_is_told(tmp_path, written, size, warnings):
    file = read(tmp_path, MDM.format(*written), "a.mdm")
    conditions = file.measurements[0].conditions
    assert (conditions["width"], conditions["gate_length"]) == pytest.approx(size)
    assert ["--geometry" in warning for warning in file.warnings] == [True] * warnings


def test_the_given_geometry_replaces_a_files_width(tmp_path):
    [file] = import_files(write(tmp_path, MDM.format("10", "0.5u"), "a.mdm"), tmp_path / "a.db", geometry="2x20")
    assert not file.warnings
    with closing(sqlite3.connect(tmp_path / "a.db")) as db:
        assert db.execute("select width from device").fetchone() == pytest.approx((40e-6,))


@pytest.mark.parametrize(
    "text",
    ["Temperatur: 85 °C\n" + CURVE, "Température = 85 °C\n" + CURVE, "Vg,Vd,Id (mA),Temperatur (°C)\n1,2,11,85\n"],
)
def test_a_temperature_in_another_language_is_taken(tmp_path, text):
    assert read(tmp_path, text).measurements[0].temperature == 358.15


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("# measured at 125 C\n" + CURVE, "'measured at 125 C' is not taken"),
        ("Vg,Vd,Id (mA),Heizung (°C)\n1,2,11,85\n", '--column "Heizung (°C)=Temperature"'),
        ("# Back bias = -2 V\n" + CURVE, "no terminal is known for 'Back bias = -2 V'"),
    ],
)
def test_a_statement_that_is_not_understood_is_told(tmp_path, text, told):
    [warning] = read(tmp_path, text).warnings
    assert told in warning


def test_what_is_no_condition_gets_no_warning(tmp_path):
    assert not read(tmp_path, "# annealed at 400 C\n# Vth = 0.4 V\n# Step: 0.1 V\n# Guard = 0 V\n" + CURVE).warnings


@pytest.mark.parametrize(
    ("heading", "good", "bad", "flag"),
    [
        ("Status", "OK", "Compliance", "compliance"),
        ("Status", "T", "C", "compliance"),
        ("Remark", "no error", "Over range", "overflow"),
        ("In compliance", "False", "True", "compliance"),
        ("Compliance", "0", "1", "compliance"),
    ],
)
def test_a_status_flags_its_row(tmp_path, heading, good, bad, flag):
    file = read(tmp_path, f"Vg,Vd,Id (mA),{heading}\n0,2,1,{good}\n1,2,6,{bad}\n")
    assert [m.point.flags for m in file.measurements] == [set(), {flag}]


@pytest.mark.parametrize(("options", "told"), [("GHz S RI", "|S11| or |S22| is about 10"), ("Hz S MA", "only 1 Hz")])
def test_a_wrong_option_line_is_doubted(tmp_path, options, told):
    [warning] = read(tmp_path, f"# {options} R 50\n1 0.9 -10 3 170 0.01 80 0.7 -10\n", "a.s2p").warnings
    assert told in warning


def test_decimal_commas_between_commas_are_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*decimal commas"):
        read(tmp_path, "Vg,Vd,Id (mA)\n0,0,1,0,001\n0,25,0,1,0,001\n")


@pytest.mark.parametrize("layout", ["w1/dut/{}/a.csv", "w1/{}/dut/a.csv"])
def test_folders_of_temperatures_are_one_device(tmp_path, layout):
    write(tmp_path, CURVE, layout.format("25C"))
    write(tmp_path, CURVE.replace("11", "9"), layout.format("150C"))
    files = import_files(tmp_path / "w1", tmp_path / "a.db")
    assert [(file.devices, file.warnings) for file in files] == [(["unknown w1, die (0, 0), dut"], [])] * 2
    with closing(sqlite3.connect(tmp_path / "a.db")) as db:
        assert sorted(db.execute("select temperature from run")) == [(298.15,), (423.15,)]


@pytest.mark.parametrize(
    ("comment", "name", "ids"),
    [
        ("Vds = 5 V, Id = 100 mA/mm", "a", None),
        ("Vds = 5 V, Id = 0.2 mA / um", "a", None),
        ("Vds = 5 V, Ic = 2 mA/µm²", "a", None),
        ("", "a_Vd5V_Id100mA_mm", None),
        ("", "a_5V100mA_per_mm", None),
        ("Id = 20 mA / Vds = 5 V", "a", 0.02),
        ("Vds = 5 V, Id = 20 mA, Id = 100 mA/mm", "a", 0.02),
        ("", "a_Vd5V_Id20mA_m40C", 0.02),
        ("", "a_Vd5V_Id20mA_meas", 0.02),
    ],
)
def test_a_current_density_is_not_taken_for_the_current(tmp_path, comment, name, ids):
    file = read(tmp_path, f"! {comment}\n# GHz S RI R 50\n1 .5 0 2 0 .01 0 .5 0\n", f"{name}.s2p")
    assert bias(file)[1:] == pytest.approx((5, ids or float("nan")), nan_ok=True)


def test_an_angle_in_radians_is_converted_in_mdif(tmp_path):
    text = "VAR Vgs = 1\nBEGIN x\n% freq(GHz) gain_mag(real) gain_ang(rad)\n1 2 1.57079633\n2 1 3.14159265\nEND\n"
    [measurement] = read(tmp_path, text, "a.mdif").measurements
    assert measurement.series["gain"].values == pytest.approx([2j, -1], abs=1e-6)


def test_each_module_of_a_table_is_a_device_with_its_whole_number(tmp_path):
    text = "Module,Vg (V),Vd (V),Id (mA)\n1234567,0,1,1\n1234567,1,1,2\n1234568,0,1,3\n1234568,1,1,4\n"
    [file] = import_files(write(tmp_path, text), tmp_path / "a.db")
    assert [device.rpartition(" ")[2] for device in file.devices] == ["1234567", "1234568"]

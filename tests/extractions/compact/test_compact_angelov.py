"""labauto's Angelov model; S-parameters inside a shell; and a fitted model in a kit and under drive."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from simulators import require_ngspice

import labauto
from labauto.circuit_simulators import ngspice, vacask
from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.geometry import Geometry
from labauto.errors import InputError
from labauto.extractions.compact.behavioural import ANGELOV
from labauto.extractions.compact.cards import write_ngspice_card
from labauto.extractions.compact.extraction import extract_compact
from labauto.extractions.compact.power import Balance
from labauto.extractions.compact.result import CompactModel, Definition, Fitted, fingerprint
from labauto.extractions.compact.shell import Shell
from labauto.extractions.compact.specimens import Size
from labauto.extractions.power.methods.drive_sweep import DriveSweep
from labauto.extractions.power.methods.prediction import solve
from labauto.extractions.small_signal.methods.fitting import model_error

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("angelov")]

CURRENT = {"ipk": 0.06, "vpk": -1.2, "p1": 1.3, "alphar": 1.5, "alphas": 1.5, "lambda": 0.01}
CHARGES = {"cgsp": 8e-14, "cgdp": 2e-14, "cch": 9e-14, "cgd0": 4e-14, "cds": 3e-14, "tau": 1e-12, "ri": 2.0, "rj": 5.0}
CARD = CURRENT | CHARGES | {"p2": -0.2, "rth": 60.0, "kdrain": 0.01, "kgate": -0.05}
SHELL = {"Cpg": 2e-14, "Cpd": 3e-14, "Cpgd": 1e-15, "Lg": 5e-11, "Ld": 4e-11, "Ls": 6e-12, "Rg": 2, "Rd": 6, "Rs": 3}
KELVIN = 300.15
F = 10e9


def made_up(card=CARD, pads="outside"):
    sizes = {"wu": "unit_width", "nf": "fingers"}
    definition = Definition(
        "angelov", "angelov", fingerprint(ANGELOV), "fet", 1, ["drain", "gate", "source"], sizes, []
    )
    shell = Shell(SHELL, fet.Topology(pads))
    over = {"vgs": (-3.0, 0.0), "vds": (0.0, 20.0)}
    device = Fitted("2x050", Size(1e-4, None, 2), KELVIN, {"wu": 5e-5, "nf": 2}, 1, {}, [], shell, over)
    return CompactModel(
        definition=definition,
        parameters=card,
        uncertainty={},
        on_bound=[],
        correlated=[],
        errors={"s_error": 0.0},
        left_out={"biases": None, "sizes": None},
        devices=[device],
        simulations=0,
        failed_simulations=0,
    )


def drain_current(card, vgs, vds, size=""):
    """From the Verilog-A, in VACASK."""
    lines = ["t", vacask.load(ANGELOV), "model m angelov " + " ".join(f"{k}={v!r}" for k, v in card.items())]
    lines.append("model v vsource")
    for i, (gate, drain) in enumerate(zip(vgs, vds, strict=True)):
        lines += [f"g{i} (a{i} 0) v dc={gate}", f"d{i} (b{i} 0) v dc={drain}", f"x{i} (b{i} a{i} 0) m {size}"]
    found = vacask.run("\n".join([*lines, "control", "options reltol=1e-7 temp=27", "analysis at op", "endc"]))["at"]
    return -np.array([found[f"d{i}:flow(br)"][0] for i in range(len(vgs))])


def in_ngspice(card, biases, low, high, count, kelvin=KELVIN):
    """The drain current and the S-parameters of the card's subcircuit, at each bias."""
    require_ngspice()
    circuit = [f".include {card.name}", f".options temp={kelvin - 273.15} reltol=1e-6"]
    for port in "12":
        circuit += [f"Vg{port} g{port} 0 0 ac {int(port == '1')}", f"Vd{port} d{port} 0 0 ac {int(port == '2')}"]
        circuit.append(f"X{port} g{port} d{port} 0 fitted_device")
    analyses = []
    for vgs, vds in biases:
        setting = "".join(f"alter Vg{port} dc={vgs}\nalter Vd{port} dc={vds}\n" for port in "12")
        analyses += [(setting + "op", "i(Vd1)"), (f"ac lin {count} {low} {high}", "i(Vg1) i(Vg2) i(Vd1) i(Vd2)")]
    found = ngspice.run("\n".join(circuit), analyses, [card]).analyses
    s = []
    for ac in found[1::2]:
        y = -50 * np.array([[ac["i(vg1)"], ac["i(vg2)"]], [ac["i(vd1)"], ac["i(vd2)"]]]).transpose(2, 0, 1)
        s.append((np.eye(2) - y) @ np.linalg.inv(np.eye(2) + y))
    return -np.array([op["i(vd1)"][0] for op in found[::2]]), np.array(s)


def test_in_saturation_the_current_is_that_of_the_paper_of_1992():
    vgs = np.linspace(-3, 0, 7)
    paper = 0.06 * (1 + np.tanh(1.3 * (vgs + 1.2))) * (1 + 0.01 * 8) * np.tanh(1.5 * 8)
    assert drain_current(CURRENT, vgs, [8.0] * 7) == pytest.approx(paper, rel=1e-3)


def test_the_drain_and_the_source_may_change_places():
    forward, backward = drain_current(CARD, [-1.0, -1.4], [0.4, -0.4])
    assert forward > 0.01
    assert backward == pytest.approx(-forward, rel=1e-5)


def test_the_channel_does_not_open_again_below_pinch_off():
    ids = drain_current(CARD | {"p2": 0.5}, [-3.0, -4.0, -6.0, -9.0, -30.0], [10.0] * 5)
    assert np.all(np.diff(ids) < 0)
    assert abs(ids[-1]) < 1e-9


def test_twice_the_fingers_give_twice_the_current():
    card = CARD | {"rs": 2.0, "rd": 3.0}
    assert drain_current(card, [-1.0], [9.0], "nf=4") == pytest.approx(2 * drain_current(card, [-1.0], [9.0]), rel=1e-3)


@pytest.fixture
def measured_in_ngspice(tmp_path):
    """Touchstone files of the made-up device, and a small-signal model's file that has its shell."""
    card = write_ngspice_card(made_up(pads="split"), tmp_path / "true.lib")
    biases = list(product([-2.2, -1.6, -1.2, -0.8, -0.2], [0.5, 2, 6, 12]))
    frequency = np.linspace(2e9, 30e9, 8)
    folder = tmp_path / "device"
    folder.mkdir()
    for i, (ids, s) in enumerate(zip(*in_ngspice(card, biases, 2e9, 30e9, 8), strict=True)):
        columns = s.transpose(0, 2, 1).reshape(-1, 4).copy().view(float)
        header = (
            f"! Vgs = {biases[i][0]} V\n! Vds = {biases[i][1]} V\n! Ids = {ids} A\n! Temperature = 27 C\n# Hz S RI R 50"
        )
        np.savetxt(folder / f"bias{i}.s2p", np.column_stack([frequency, columns]), header=header, comments="")
    core = Core(-1.0, 6.0, 0.05, 6.0, dict.fromkeys(fet.INTRINSIC, 0.0) | {"gm": 0.05, "Cgs": 1e-13})
    shell = FetModel(fet.Topology("split"), (2e9, 30e9), (Family(Geometry(2, 5e-5), SHELL, (core,)),), {})
    return folder, labauto.save_model(shell, tmp_path / "shell.json") or tmp_path / "shell.json"


@pytest.mark.parametrize("own_resistances", [True, False])
def test_dc_and_rf_see_the_access_resistances_once(measured_in_ngspice, tmp_path, own_resistances):
    """Whether they are the model's or the shell's, the card comes back, and it runs in ngspice as it was measured."""
    folder, shell = measured_in_ngspice
    free = ["ipk", "p1", "cch", "cgdp", "tau"]
    fix = {name: str(value) for name, value in CARD.items() if name not in free}
    start = {name: str(0.8 * CARD[name]) for name in free}
    options = {"fix": fix, "start": start, "free": free, "card": tmp_path / "card.lib", "geometry": "2x050"}
    if not own_resistances:
        options["recipe"] = tmp_path / "bare.toml"
        options["recipe"].write_text("format = 1")
    found = extract_compact(folder, "angelov", shell=shell, progress=False, **options)

    assert found.parameters.get("rs", 0) == (3 if own_resistances else 0)
    # The model's own resistances add to its heat, and the shell's do not.
    assert found.errors["dc_error"] < (0.003 if own_resistances else 1e-5)
    assert found.errors["s_error"] < (0.003 if own_resistances else 1e-5)
    for name in free:
        assert found.parameters[name] == pytest.approx(CARD[name], rel=0.02)
    true_ids, true_s = in_ngspice(tmp_path / "true.lib", [(-1, 7)], 1e9, 4e10, 5)
    ids, s = in_ngspice(tmp_path / "card.lib", [(-1, 7)], 1e9, 4e10, 5)
    assert ids == pytest.approx(true_ids, rel=0.005)
    assert model_error(s[0], true_s[0]) < 0.005


def test_a_shell_of_another_size_is_refused(measured_in_ngspice):
    folder, shell = measured_in_ngspice
    with pytest.raises(InputError, match="is of 2x050, and not of 4x050"):
        extract_compact(folder, "angelov", shell=shell, geometry="4x050")


def test_the_chalmers_hemt_is_fitted_with_no_option(measured, tmp_path):
    source = measured / "chalmers-hemt-multibias" / "FP1.mdif"
    found = extract_compact(source, "angelov", card=tmp_path / "card.lib", progress=False)
    assert found.errors["dc_error"] < 0.02
    assert found.errors["s_error"] < 0.08
    assert found.left_out["biases"]["s_error"] < 0.08
    assert found.parameters["rs"] == pytest.approx(4.0, abs=0.4)
    assert any(plot.title.startswith("S21") for plot in found.devices[0].plots)
    # The data's own note gives 62.5 mA there, and 49.9 mS from 2 to 6 GHz.
    [ids], [s] = in_ngspice(tmp_path / "card.lib", [(-2.5, 10)], 2e9, 6e9, 3, found.devices[0].temperature)
    y = (np.eye(2) - s[1]) @ np.linalg.inv(np.eye(2) + s[1]) / 50
    assert ids == pytest.approx(0.0625, rel=0.03)
    assert abs(y[1, 0] - y[0, 1]) == pytest.approx(0.0499, rel=0.1)


def test_a_kit_runs_its_cards_in_both_simulators(tmp_path):
    require_ngspice()
    labauto.save_model(made_up(), tmp_path / "model.json")
    kit = labauto.export_kit(tmp_path / "model.json", tmp_path / "kit")
    assert {"fet.cir", "fet.inc", "fet_angelov.va"} <= set(kit.files)
    assert ".subckt fet g d s wu=5e-05 nf=2" in (tmp_path / "kit" / "fet.cir").read_text()
    assert "pre_osdi" not in (tmp_path / "kit" / "fet.cir").read_text()
    assert 'load "fet_angelov.va"' in (tmp_path / "kit" / "fet.inc").read_text()
    assert "Run in ngspice" in kit.page.read_text(encoding="utf-8")
    assert not [warning for warning in kit.warnings if "ngspice" in warning]
    assert any("noise" in warning for warning in kit.warnings)


def under_drive(model, drive, source=0j, load=(0j,), spacing=0.0):
    like = DriveSweep.planned(
        F, spacing, KELVIN, np.array([source]), np.array(load), np.array(drive, float), -1.5, 10.0
    )
    return solve(Balance(model, None, []), like).sweep


def test_at_a_low_drive_the_gain_is_that_of_the_s_parameters(tmp_path):
    source, load = 0.3 + 0.4j, 0.4 - 0.2j
    s = in_ngspice(write_ngspice_card(made_up(), tmp_path / "card.lib"), [(-1.5, 10)], F, 2 * F, 3)[1][0, 0]
    loop = (1 - s[0, 0] * source) * (1 - s[1, 1] * load) - s[0, 1] * s[1, 0] * source * load
    gain = abs(s[1, 0] / loop) ** 2 * (1 - abs(source) ** 2) * (1 - abs(load) ** 2)
    sweep = under_drive(made_up(), [-40], source, (load, 0.9j, -1))
    assert sweep.gain_db[0] == pytest.approx(10 * np.log10(gain), abs=0.005)


def test_the_charges_give_no_dc_current_under_drive():
    sweep = under_drive(made_up(CARD | {"ij": 0.0}), [0, 15])
    assert sweep.gain_db[0] - sweep.gain_db[1] > 1
    assert np.abs(sweep.igs).max() < 1e-8
    assert sweep.outside.tolist() == [False, True]


def test_two_small_tones_have_the_gain_of_one_and_a_third_order_product():
    bare = made_up(CURRENT)
    bare = replace(bare, devices=[replace(bare.devices[0], shell=None)])
    two = under_drive(bare, [-20, -17], spacing=2e6)
    assert two.gain_db[0] == pytest.approx(under_drive(bare, [-20]).gain_db[0], abs=0.03)
    assert two.lines_dbm[1, 1] - two.lines_dbm[0, 1] == pytest.approx(9, abs=0.2)


def test_extract_power_lays_the_model_over_a_transient_of_ngspice(tmp_path):
    require_ngspice()
    model = made_up(CARD | {"rth": 0.0, "kdrain": 0.0, "kgate": 0.0})  # a transient is too short for slow parts
    card = write_ngspice_card(model, tmp_path / "card.lib")
    rows = ["# Vgs = -1.5 V", "# Vds = 10 V", "# Frequency = 10 GHz", "Pin (dBm),Pout (dBm),Id (A)"]
    for drive in (-10, 0, 8, 14):
        peak = np.sqrt(0.4 * 10 ** (drive / 10))
        circuit = f""".include card.lib
Vg a 0 dc -1.5 sin(-1.5 {peak} {F})\nRg a g 50
Vd b 0 10\nRd b d 50\nLd b d 2n\nX1 g d 0 fitted_device"""
        [run] = ngspice.run(circuit, [("tran 1p 1n 0.9n 1p\nlinearize", "v(d) i(Vd)")], [card]).analyses
        swing = np.fft.rfft(run["v(d)"][:100])[1] / 50
        rows.append(f"{drive},{10 * np.log10(abs(swing) ** 2 * 10)},{-run['i(vd)'][:100].mean()}")
    loads = [1 / (1 / 50 + 1 / (2j * np.pi * n * F * 2e-9)) for n in range(1, 12)]
    gammas = [(z - 50) / (z + 50) for z in loads]
    transient = np.array([row.split(",") for row in rows[4:]], float)
    sweep = under_drive(model, transient[:, 0], load=gammas)
    assert 10 * np.log10(sweep.p_out * 1e3) == pytest.approx(transient[:, 1], abs=0.05)
    assert sweep.ids == pytest.approx(transient[:, 2], rel=0.01)

    (tmp_path / "power.csv").write_text("\n".join(rows))
    labauto.save_model(model, tmp_path / "model.json")
    [found] = labauto.extract_power(tmp_path / "power.csv", model_file=tmp_path / "model.json").sweeps
    assert found.model.sweep.gain_db == pytest.approx(found.sweep.gain_db, abs=1.0)  # the table does not tell the choke

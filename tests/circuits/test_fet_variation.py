"""A linear model over temperature and process: its arithmetic, its warnings and its file."""

import json
from dataclasses import replace
from math import exp, log, nan

import numpy as np
import pytest
from circuits_at_random import truth

from labauto import InputError, load_model, save_model
from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.fet_variation import Process, TemperatureLaw
from labauto.circuits.geometry import Geometry
from labauto.formats.models.formula import Formula


def plain_model():
    """gm is 0.1 S at Vgs = −1.5 V and 20 mA, and rises by 0.1 S for each volt."""
    elements = truth("d01gh/4x050") | {"Rsub": 0.0}
    core = {name: elements[name] for name in fet.INTRINSIC}
    points = [Core(v, 5, 0.02 + 0.02 * (v + 1.5), 5, core | {"gm": 0.1 + 0.1 * (v + 1.5)}) for v in (-2, -1.5, -1)]
    noise = [replace(point, intrinsic={"Ta": 300.0, "Tg": 330.0, "Td": 2000.0}) for point in points]
    extrinsic = {name: elements[name] for name in fet.EXTRINSIC}
    return FetModel(fet.PLAIN, (1e9, 5e10), (Family(Geometry(4, 50e-6), extrinsic, tuple(points), noise=tuple(noise)),))


def whole_model():
    law = TemperatureLaw(({"vth": -0.5, "gm": -1.0, "ids": -1.0, "Tg": 1.0, "Td": 0.5},), (300, 400), (300, 350))
    modes = ({"vth": 0.1}, {"gm": 0.03, "Cgs": 0.04})
    process = Process({"vth": 0.2, "Cgd": 0.1}, modes, {"slow": (2, -2), "fast": (-2, 2)}, 20, "die (0, 0)")
    return replace(plain_model(), temperature_law=law, process=process)


def test_a_temperature_shifts_the_threshold_and_scales_by_powers():
    hot = whole_model().at(vgs=-1.5, vds=5, temperature=345, corner="measured")
    shift = -0.5 * log(1.15)
    assert hot.intrinsic["gm"] == pytest.approx((0.1 - 0.1 * shift) / 1.15)
    assert hot.noise == pytest.approx({"Ta": 345, "Tg": 330 * 1.15, "Td": 2000 * 1.15**0.5})
    assert (hot.vgs, hot.temperature, hot.warnings) == (pytest.approx(-1.5), 345, [])
    by_current = whole_model().at(jd=hot.ids / 200e-6, vds=5, temperature=345, corner="measured")
    assert by_current.vgs == pytest.approx(-1.5)


def test_what_was_not_measured_is_said():
    assert "noise temperatures are extrapolated" in whole_model().at(vgs=-1.4, temperature=390).warnings[0]
    assert "(300 K to 400 K), so the elements" in whole_model().at(vgs=-1.4, temperature=250).warnings[0]
    assert whole_model().lacks() == []
    plain = plain_model()
    cold = plain.at(temperature=77)
    assert "measured at 300 K alone" in cold.warnings[0]
    assert cold.intrinsic == plain.at().intrinsic
    assert cold.noisy(40e9).parameters.nfmin_db < 0.6 * plain.at().noisy(40e9).parameters.nfmin_db
    assert len(plain.lacks()) == 2
    for where, why in [({"corner": "slow"}, "no corners"), ({"temperature": -40}, "in kelvin")]:
        with pytest.raises(InputError, match=why):
            plain.at(**where)
    for where, why in [({"corner": "solw"}, "slow"), ({"z": [1]}, "needs 2 numbers")]:
        with pytest.raises(InputError, match=why):
            whole_model().at(**where)


def test_corners_and_draws_lie_about_the_typical_die():
    model = whole_model()
    assert model.at(jd=100).vgs == pytest.approx(-1.3)
    assert model.at(jd=100, corner="measured") == plain_model().at(jd=100)
    assert model.at(vgs=-1.3, corner="slow").intrinsic["gm"] == pytest.approx(0.08 * exp(-0.06))
    dies = model.monte_carlo(100, seed=1, jd=100, vds=5)
    vgs, gm, cgs = np.transpose([(die.vgs, die.intrinsic["gm"], die.intrinsic["Cgs"]) for die in dies])
    assert (np.std(vgs), np.std(np.log(gm))) == pytest.approx((0.1, 0.03), rel=0.2)
    assert np.corrcoef(gm, cgs)[0, 1] > 0.999


def test_formulas_give_the_numbers_that_the_model_gives():
    model = whole_model()
    family = model.families[0]
    given = {"t": 340.0, "z1": 0.5, "z2": -1.0, "nf": 6, "wu": 70e-6, "exp": exp, "ln": log}
    t, z1, z2, nf, wu = map(Formula, ("t", "z1", "z2", "nf", "wu"))
    change = model.change(t, [z1, z2])
    table = family.table(-1.4 - eval(change["vth"].text, given), nan, 5, [])
    written = family.scaled(table, nf, wu, change, t)
    circuit = model.at(vgs=-1.4, vds=5, geometry="6x070", temperature=340, z=[0.5, -1])
    for name, value in (circuit.extrinsic | circuit.intrinsic | circuit.noise).items():
        assert eval(Formula.of(written[name]).text, given) == pytest.approx(value, rel=1e-9, abs=0), name


def test_the_file_has_version_3_only_where_it_must(tmp_path):
    assert json.loads(save_model(plain_model(), tmp_path / "plain.json").read_text())["version"] == 1
    path = save_model(whole_model(), tmp_path / "whole.json")
    assert json.loads(path.read_text())["version"] == 3
    assert replace(load_model(path), provenance={}) == whole_model()
    path.write_text(path.read_text().replace('"Cgd": 0.1', '"Cdg": 0.1'))
    with pytest.raises(InputError, match="Cdg cannot change"):
        load_model(path)

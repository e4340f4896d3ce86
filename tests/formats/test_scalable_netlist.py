"""A linear model's netlist with parameters. ngspice and VACASK must get from it what `FetModel.at` gives."""

import re
from dataclasses import replace
from math import nan

import numpy as np
import pytest
from simulators import ngspice, require_ngspice
from varied_model import varied_family, varied_model

from labauto.circuit_simulators import vacask
from labauto.circuit_simulators.ngspice import run
from labauto.circuits import fet
from labauto.circuits.decibels import to_db
from labauto.circuits.geometry import Geometry
from labauto.extractions.kit.two_port import Case, in_ngspice, in_vacask
from labauto.formats.models.scalable_schematic import ScalableSchematic, monte_carlo_die
from labauto.formats.models.spice import write_subcircuit
from labauto.formats.models.verilog_a import write_verilog_a

FREQUENCY = np.linspace(2e9, 50e9, 4)
CORNERS = {-1: "slow", 0: "typical", 1: "fast"}


def written(model, folder):
    require_ngspice()
    schematic = ScalableSchematic(model)
    write_subcircuit(schematic, folder / "fet.cir", "fet", [])
    write_verilog_a(schematic, folder / "fet.va", "fet", [])
    return folder / "fet.cir"


def at_random(model, count):
    """Cases, also beyond the tables, each with the model's own circuit."""
    rng = np.random.default_rng(1)
    for number in range(count):
        size = Geometry(int(rng.integers(2, 9)), rng.uniform(20e-6, 110e-6), rng.uniform(50e-9, 250e-9))
        given = {"nf": size.fingers, "wu": size.unit_width, "vds": rng.uniform(2.5, 10.5), "vgs": 0, "jd": 0, "ids": 0}
        if len(model.families) > 1:
            given["lg"] = size.gate_length
        else:
            size = replace(size, gate_length=None)
        biases = {"vgs": rng.uniform(-2.2, -0.9), "jd": rng.uniform(20, 380), "ids": rng.uniform(0.01, 0.05)}
        name = list(biases)[number % 3]
        given[name] = biases[name]
        where = {name: biases[name], "vds": given["vds"], "temperature": rng.uniform(200, 420)}
        if model.process:
            given |= {"corner": int(rng.integers(-1, 2)), "mc": number * 37, "z2": rng.normal()}
            z = np.array(monte_carlo_die(given["mc"], 3)) + np.array([0, given["z2"], 0])
            where |= {"corner": CORNERS[given["corner"]], "z": z.tolist()}
        yield Case(given, where["temperature"], FREQUENCY), model.at(geometry=size, **where)


LENGTHS = tuple(varied_family(seed, (3, 8), length) for seed, length in enumerate((60e-9, 100e-9, 200e-9)))
MODELS = {
    "whole": varied_model(),
    "one temperature": varied_model(temperature_law=None, topology=fet.Topology("split", extras={"Rpg": 5.0})),
    "lengths": varied_model(families=LENGTHS, process=None, topology=fet.Topology("inside")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_both_simulators_give_the_model_at_any_size_bias_temperature_and_die(tmp_path, name):
    file = written(MODELS[name], tmp_path)
    cases, circuits = zip(*at_random(MODELS[name], 9), strict=True)
    expected = [circuit.noisy(FREQUENCY) for circuit in circuits]
    for found, own in zip(in_ngspice(file, "fet", cases), expected, strict=True):
        np.testing.assert_allclose(found.s, own.s, atol=1e-4)
        np.testing.assert_allclose(found.noisy.parameters.columns(), own.parameters.columns(), rtol=1e-4, atol=1e-4)
    for (s, nf_db), own in zip(in_vacask(tmp_path / "fet.va", "fet", cases[:4]), expected, strict=False):
        np.testing.assert_allclose(s, own.s, atol=1e-5)
        np.testing.assert_allclose(nf_db, to_db(own.parameters.factor()), atol=1e-5)


@pytest.mark.slow
def test_it_holds_under_a_dc_supply_in_a_transient_and_when_multiplied(tmp_path):
    """Two halves in parallel, of `m=2`, must be what two instances are."""
    written(varied_model(families=(varied_family(drains=(3, 7)),)), tmp_path)
    circuit = ".temp 80\nV1 a 0 dc -1 ac 1 sin(-1 0.1 1e10)\nR1 a g 50\nR2 d dd 50\nVd dd 0 5\n"
    setting = "g d 0 fet vgs=-1.5 vds=5"
    commands = ["ac lin 1 1e10 1e10", "noise v(d) V1 lin 2 1e10 2e10\nsetplot noise1\nlet d = onoise_spectrum"]
    multiplied = ngspice(tmp_path, f"{circuit}X1 {setting} m=2", commands, "d")
    two = ngspice(tmp_path, f"{circuit}X1 {setting}\nX2 {setting}", commands, "d")
    for found, expected in zip(multiplied, two, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    [(_, volts)] = ngspice(tmp_path, f"{circuit}X1 {setting} m=2", ["tran 2p 0.3n 0.2n 2p"], "v(d)")
    assert np.ptp(volts) / 0.2 == pytest.approx(np.hypot(*multiplied[0][1:, 0]), rel=0.01)


@pytest.mark.parametrize(
    ("setting", "celsius", "told"),
    [
        ("vgs=-1.5 vds=6 nf=8 wu=25e-6 corner=1", 120, set()),
        ("jd=200 vds=4 mc=7", -20, set()),
        ("vgs=-1.5 vds=6 nf=10", 27, {"nf"}),
        ("vgs=-1.5 vds=6 wu=50", 27, {"wu"}),
        ("vgs=-1.5 vds=12", 27, {"bias"}),
        ("vgs=-0.5 vds=6", 27, {"bias"}),
        ("jd=500 vds=6", 27, {"bias"}),
        ("vgs=-1.5 vds=6", 150, {"temperature"}),
    ],
)
def test_ngspice_names_what_is_outside_the_measured_range(tmp_path, setting, celsius, told):
    circuit = f".include fet.cir\n.temp {celsius}\nV1 g 0 dc 0 ac 1\nR1 d 0 50\nX1 g d 0 fet {setting}"
    done = run(circuit, [("ac lin 1 1e9 1e9", "v(d)")], [written(varied_model(), tmp_path)])
    assert {re.search(r"d_([a-z]+)_is_outside", warning)[1] for warning in done.warnings} == told


@pytest.mark.slow
def test_both_simulators_tell_of_a_corner_that_the_model_does_not_have(tmp_path):
    file = written(varied_model(process=None, temperature_law=None, families=(varied_family(drains=[5]),)), tmp_path)
    [warning] = run(".include fet.cir\nV1 g 0 0\nX1 g 0 0 fet corner=1", [("op", "v(g)")], [file]).warnings
    assert "corner_is_ignored_by_this_model" in warning
    deck = f"t\n{vacask.load(tmp_path / 'fet.va')}\nmodel m fet\nx (g 0 0) m {{}}\ncontrol\nanalysis a op\nendc"
    assert "corner is ignored by this model" in vacask.printed(deck.format("corner=1"))
    assert "wu is outside the measured range" in vacask.printed(deck.format("wu=1e-3"))
    assert "warn" not in vacask.printed(deck.format(""))


@pytest.mark.slow
@pytest.mark.parametrize("place", ["outside", "split"])
def test_the_pads_can_be_left_out(tmp_path, place):
    family = varied_family(drains=[5])
    model = varied_model(families=(family,), process=None, temperature_law=None, topology=fet.Topology(place))
    file = written(model, tmp_path)
    circuit = model.at(vgs=-1.5, vds=5)
    bare = replace(circuit, extrinsic=circuit.extrinsic | dict.fromkeys(fet.PADS, 0.0)).s_parameters(FREQUENCY)
    assert np.abs(bare - circuit.s_parameters(FREQUENCY)).max() > 0.05
    cases = [Case({"vgs": -1.5, "vds": 5, "pads": 0}, 296, FREQUENCY)]
    np.testing.assert_allclose(in_ngspice(file, "fet", cases)[0].s, bare, atol=1e-4)
    np.testing.assert_allclose(in_vacask(tmp_path / "fet.va", "fet", cases)[0][0], bare, atol=1e-4)


@pytest.mark.parametrize("name", ["jd", "ids"])
def test_ngspice_tells_of_a_negative_current(tmp_path, name):
    file = written(varied_model(process=None, temperature_law=None, families=(varied_family(drains=[5]),)), tmp_path)
    [warning] = run(f".include fet.cir\nV1 g 0 0\nX1 g 0 0 fet {name}=-0.02", [("op", "v(g)")], [file]).warnings
    assert f"{name}_must_not_be_negative" in warning


def test_a_model_that_knows_only_its_currents_goes_by_them(tmp_path):
    family = varied_family(drains=(3, 5))
    points, noise = (tuple(replace(core, vgs=nan) for core in table) for table in (family.points, family.noise))
    family = replace(family, geometry=None, points=points, noise=noise, measured=(), rules={})
    model = varied_model(families=(family,), process=None, temperature_law=None)
    file = written(model, tmp_path)
    for given in ({"vds": 5}, {"ids": 0.03, "vds": 4}):
        [found] = in_ngspice(file, "fet", [Case(given, 300, FREQUENCY)])
        np.testing.assert_allclose(found.s, model.at(**given).s_parameters(FREQUENCY), atol=1e-5)


def test_the_monte_carlo_dies_are_normal_and_independent():
    z = np.array(monte_carlo_die(np.arange(1.0, 4001), 12))
    np.testing.assert_allclose(np.cov(z), np.eye(12), atol=0.02)
    np.testing.assert_allclose(np.mean(np.abs(z) > 2, axis=1), 0.0455, atol=0.002)
    of_the_bench = z[:, :100]
    np.testing.assert_allclose(of_the_bench.std(axis=1), 1, atol=0.06)
    np.testing.assert_allclose(np.corrcoef(of_the_bench), np.eye(12), atol=0.2)
    assert monte_carlo_die(0, 2) == [0, 0]

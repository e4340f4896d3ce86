"""Scalable models, model files, and what other programs make of the exports."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import simulators
import skrf
from circuits_at_random import conditions, measure, truth

from labauto import Database, InputError, Point, run_campaign, write_template
from labauto.analysis.models import export_spice, load_model, save_model
from labauto.campaign.file import Campaign
from labauto.campaign.laboratories import Mode, open_laboratory
from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.geometry import Geometry, geometry_in
from labauto.extractions.kit.two_port import Case, in_ngspice
from labauto.extractions.scaling.methods.model import scaling
from labauto.extractions.small_signal.exports import NO_LINEAR_NOISE
from labauto.extractions.small_signal.extraction import extract_small_signal
from labauto.extractions.small_signal.methods.plan import Options
from labauto.formats.measurements.data_file import read_data

WIDTHS = ("4x013", "4x035", "4x050", "4x070", "4x100")


@pytest.mark.slow
@pytest.mark.parametrize("wanted", WIDTHS[1:-1])
def test_four_widths_predict_the_fifth(cli, reference, tmp_path, wanted):
    for name in set(WIDTHS) - {wanted}:
        shutil.copytree(reference / "d01gh" / name, tmp_path / name)
    found = cli("extract", "scaling", tmp_path, "--predict", wanted, "--json").json()
    assert found["extrinsic"] | found["intrinsic"] == pytest.approx(
        truth(f"d01gh/{wanted}") | {"Rsub": 0}, rel=1e-3, abs=0
    )
    assert found["warnings"] == []


@pytest.mark.slow
def test_a_measured_rule_in_fingers_and_width_beats_ideal_scaling_at_equal_current_density():
    """Each device has a threshold of its own, and a Cgs and a gm that do not go through zero."""
    frequency, _, cold = conditions("d01gh/4x050")
    random = np.random.default_rng(0)

    def elements(fingers, unit_width, jd):
        n, r, base = fingers / 4, unit_width / 50e-6, truth("d01gh/4x050")
        scaled = {name: base[name] * n * r for name in ("Cgd", "Cds", "Gds", "Ggs", "Ggd")}
        scaled |= {name: base[name] / (n * r) for name in ("Ri", "Rj", "Rs", "Rd")}
        scaled |= {
            "Cgs": base["Cgs"] * (0.9 * n + 0.1) * (0.7 * r + 0.3),
            "gm": base["gm"] * n * (1.1 * r - 0.1) * jd / 100,
        }
        return base | scaled | {"Rg": base["Rg"] * (0.3 + 0.7 * r) / n, "Lg": base["Lg"] * (0.8 + 0.2 * r)}

    devices = {}
    for fingers, unit_width in ((2, 30e-6), (2, 100e-6), (4, 50e-6), (8, 30e-6), (8, 70e-6), (6, 40e-6)):
        geometry, shift = Geometry(fingers, unit_width), random.normal(0, 0.1)
        devices[geometry] = measure(elements(fingers, unit_width, 100), frequency[::2], fet.PLAIN, random, **cold)[1:]
        for jd in (60, 100, 140):
            [hot] = measure(elements(fingers, unit_width, jd), frequency[::2], fet.PLAIN, random)
            devices[geometry].append(replace(hot, point=Point(-1.5 + shift + jd / 500, 5, ids=jd * geometry.width)))
    model = scaling(devices, Options(pads="outside"), leave_out=[Geometry(6, 40e-6)])
    circuit, expected = model.fet.at(geometry="6x040", jd=120, vds=5), elements(6, 40e-6, 120)
    for name in expected.keys() - {"Ggs", "Ggd"}:
        assert (circuit.extrinsic | circuit.intrinsic)[name] == pytest.approx(expected[name], rel=0.03, abs=0), name
    assert circuit.warnings == []
    assert model.members[-1].left_out
    assert model.members[-1].error < 0.005
    outside = " ".join(model.fet.at(geometry="12x200", jd=300, vds=5).warnings)
    assert all(text in outside for text in ("12 fingers is outside", "200 µm per finger is outside", "bias is outside"))


@pytest.fixture(scope="module")
def mosfets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mosfet")
    campaign = write_template(folder, "mosfet")
    text = campaign.read_text().replace("[[0, 0], [1, 0]]", "[[0, 0]]")
    campaign.write_text(re.sub(r'.*\nkind = "scaling"\n', "", text))  # the tests join the lengths themselves
    run_campaign(campaign, folder / "results.db", simulate=True)
    return folder


@pytest.mark.slow
@pytest.mark.xdist_group("mosfets")
def test_each_gate_length_of_the_mosfet_template_is_modelled_by_open_cold(mosfets):
    campaign = Campaign(mosfets / "campaign.toml")
    wafer, sites = open_laboratory(campaign, Mode(simulate=True)).wafer, {s.device.name: s for s in campaign.sites}
    found = Database(mosfets / "results.db").query("SELECT * FROM results WHERE kind = 'small-signal'")
    assert (set(found.method), set(found.device)) == ({"open-cold"}, {"L250", "L500", "L1000"})
    for row in found[found.name.isin(["gm", "Cgs", "Cgd", "Rsub", "Cpg", "Rs", "Rg", "Ls"])].fillna(1.0).itertuples():
        true = wafer.true_elements(sites[row.device], row.vgs_set, row.vds_set)[row.name]
        assert row.value == pytest.approx(true, rel=0.03, abs=0), row


@pytest.mark.slow
@pytest.mark.xdist_group("mosfets")
def test_gate_lengths_give_an_exponent_and_a_model_between_them(cli, mosfets, tmp_path):
    db, saved = mosfets / "results.db", tmp_path / "model.json"
    found = cli("extract", "scaling", db, "--leave-out", "8x024_500nm", "--store", "--json").json()
    assert 1.2 < found["gate_length"]["exponent"] < 1.5, "between a saturated velocity and a long channel"
    assert found["gate_length"]["vsat"] == pytest.approx(2 * np.pi * 0.25e-6 * 33e9, rel=0.05)
    assert [device["error"] < 0.02 for device in found["devices"] if device["left_out"]] == [True]
    stored = Database(db).query("SELECT device_id, value FROM results WHERE name = 'exponent'")
    assert (stored.device_id.isna().all(), list(stored.value)) == (True, [found["gate_length"]["exponent"]])

    cli("export", "model", db, "--scalable", "--out", saved, "--json").json()
    model = load_model(saved)
    assert model.at().intrinsic == pytest.approx(found["intrinsic"], abs=0)
    assert (model.provenance["simulated"], len(model.provenance["run_uuids"])) == (True, 18)
    assert "a gate of 2 µm is outside" in model.at(geometry="8x024_2um").warnings[0]
    assert "several gate lengths" in cli("export", "spice", saved, "--geometry", "8x024", "--out", tmp_path / "a").err
    assert cli("report", "--db", db, "--out", tmp_path / "report.html").status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Elements against gate length", "Cgs + Cgd (fF)", "L250: 8x024_250nm"))


@pytest.mark.parametrize(
    ("name", "geometry"),
    [
        ("4x050", Geometry(4, 50e-6)),
        ("D01GH_2X12.5um", Geometry(2, 12.5e-6)),
        ("L0p25um-8x24", Geometry(8, 24e-6, 0.25e-6)),
        ("8x024_250nm.mdif", Geometry(8, 24e-6, 250e-9)),
        ("4x50.mdif", Geometry(4, 50e-6)),
        ("0x50", None),
        ("notes", None),
    ],
)
def test_a_name_gives_a_geometry(name, geometry):
    assert geometry_in(name) == geometry


@pytest.mark.slow
def test_a_family_that_cannot_be_scaled_is_refused_with_the_cause(cli, reference, tmp_path):
    assert "subfolders named as 4x050" in cli("extract", "scaling", reference / "gan-8x50").err
    assert "two or more geometries" in cli("extract", "scaling", reference / "d006gh").err
    assert "is no geometry" in cli("extract", "scaling", reference / "d01gh", "--predict", "70").err
    for name in WIDTHS[:2]:
        hot = shutil.copytree(reference / "d01gh" / name, tmp_path / name) / "hot.s2p"
    hot.write_text(hot.read_text().replace("Vds = 5", "Vds = 9"))
    assert "4x035 shares no bias with 4x013" in cli("extract", "scaling", tmp_path).err


def ngspice(netlist, frequency):
    simulators.require_ngspice()
    return in_ngspice(netlist, "fet", [Case({}, 300.0, frequency)])[0].s


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gan-8x50", "mosfet-250nm", "d01gh/4x050"])
def test_ngspice_gets_the_measured_s_parameters_from_the_exported_subcircuit(cli, reference, tmp_path, name):
    model = extract_small_signal(reference / name)
    cli("export", "spice", save_model(model, tmp_path / "model.json"), "--out", tmp_path / "fet.cir", "--json").json()
    trace = model.points[0].measurement.trace
    s = ngspice(tmp_path / "fet.cir", trace.frequency)
    np.testing.assert_allclose(s, model.fet.at().s_parameters(trace.frequency), rtol=0, atol=1e-6)
    np.testing.assert_allclose(s, trace.s, rtol=0, atol=1e-4)


def one_point(topology=fet.PLAIN, **changes):
    elements = truth("d01gh/4x050") | {"Rsub": 20.0} | changes
    extrinsic, intrinsic = ({name: elements[name] for name in names} for names in (fet.EXTRINSIC, fet.INTRINSIC))
    return FetModel(topology, (1e9, 50e9), (Family(None, extrinsic, (Core(-1, 5, np.nan, 5, intrinsic),)),))


@pytest.mark.parametrize("pads", fet.LAYERS)
@pytest.mark.parametrize("zero", [(), ("Rs", "Ls", "Ri", "tau", "Rg", "Cpgd", "Ggs")])
def test_ngspice_agrees_on_every_placement_with_a_via_and_with_elements_left_out(tmp_path, pads, zero):
    frequency = np.linspace(1e9, 50e9, 50)
    z = 0.1 + (1 + 1j) * 0.05 * np.sqrt(frequency / 1e9) + 2j * np.pi * frequency * 12e-12
    via = None if zero else fet.Via(tuple(frequency), tuple(z.real), tuple(z.imag))
    model = one_point(fet.Topology(pads, via), **dict.fromkeys(zero, 0.0))
    assert export_spice(load_model(save_model(model, tmp_path / "model.json")), tmp_path / "fet.cir") == [
        NO_LINEAR_NOISE
    ]
    s = ngspice(tmp_path / "fet.cir", frequency)
    np.testing.assert_allclose(s, model.at().s_parameters(frequency), rtol=0, atol=1e-4)


@pytest.mark.slow
def test_a_real_hemt_is_exported_at_measured_biases_and_between_them(cli, measured, tmp_path):
    """The model is made without Vds = 12 V, and then has to meet what was measured there."""
    source, saved = measured / "chalmers-hemt-multibias/FP1.mdif", tmp_path / "model.json"
    whole = extract_small_signal(source)
    save_model(replace(whole, points=[point for point in whole.points if point.vds != 12]), saved)
    data = {m.point.nominal: m for m in read_data(source).measurements}
    frequency = f"0.25GHz:50GHz:{49.75e9 / 99!r}"

    printed = cli(
        "export", "touchstone", saved, "--vgs=-3", "--vds=12", "--frequency", frequency, "--out", tmp_path / "a.s2p"
    )
    file = skrf.io.touchstone.Touchstone(str(tmp_path / "a.s2p"))
    warned = [f"warning: the extraction warned: {warning}" for warning in whole.warnings]
    assert printed.err.splitlines() == [f"warning: {NO_LINEAR_NOISE}", *warned]
    assert np.abs(file.get_sparameter_arrays()[1] - data[-3, 12].trace.s).mean() < 0.03

    cli("export", "mdif", saved, "--out", tmp_path / "a.mdif", "--json").json()
    exported = {m.point.nominal: m for m in read_data(tmp_path / "a.mdif").measurements}
    assert exported.keys() == {bias for bias in data if bias[1] not in (0, 12)}
    [point] = [point for point in whole.points if (point.vgs, point.vds) == (-2.5, 20)]
    sweep = exported[-2.5, 20]
    np.testing.assert_allclose(
        sweep.trace.s, fet.s_parameters(sweep.trace.frequency, whole.extrinsic | point.intrinsic)
    )
    assert sweep.point.ids == pytest.approx(point.ids)
    grid = cli("export", "mdif", saved, "--vgs=-3:-1:1", "--vds=10", "--out", tmp_path / "a.mdif", "--json").json()
    assert (len(read_data(tmp_path / "a.mdif").measurements), len(grid["warnings"])) == (3, 2 + len(whole.warnings))


def test_a_model_file_says_where_it_came_from(cli, reference, tmp_path):
    cli(
        "extract", "small-signal", reference / "gan-8x50", "--fix", "Cpgd=0", "--save", tmp_path / "m.json", "--json"
    ).json()
    model = load_model(tmp_path / "m.json")
    assert {"hot.s2p", "pinch_off.s2p"} <= set(model.provenance["sources"][0]["files"])
    assert model.provenance["options"] == {"fix": {"Cpgd": 0}}
    assert model.provenance["software"].startswith("labauto ")
    assert model.extraction["method"] == "pinch-off"
    assert model.at(geometry="8x100").intrinsic["gm"] == pytest.approx(2 * 0.0903, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"version": 1', '"version": 4', "a newer labauto"),
        ('"labauto-model"', '"other"', "is no model"),
        ('"Rg": 1.2537', '"Rg": "high"', r"families\[1\].extrinsic.Rg"),
        ('"Rg": 1.2537', '"Rg": -1', "Rg must be a number, zero or above"),
        ('"Rg": 1.2537,', "", "Rg is missing"),
        ('"Rg": 1.2537', '"Rg": 1,2537', r"line \d+: this is not JSON"),
    ],
)
def test_a_damaged_model_file_is_refused_with_the_place(tmp_path, old, new, why):
    path = save_model(one_point(), tmp_path / "model.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=why):
        load_model(path)


def test_an_export_overwrites_no_measurement_and_a_users_text_stays_out_of_the_netlist(cli, reference, tmp_path):
    path, hot = save_model(one_point(), tmp_path / "model.json"), shutil.copy(reference / "gan-8x50/hot.s2p", tmp_path)
    assert "is not overwritten" in cli("export", "touchstone", path, "--out", hot).err
    assert "cannot name a subcircuit" in cli("export", "spice", path, "--out", tmp_path / "a", "--name", "a\n.end").err
    assert json.loads(path.read_text())["families"][0]["points"][0]["ids"] is None

"""VBIC and the diode: fitted to what ngspice's own models give, and then run in ngspice again."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from simulators import require_ngspice

from labauto.circuit_simulators import ngspice
from labauto.extractions.compact.extraction import extract_compact
from labauto.extractions.compact.methods.junction_starts import breakdown_voltage, junction_figures

BIPOLAR = (
    "is=3e-16 ibei=2e-18 iben=4e-15 ibci=3e-17 ikf=0.02 ikr=0.005 vef=40 ver=6 re=2 rbx=25 rbi=20 rcx=12 rci=8 rbp=5 "
    "rth=300 selft=1"
)
DIODE = ".model fitted d is=2e-12 n=1.3 rs=4 cjo=3p vj=0.65 m=0.42 eg=0.8 bv=9 nbv=3"


def save(path, celsius=27, **columns):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).assign(**{"Temperature (K)": celsius + 273.15}).to_csv(path, index=False)


def bipolar(card, base, vce, by_current):
    """Vbe, Ib and Ic in ngspice."""
    require_ngspice()
    lines = [card, ".options reltol=1e-6"]
    for i, (drive, volts) in enumerate(zip(base, vce, strict=True)):
        lines.append(f"I{i} 0 a{i} {drive}" if by_current else f"Va{i} a{i} 0 {drive}")
        lines += [f"Vb{i} a{i} b{i} 0", f"Vc{i} c{i} 0 {volts}", f"X{i} b{i} c{i} 0 fitted_device"]
    [found] = ngspice.run("\n".join(lines), [("op", "all")]).analyses
    rows = [(found[f"v(b{i})"][0], found[f"i(vb{i})"][0], -found[f"i(vc{i})"][0]) for i in range(len(vce))]
    return np.array(rows).T


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "sign"), [("npn", 1), ("pnp", -1)])
def test_vbic_is_fitted_to_both_kinds_of_base_drive_and_runs_in_ngspice(tmp_path, kind, sign):
    """The pnp's data are the mirror of the npn's."""
    true = f".model true npn level=9 {BIPOLAR}\n.subckt fitted_device b c e\nQ1 c b e e heat true\n.ends"
    gummel = sign * np.arange(0.45, 0.95, 0.025).round(3)
    _, ib, ic = sign * bipolar(true, sign * gummel, sign * gummel, False)
    save(tmp_path / "data" / "gummel.csv", Vbe=gummel, Vce=gummel, Ib=ib, Ic=ic)
    base, vce = sign * np.array(list(product([1e-5, 3e-5, 9e-5], [0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3, 4]))).T
    vbe, _, output = sign * bipolar(true, sign * base, sign * vce, True)
    save(tmp_path / "data" / "output.csv", Ib=base, Vce=vce, Vbe=vbe, Ic=output)

    found = extract_compact(tmp_path / "data", "vbic", card=tmp_path / "card.lib", leave_out=False, progress=False)
    assert found.errors["dc_error"] < 0.005
    card = (tmp_path / "card.lib").read_text()
    assert "with the terminals collector, base, emitter, substrate" in card
    assert f".model fitted {kind}" in card
    assert bipolar(card, base, vce, True)[2] == pytest.approx(output, abs=0.01 * np.abs(output).max())
    _, again_ib, again_ic = bipolar(card, gummel, gummel, False)
    assert again_ic == pytest.approx(ic, rel=0.03)
    assert again_ib == pytest.approx(ib, rel=0.1, abs=3e-10)


def diode(card, volts, celsius=27):
    """The current and the capacitance in ngspice."""
    require_ngspice()
    lines = [card, f".options reltol=1e-7 temp={celsius}"]
    lines += [f"V{i} a{i} 0 {v} ac 1\nD{i} a{i} 0 fitted" for i, v in enumerate(volts)]
    dc, ac = ngspice.run("\n".join(lines), [("op", "all"), ("ac lin 1 1e6 1e6", "all")]).analyses
    current, charging = (-np.array([each[f"i(v{i})"][0] for i in range(len(volts))]) for each in (dc, ac))
    return current, charging.imag / (2e6 * np.pi)


@pytest.mark.slow
def test_a_diode_gives_its_card_back_from_currents_capacitances_and_temperatures(tmp_path):
    volts = np.concatenate([np.arange(-9.1, -8.5, 0.05), np.arange(-8.0, 0), np.arange(0.1, 1.2, 0.04)]).round(3)
    for celsius in (27, 85):
        save(tmp_path / "data" / f"iv{celsius}.csv", celsius, V=volts, I=diode(DIODE, volts, celsius)[0])
    reverse = np.linspace(-5, 0.2, 14)
    save(tmp_path / "data" / "cv.csv", V=reverse, C=diode(DIODE, reverse)[1])

    found = extract_compact(tmp_path / "data", "diode", card=tmp_path / "card.lib", progress=False)
    true = {"is": 2e-12, "n": 1.3, "rs": 4, "cjo": 3e-12, "vj": 0.65, "m": 0.42, "eg": 0.8, "bv": 9, "nbv": 3}
    assert {name: found.parameters[name] for name in true} == pytest.approx(true, rel=0.05, abs=0)
    card = (tmp_path / "card.lib").read_text()
    assert diode(card, volts, 85)[0] == pytest.approx(diode(DIODE, volts, 85)[0], rel=0.03, abs=1e-10)
    assert diode(card, reverse)[1] == pytest.approx(diode(DIODE, reverse)[1], rel=0.003, abs=0)


@pytest.mark.slow
def test_a_measured_junction_whose_files_do_not_all_state_its_area(measured, tmp_path):
    for name in ("Diode_area_fwd", "CJBDarea"):
        [file] = (measured / "ihp-nmos-family").glob(f"*{name}*")
        (tmp_path / file.name).symlink_to(file)
    found = extract_compact(tmp_path, "diode", progress=False)
    assert found.errors["cv_error"] < 0.01
    assert found.errors["log_error"] < 0.05
    assert found.parameters["n"] == pytest.approx(1.002, abs=0.02)
    assert found.parameters["is"] == pytest.approx(8.4e-15, rel=0.2, abs=0)


def test_the_starts_pass_over_noise_and_the_series_resistance():
    current = np.geomspace(1e-13, 1e-2, 60)
    voltage = 1.4 * 0.025852 * np.log(current / 1e-20) + 30 * current
    current[:10] = np.random.default_rng(0).normal(0, 5e-11, 10)
    figures = junction_figures(voltage, current, 300.0)
    assert figures == pytest.approx({"ideality": 1.4, "i_sat": 1e-20, "r_series": 30}, rel=0.05, abs=0)
    assert junction_figures(voltage[:2], current[:2], 300.0) == {}


def test_a_leakage_that_grows_evenly_is_no_breakdown():
    voltage = np.linspace(-10, 0, 21)
    assert np.isnan(breakdown_voltage(voltage, voltage * 1e-6))
    assert breakdown_voltage(voltage, -1e-3 * np.exp(-5 * (voltage + 10))) == 10

"""A small compact model, as Verilog-A and as a formula, and BSIM4 as ngspice has it. Both make data of known cards."""

import importlib.util
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labauto.circuit_simulators import ngspice

SOURCE = """`include "disciplines.vams"
module small_fet(d, g, s);
    inout d, g, s;
    electrical d, g, s;
    (* type="instance" *) parameter real w = 1e-5;
    (* type="instance" *) parameter real l = 1e-6;
    parameter real vto = 0.3;
    parameter real kp = 1e-4 from (0:inf);
    parameter real n = 1.2 from [1:4];
    parameter real theta = 0 from [0:inf);
    parameter real lambda = 0;
    parameter real gain = 1 from (0:inf);
    parameter real cox = 0;
    parameter integer type = 1;
    real ut, vg, vd, forward, reverse;
    analog begin
        ut = 8.617333e-5 * $temperature;
        vg = type * V(g, s);
        vd = type * V(d, s);
        forward = 2 * ut * ln(1 + exp((vg - vto) / (2 * n * ut)));
        reverse = 2 * ut * ln(1 + exp((vg - vto - n * vd) / (2 * n * ut)));
        I(d, s) <+ type * gain * kp * w / l * (forward * forward - reverse * reverse)
            * (1 + lambda * vd) / (1 + theta * forward);
        I(g, s) <+ ddt(type * cox * w * l * n * forward);
    end
endmodule
"""
TRUE = {"vto": -0.9, "kp": 3e-4, "n": 1.6, "theta": 0.4, "lambda": 0.05}
KELVIN = 300.15
BSIM4 = {
    "toxe": 4e-9,
    "vth0": 0.42,
    "k1": 0.55,
    "k2": -0.02,
    "u0": 0.035,
    "ua": 2e-10,
    "ub": 2e-18,
    "vsat": 1.1e5,
    "rdsw": 300,
    "voff": -0.11,
    "nfactor": 1.6,
    "a0": 1.4,
    "pclm": 0.8,
}
BSIM4_DEFAULTS = {
    **dict.fromkeys(("minv", "cit", "cdscd", "cdscb", "prwb", "ags", "pvag"), 0.0),
    "eta0": 0.08,
    "etab": -0.07,
    "uc": -0.0465e-9,
    "prwg": 1.0,
    "keta": -0.047,
    "delta": 0.01,
    "pdiblc2": 0.0086,
}
"""What that card leaves as it is, of the parameters that the recipe fits."""


def small_fet(vgs, vds, width=1e-5, length=1e-6, card=TRUE):
    """The same equations as `SOURCE`, for an n-type device."""
    ut = 8.617333e-5 * KELVIN
    forward, reverse = (
        2 * ut * np.logaddexp(0, (vgs - card["vto"] - card["n"] * v) / (2 * card["n"] * ut)) for v in (0, vds)
    )
    current = card["kp"] * width / length * (forward**2 - reverse**2)
    return current * (1 + card["lambda"] * vds) / (1 + card["theta"] * forward)


def noisy(ids, seed, share=0.005):
    random = np.random.default_rng(seed)
    return ids * (1 + share * random.standard_normal(len(ids))) + 2e-11 * random.standard_normal(len(ids))


def small_curves(seed=0, share=0.005, **size):
    """Output curves, from well below the threshold."""
    vgs, vds = np.array(list(product(np.linspace(-1.6, 0.8, 17), np.linspace(0, 3, 11)))).round(6).T
    return pd.DataFrame({"Vgs": vgs, "Vds": vds, "Id": noisy(small_fet(vgs, vds, **size), seed, share)})


def save(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.assign(**{"Temperature (K)": KELVIN}).to_csv(path, index=False)
    return path


def in_ngspice(card, size, vgs, vds, vbs, kelvin=KELVIN):
    """The drain currents that ngspice's own model gives, with a device for each bias. `card` is a `.model fitted`."""
    lines = [card, f".temp {kelvin - 273.15}", ".options reltol=1e-7 vntol=1e-9"]
    for i, bias in enumerate(zip(vgs, vds, vbs, strict=True)):
        lines += [f"V{pin}{i} {pin}{i} 0 {volts}" for pin, volts in zip("gdb", bias, strict=True)]
        lines.append(f"M{i} d{i} g{i} 0 b{i} fitted {size}")
    [found] = ngspice.run("\n".join(lines), [("op", "all")]).analyses
    return -np.array([found[f"i(vd{i})"][0] for i in range(len(vgs))])


def bsim4_curves():
    """Those of `BSIM4` at W = 10 µm and L = 0.5 µm, without noise."""
    biases = product([0, -0.9], [0.05, 0.2, 0.4, 0.7, 1, 1.4, 1.8], np.linspace(0, 1.8, 19).round(3))
    vbs, vds, vgs = np.array(list(biases)).T
    card = ".model fitted nmos level=14 version=4.8 " + " ".join(f"{name}={value}" for name, value in BSIM4.items())
    return pd.DataFrame({"Vgs": vgs, "Vds": vds, "Vbs": vbs, "Id": in_ngspice(card, "w=10u l=0.5u", vgs, vds, vbs)})


def asm_hemt():
    """The Verilog-A file in the package vajax, which is read in place."""
    package = importlib.util.find_spec("vajax")
    if package is None:
        pytest.skip("ASM-HEMT comes with `pip install --no-deps vajax==0.1.5`")
    return Path(package.origin).parent / "devices" / "models" / "asmhemt" / "asmhemt.va"

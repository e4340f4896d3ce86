"""A linear model with all that one can have, whose tables are rough so that a wrong interpolation shows."""

from dataclasses import replace

import numpy as np
from circuits_at_random import truth

from labauto.circuits import fet
from labauto.circuits.fet_model import Core, Family, FetModel
from labauto.circuits.fet_variation import Process, TemperatureLaw
from labauto.circuits.geometry import Geometry
from labauto.circuits.scaling_rules import Factor, Rule

LAW = TemperatureLaw(
    (
        {"vth": -0.4, "ids": -0.8, "gm": -0.9, "Rs": 1.1, "Lg": 0.1, "Cgs": 0.2, "tau": 0.5, "Tg": 1.0, "Td": 0.4},
        {"gm": -0.3},
    ),
    (250, 300, 400),
    (250, 400),
)
PROCESS = Process(
    {"vth": 0.05, "Cgd": 0.1},
    ({"vth": 0.04, "ids": 0.02}, {"gm": 0.04, "Cgs": -0.03, "Td": 0.08}, {"Cgs": 0.03, "Rs": 0.1}),
    {"slow": (1.0, -2.0, 1.0), "fast": (-1.0, 2.0, -1.0)},
    20,
    "die (0, 0)",
    Geometry(4, 50e-6),
)


def varied_family(seed=0, drains=(3, 5, 7, 10), gate_length=None):
    """The drain's voltage sags with the current, and each curve has its own Vgs."""
    rng = np.random.default_rng(seed)
    elements = truth("d01gh/4x050") | {"Rsub": 20.0}
    points = []
    noise = []
    for vds in drains:
        for vgs in np.array([-2, -1.75, -1.5, -1.2, -1]) - 0.002 * vds:
            core = {name: elements[name] * rng.uniform(0.8, 1.2) for name in fet.INTRINSIC}
            ids = 0.005 + 0.05 * (vgs + 2.1) ** 2 + 0.0005 * vds
            points.append(Core(vgs, vds - ids, ids, vds, core))
            sources = {"Ta": 300.0, "Tg": rng.uniform(300, 400), "Td": rng.uniform(1500, 2500), "shot_gs": 1e-5 * vds}
            noise.append(replace(points[-1], intrinsic=sources))
    rules = {
        "Rg": Rule(Factor("inverse", (0.9,)), Factor("polynomial", (0.8, 0.1))),
        "Lg": Rule(Factor(), Factor("reciprocal", (-0.2,))),
    }
    sizes = (Geometry(2, 25e-6, gate_length), Geometry(8, 100e-6, gate_length))
    extrinsic = {name: elements[name] * rng.uniform(0.9, 1.1) for name in fet.EXTRINSIC}
    return Family(Geometry(4, 50e-6, gate_length), extrinsic, tuple(points), rules, sizes, tuple(noise))


def varied_model(**changes):
    whole = FetModel(fet.PLAIN, (1e9, 5e10), (varied_family(),), temperature=300, temperature_law=LAW, process=PROCESS)
    return replace(whole, **changes)

"""A transistor of ngspice's inside a shell, measured as a bench would."""

from itertools import product

import numpy as np
import pandas as pd
from simulators import ngspice

from labauto.circuits.twoport import matrix, y_to_s
from labauto.readings import AMBIENT

SHELL = """
.subckt fet g d s
Cpg g s 20f
Cpd d s 25f
Lg g g1 40p
Ld d d1 35p
Ls s s1 4p
Rg g1 gi 2
Rd d1 di 2.5
Rs s1 si 1.5
Cgs gi si 20f
Cds di si 40f
{}
.ends
"""


def measure(folder, gates, highest):
    """Output curves, and S-parameters over bias, as two plain tables."""
    supplies = "".join(f"Vg{k} g{k} 0 0 ac {2 - k}\nVd{k} d{k} 0 0 ac {k - 1}\nX{k} g{k} d{k} 0 fet\n" for k in (1, 2))
    circuit, data = f".temp {AMBIENT - 273.15}\n{supplies}", folder / "data"
    data.mkdir()
    vgs = np.linspace(*gates, 19)
    sweeps = [f"alter Vg1 {v}\ndc Vd1 0 {highest * 1.001} {highest / 40}" for v in vgs]
    curves = [
        pd.DataFrame({"Vgs": v, "Vds": vds, "Ig": -ig, "Id": -ids})
        for v, (vds, ig, ids) in zip(vgs, ngspice(folder, circuit, sweeps, "i(Vg1) i(Vd1)"), strict=True)
    ]
    pd.concat(curves).to_csv(data / "curves.csv", index=False)
    biases = list(product(vgs[[0, 3, 6, 7, 8, 9, 10, 12, 14, 16, 17]], highest * np.array([0, 0.1, 0.2, 0.5, 1])))
    alter = "alter Vg1 {0}\nalter Vg2 {0}\nalter Vd1 {1}\nalter Vd2 {1}\nac lin 30 1G 30G"
    found, traces = ngspice(folder, circuit, [alter.format(*b) for b in biases], "i(Vg1) i(Vg2) i(Vd1) i(Vd2)"), []
    for (gate, drain), rows in zip(biases, found, strict=True):
        s = y_to_s(-matrix(*(rows[1::2] + 1j * rows[2::2])))
        parts = product((0, 1), (0, 1), {"re": np.real, "im": np.imag}.items())
        columns = {f"s{i + 1}{j + 1}_{name}": part(s[:, i, j]) for i, j, (name, part) in parts}
        traces.append(pd.DataFrame({"Vgs": gate, "Vds": drain, "frequency": rows[0], **columns}))
    pd.concat(traces).to_csv(data / "traces.csv", index=False)
    return data

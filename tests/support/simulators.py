"""Other people's programs, as judges of a large-signal model: ngspice, and OpenVAF's compiler."""

import re
import shutil

import numpy as np
import pytest

from labauto.circuit_simulators.ngspice import run
from labauto.circuits.twoport import y_to_s

F0, CHOKE, BLOCK = 8e9, 5e-9, 4e-12


def require_ngspice():
    if not shutil.which("ngspice"):
        pytest.skip("there is no ngspice on the PATH")


def ngspice(folder, circuit, commands, vectors):
    """The axis and the `vectors` after each command. With default options, and no help from gmin or source stepping.

    A complex vector gives two rows, its real and its imaginary part.
    """
    require_ngspice()
    names = [f"wanted{i}" for i in range(len(vectors.split()))]
    naming = "".join(f"\nlet {name} = {vector}" for name, vector in zip(names, vectors.split(), strict=True))
    analyses = [(command + naming, " ".join(names)) for command in commands]
    done = run(f".include fet.cir\n{circuit}", analyses, [folder / "fet.cir"])
    assert not done.warnings
    tables = []
    for found in done.analyses:
        by_name = {re.sub(r"^[vi]\((\w+)\)$", r"\1", name): values for name, values in found.items()}
        rows = [next(iter(found.values())).real]
        for values in map(by_name.get, names):
            rows += [values.real, values.imag] if np.iscomplexobj(values) else [values]
        tables.append(np.array(rows))
    return tables


class Module:
    """Compiled Verilog-A. Its unknowns are the three pins, the further nodes, and the inductors' currents."""

    def __init__(self, path, temperature, **parameters):
        openvaf = pytest.importorskip("openvaf_py", reason="openvaf-py has wheels only for Linux, up to Python 3.12")
        [self.compiled] = openvaf.compile_va(str(path))
        self.unknowns = [node["name"] for node in self.compiled.get_dae_system()["nodes"]]
        self._given = self.compiled.get_param_defaults() | parameters | {"$temperature": temperature, "mfactor": 1.0}

    def evaluate(self, x):
        """What leaves each node, shaped (current or charge, node); and its slopes, (current or charge, node, by)."""
        at, inputs = dict(zip(self.unknowns, x, strict=True)), {}
        for name in self.compiled.param_names:
            high, _, low = name[2:-1].partition(",")
            inputs[name] = at[high] - at.get(low, 0.0) if name.startswith("V(") else at.get(f"flow({high})", 0.0)
        flows, entries = self.compiled.run_init_eval(inputs | self._given)
        slopes = np.zeros((2, len(x), len(x)))
        for row, column, *entry in entries:
            slopes[:, row, column] += entry
        return np.array(flows).T, slopes

    def rest(self, vgs, vds):
        """By plain Newton steps from nothing."""
        x = np.zeros(len(self.unknowns))
        x[:2] = vgs, vds
        for _ in range(60):
            flows, slopes = self.evaluate(x)
            x[3:] -= (step := np.linalg.solve(slopes[0, 3:, 3:], flows[0, 3:]))
            if np.abs(step).max() < 1e-9:
                return x
        raise AssertionError(f"no operating point at {vgs} V, {vds} V")

    def s_parameters(self, x, frequency):
        conductance, capacitance = self.evaluate(x)[1]
        y = conductance + 2j * np.pi * frequency[:, None, None] * capacitance
        return y_to_s(y[:, :2, :2] - y[:, :2, 3:] @ np.linalg.solve(y[:, 3:, 3:], y[:, 3:, :2]))


def tee(frequency):
    """What the device sees: a choke to the supply, beside a block to 50 Ω."""
    jw = 2j * np.pi * frequency
    return jw * CHOKE * (1 + jw * BLOCK * 50) / (1 + jw * BLOCK * 50 + jw**2 * CHOKE * BLOCK)


def amplify(folder, bias, watts, temperature, parameters="", also="", steps=100, periods=40):
    """The subcircuit between two tees: the harmonics' watts in the load, and the supply's current, once settled.

    After them comes the mean of each vector in `also`.
    """
    circuit = f"""
.temp {temperature - 273.15}
Vin in 0 sin(0 {np.sqrt(400 * watts)} {F0})
Rin in a 50
Cin a g {BLOCK}
Lg g gg {CHOKE}
Vg gg 0 {bias[0]}
X1 g d 0 fet {parameters}
Ld d dd {CHOKE}
Vd dd 0 {bias[1]}
Cout d out {BLOCK}
Rload out 0 50"""
    step = 1 / F0 / steps
    transient = f"tran {step} {periods / F0} {(periods - 1) / F0} {step}\nlinearize"
    [found] = ngspice(folder, circuit, [transient], f"v(out) i(Vd) {also}")
    out, supply, *others = found[1:, -steps:]
    return np.abs(2 * np.fft.rfft(out)[1:4] / steps) ** 2 / 100, -supply.mean(), *map(np.mean, others)

"""Running an exported transistor in a circuit simulator, for its S-parameters and its noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labauto.circuit_simulators import ngspice, vacask
from labauto.circuit_simulators.raw import Vectors
from labauto.circuits.decibels import to_db
from labauto.circuits.noise import BOLTZMANN, T0, NoisyTwoPort
from labauto.circuits.twoport import Z0, Complex, Real, matrix, s_to_y
from labauto.units import ZERO_CELSIUS


@dataclass(frozen=True)
class Case:
    """One simulation: the transistor's `parameters`, a temperature in kelvin, and evenly spaced frequencies.

    A nonlinear model also needs the `bias` at its gate and at its drain.
    """

    parameters: Mapping[str, float]
    temperature: float
    frequency: Real
    bias: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Simulated:
    """S-parameters, and the correlation of the short-circuit noise currents in A²/Hz."""

    s: Complex
    currents: Complex

    @classmethod
    def of(cls, device: NoisyTwoPort) -> "Simulated":
        return cls(device.s, 4 * BOLTZMANN * device.admittance()[1])

    @property
    def noisy(self) -> NoisyTwoPort:
        return NoisyTwoPort.from_admittance(s_to_y(self.s), self.currents / (4 * BOLTZMANN))


def in_ngspice(file: Path, name: str, cases: Sequence[Case]) -> list[Simulated]:
    """Simulate the subcircuit of a file. Every case must set the same parameters."""
    names = list(cases[0].parameters)
    circuit = [
        f".include {file.name}",
        *(f".param set_{key}={value:.15g}" for key, value in cases[0].parameters.items()),
        f"X1 g d 0 {name} " + " ".join(f"{key}={{set_{key}}}" for key in names),
    ]
    is_biased = any(case.bias != (0.0, 0.0) for case in cases)
    for number, pin in enumerate("gd", 1):
        port = pin
        if is_biased:  # an ideal bias tee
            port = f"port{number}"
            circuit += [f"V{pin} dc{pin} 0 0", f"L{pin} dc{pin} {pin} 1", f"C{pin} {port} {pin} 1m"]
        circuit.append(f"V{number} {port} 0 dc 0 ac 1 portnum {number} z0 50")
    wanted = " ".join(f"{kind}_{row}_{column}" for kind in ("s", "cy") for row in "12" for column in "12")
    analyses = []
    before = cases[0]
    for case in cases:
        commands = []
        if case.parameters != before.parameters:
            commands = [*(f"alterparam set_{key}={case.parameters[key]:.15g}" for key in names), "reset"]
        if is_biased:
            commands += [f"alter Vg dc={case.bias[0]:.15g}", f"alter Vd dc={case.bias[1]:.15g}"]
        commands.append(f"option temp={case.temperature - ZERO_CELSIUS:.15g}")
        commands.append(f"sp lin {len(case.frequency)} {case.frequency[0]:.15g} {case.frequency[-1]:.15g} 1")
        analyses.append(("\n".join(commands), wanted))
        before = case
    done = ngspice.run("\n".join(circuit), analyses, [file])
    return [Simulated(_matrix(found, "s"), _matrix(found, "cy")) for found in done.analyses]


def _matrix(found: Vectors, kind: str) -> Complex:
    """ngspice may write a vector's name as that of a voltage or of a current."""
    by_name = {name.lower().removeprefix("v(").removeprefix("i(").removesuffix(")"): x for name, x in found.items()}
    return matrix(*(by_name[f"{kind}_{row}_{column}"] for row in "12" for column in "12"))


def in_vacask(file: Path, name: str, cases: Sequence[Case]) -> list[tuple[Complex, Real]]:
    """Simulate the module of a Verilog-A file. Return each case's S-parameters, and its noise figure at 50 Ω in dB."""
    load = vacask.load(file)
    results = []
    for case in cases:
        parameters = " ".join(f"{key}={float(value)!r}" for key, value in case.parameters.items())
        frequencies = ", ".join(map(repr, case.frequency.tolist()))
        lines = ["two-port", load, *(f'load "{part}.osdi"' for part in ("resistor", "inductor", "capacitor"))]
        lines += [
            "model v vsource",
            "model r resistor",
            "model l inductor",
            "model c capacitor",
            f"model device {name}",
        ]
        for driven in "gd":  # a copy of the transistor for each port that is driven
            lines.append(f"x{driven} (g{driven} d{driven} 0) device {parameters}")
            for pin, volts in zip("gd", case.bias, strict=True):
                lines += _port(pin + driven, volts, is_driven=pin == driven)
        lines += ["control", f"options temp={float(case.temperature - ZERO_CELSIUS)!r}"]
        lines.append(f"analysis waves ac values=[{frequencies}]")
        lines += [f'analysis heard noise out="dg" in="vgg" values=[{frequencies}]', "endc"]
        found = vacask.run("\n".join(lines))
        s = matrix(*(found["waves"][node] for node in ("gg", "gd", "dg", "dd"))) - np.eye(2)
        at_input = (found["heard"]["onoise"] / found["heard"]["gain"]).real
        results.append((s, to_db(1 + at_input / (4 * BOLTZMANN * T0 * Z0))))
    return results


def _port(node: str, volts: float, is_driven: bool) -> list[str]:
    """An ideal bias tee, and a source behind 50 Ω that makes no noise."""
    return [
        f"bias{node} (dc{node} 0) v dc={float(volts)!r}",
        f"l{node} (dc{node} {node}) l l=1.0",
        f"v{node} (source{node} 0) v dc=0.0 mag={2.0 * is_driven}",
        f"r{node} (source{node} ac{node}) r r=50.0 noisy=0",
        f"c{node} (ac{node} {node}) c c=1e-3",
    ]

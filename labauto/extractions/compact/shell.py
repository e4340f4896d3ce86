"""The shell round a compact model: the pads, leads and access resistances that the small-signal extraction finds.

Its resistances carry the DC current as well as the signal, so every simulation has them. One that the model has
itself is left out of the shell, and the recipe gets its value instead. Either way it is there once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan

from labauto.circuits import fet
from labauto.circuits.twoport import Complex, Real

RESISTANCES = {"gate": "Rg", "drain": "Rd", "source": "Rs"}
_LEAST_RESISTANCE = 1e-6


@dataclass(frozen=True)
class Shell:
    extrinsic: dict[str, float]
    """The nine elements, inside any dummies."""
    topology: fet.Topology = fet.PLAIN
    in_model: tuple[str, ...] = ()
    """The resistances that the compact model has itself."""
    of_dummies: dict[str, float] = field(default_factory=dict)
    """The resistances that came off with the dummies. The measured currents flowed through them; no card has them."""

    @property
    def elements(self) -> dict[str, float]:
        """What stands round the model."""
        return {name: 0.0 if name in self.in_model else self.extrinsic.get(name, 0.0) for name in fet.EXTRINSIC}

    @property
    def at_dc(self) -> dict[str, float]:
        """The resistance between each of the bench's terminals and the model's, by its role."""
        found = {role: self.elements[name] + self.of_dummies.get(name, 0.0) for role, name in RESISTANCES.items()}
        if self.topology.via:
            found["source"] += self.topology.via.resistance[0]
        return {role: ohms for role, ohms in found.items() if ohms > _LEAST_RESISTANCE}

    def s_parameters(self, frequency: Real, y: Complex) -> Complex:
        """The S-parameters inside the dummies, from the admittance of the model behind the resistances `at_dc`."""
        rest = self.elements
        for role, ohms in self.at_dc.items():
            rest[RESISTANCES[role]] -= ohms
        return fet.embed(frequency, y, rest, self.topology)

    def for_a_wider_device(self, ratio: float) -> "Shell":
        """Only Rd and Rs follow the width."""
        return replace(self, extrinsic=self.extrinsic | {name: self.extrinsic[name] / ratio for name in ("Rd", "Rs")})


def shell_figures(shell: Shell | None) -> dict[str, float]:
    """`shell_rg`, `shell_rd` and `shell_rs`, for a recipe."""
    return {f"shell_{name.lower()}": shell.extrinsic[name] if shell else nan for name in RESISTANCES.values()}


def behind_resistances(shell: Shell | None, nodes: Mapping[str, str]) -> tuple[Mapping[str, str], Sequence[str]]:
    """The nodes that the model is connected to, and the lines of VACASK that lead there from `nodes`."""
    if shell is None or not shell.at_dc:
        return nodes, []
    inner = dict(nodes)
    lines = ['load "resistor.osdi"', "model access resistor"]
    for role, ohms in shell.at_dc.items():
        inner[role] = f"inner_{role}"
        lines.append(f"r_{role} ({nodes.get(role, '0')} {inner[role]}) access r={float(ohms)!r}")
    return inner, lines

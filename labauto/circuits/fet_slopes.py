"""A FET's S-parameters with their exact derivative by each element, for fitting.

By the adjoint method of Director and Rohrer: a small admittance y added between two nodes changes Sij by
−Z0·y·V'·V/2, where V lies across it when 1 V falls on port j, and V' on port i of the transposed circuit. A small
impedance does the same with the currents through it, and the other sign. So one walk inward gives every derivative.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from . import fet
from .twoport import Z0, Complex, Entries, Real, j_omega

Factors = dict[str, Any]
"""By element, the derivative of one branch."""
Slopes = Iterator[tuple[Complex, Factors]]
"""Patterns shaped (2, 2, points, frequency). An element's dS is the sum of each pattern times its factor there."""


class Core(Protocol):
    def branches(self, frequency: Real, v: fet.Elements) -> fet.Branches: ...

    def slopes(self, frequency: Real, v: fet.Elements) -> tuple[fet.Branches, tuple[Factors, ...]]: ...


@dataclass(frozen=True)
class BiasedCore:
    """That of `fet.intrinsic_y`. `names` has the elements that it has, by the names that they go by."""

    names: Mapping[str, str] = field(default_factory=lambda: {name: name for name in fet.INTRINSIC})

    def branches(self, frequency: Real, v: fet.Elements) -> fet.Branches:
        return fet.intrinsic_branches(frequency, {element: v[name] for name, element in self.names.items()})

    def slopes(self, frequency: Real, v: fet.Elements) -> tuple[fet.Branches, tuple[Factors, ...]]:
        e = dict.fromkeys(fet.INTRINSIC, 0.0) | {element: v[name] for name, element in self.names.items()}
        jw = j_omega(frequency)
        (k, ygs, of_gs), (_, ygd, of_gd), (_, yds, of_ds) = (
            _lossy(jw, e, *names) for names in (("Cgs", "Ri"), ("Cgd", "Rj"), ("Cds", "Rsub"))
        )
        of_gm = k * fet.delay(frequency, e["tau"])
        source = of_gm * e["gm"]
        of_tau = source * -jw
        of_source = {"gm": of_gm, "tau": of_tau, "Cgs": (lag := of_tau * k) * e["Ri"], "Ri": lag * e["Cgs"]}
        factors = (of_gs | {"Ggs": 1.0}, of_gd | {"Ggd": 1.0}, of_ds | {"Gds": 1.0}, of_source)
        named = tuple({name: of[element] for name, element in self.names.items() if element in of} for of in factors)
        return (ygs + e["Ggs"], ygd + e["Ggd"], yds + e["Gds"], source), named


class OpenCore:
    """An RC line whose resistance is K/(Vgs − Vth). Some of the gate's capacitance may lie at its two ends."""

    def branches(self, frequency: Real, v: fet.Elements) -> fet.Branches:
        jw = j_omega(frequency)
        _, to_gate, along = fet.line(v["K"] / (v["Vgs"] - v["Vth"]), v["Gg"] + jw * v["Cg"])
        return self._with_ends(jw, v, to_gate, along)[0]

    def slopes(self, frequency: Real, v: fet.Elements) -> tuple[fet.Branches, tuple[Factors, ...]]:
        jw, overdrive = j_omega(frequency), v["Vgs"] - v["Vth"]
        rch, y = v["K"] / overdrive, v["Gg"] + jw * v["Cg"]
        to_gate, along = fet.line(rch, y)[1:]
        branches, of_cds = self._with_ends(jw, v, to_gate, along)

        def factors(branch: Complex, of_y: Complex) -> Factors:
            of_log_rch = y * of_y - branch  # since Rch times the branch depends on Rch·y alone
            return {"Gg": of_y, "Cg": jw * of_y, "K": of_log_rch / v["K"], "Vth": of_log_rch / overdrive}

        half = 0.5 / y
        of_gate = factors(to_gate, to_gate * (1 + rch * along) * half) | {"Cedge": jw}
        of_line = factors(along, along * (1 - rch * (to_gate + along)) * half)
        return branches, (of_gate, of_gate, of_line | of_cds, {})

    def _with_ends(
        self, jw: Complex, v: fet.Elements, to_gate: Complex, along: Complex
    ) -> tuple[fet.Branches, Factors]:
        _, yds, of_cds = _lossy(jw, v, "Cds_open", "Rsub_open")
        to_gate = to_gate + jw * v["Cedge"]
        return (to_gate, to_gate, along + yds, np.zeros(1, complex)), of_cds


@dataclass(frozen=True)
class Embedded:
    """A core in its shell."""

    core: Core
    topology: fet.Topology = fet.PLAIN

    def __call__(self, frequency: Real, v: fet.Elements) -> Complex:
        """Shaped as any S-parameters, but laid out with each Sij's sweep in one piece, as a fit reads them."""
        s = fet.at_the_ports(fet.pi_y(self.core.branches(frequency, v)), fet.shell(frequency, v, self.topology))
        return np.stack(s, axis=-2).swapaxes(-1, -2).reshape(*s[0].shape, 2, 2)

    def slopes(
        self, frequency: Real, v: fet.Elements, wanted: Collection[str], weight: Complex
    ) -> tuple[Complex, Slopes]:
        """S, shaped as the patterns are, and its derivatives by the `wanted` elements, each times the `weight`."""
        branches, of_core = self.core.slopes(frequency, v)
        shell = fet.shell(frequency, v, self.topology)
        s = np.array(fet.at_the_ports(fet.pi_y(branches), shell))
        s, weight = s.reshape(2, 2, *s.shape[1:]), -Z0 / 2 * weight

        def patterns() -> Slopes:
            for left, right, factors in self._walk(j_omega(frequency), s, shell, of_core):
                if factors := {name: factor for name, factor in factors.items() if name in wanted}:
                    pattern = left[0, :, None] * right[1]
                    pattern *= weight
                    yield pattern, factors

        return s, patterns()

    def _walk(
        self, jw: Complex, s: Complex, shell: list[tuple[bool, Entries]], of_core: tuple[Factors, ...]
    ) -> Iterator[tuple[Complex, Complex, Factors]]:
        """Each branch's V' and V, or its currents, shaped (transposed or not, driven port, points, frequency)."""
        (vg, vd) = waves = np.array([[s[:, 0], s[0]], [s[:, 1], s[1]]])
        ig, id = waves * (-1 / Z0)
        for port, (voltage, current) in enumerate(((vg, ig), (vd, id))):
            voltage[:, port] += 1
            current[:, port] += 1 / Z0
        for layer, (_, (m11, m12, _, m22)) in zip(fet.LAYERS[self.topology.pads], shell, strict=True):
            if isinstance(layer, tuple):
                for lead, current in zip("gds", (ig, id, ig + id), strict=True):
                    yield current, current, {name: -jw if name[0] == "L" else -1.0 for name in layer if name[1] == lead}
                vg -= m11 * ig + m12 * id
                vd -= m12 * ig + m22 * id
            else:
                for name, voltage in zip(fet.PADS, (vg, vd, vg - vd), strict=True):
                    yield voltage, voltage, {name: layer * jw}
                ig -= m11 * vg + m12 * vd
                id -= m12 * vg + m22 * vd
        vgd = vg - vd
        yield from zip((vg, vgd, vd, vd), (vg, vgd, vd, vg), of_core, strict=True)


def _lossy(jw: Complex, v: fet.Elements, capacitance: str, resistance: str) -> tuple[Any, Complex, Factors]:
    """Of a capacitor behind a resistor: the share of the voltage that reaches it, the admittance, and its slopes."""
    k = fet.across(jw, v[capacitance], v[resistance])
    y = (jwk := jw * k) * v[capacitance]
    return k, y, {capacitance: jwk * k, resistance: -y * y}

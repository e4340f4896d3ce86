"""A FET's nonlinear electro-thermal model: at a bias, under drive, and at another size."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose, isfinite
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from labauto.errors import InputError, ValidityWarning
from labauto.units import show

from .. import fet
from ..geometry import Geometry, read_geometry
from ..scaling_rules import Rule, ideal_rule
from ..twoport import Z0, Real
from .balance import Solution, balance, operating_point
from .core import DRAIN, GATE, RISE, Channel, Charges, Core, Heating, Junctions, Lags, at_rest
from .network import Network
from .region import Region
from .response import OperatingPoint, Response
from .splines import Ramp, Surface
from .tones import Impedance, Tones, by_harmonic

Termination = complex | Sequence[complex] | Impedance
"""Ohms at all frequencies; or at each harmonic, the last for all above it; or a function of the frequency."""

_ORDERS = {1: 11, 2: 7}
_NEGLIGIBLE = 0.02
"""The most that the highest harmonics may be of the largest inner voltage."""


@dataclass(frozen=True)
class LargeSignalModel:
    """`band` is the frequencies that it was fitted over, and `temperature` the chuck's unless another is asked for.

    Every result that leaves `region` raises a `ValidityWarning`. A solve that fails raises `ConvergenceError`.
    """

    sign: Literal[1, -1]
    channel: Channel
    junctions: Junctions
    charges: Charges
    lags: Lags
    heating: Heating
    extrinsic: dict[str, float]
    topology: fet.Topology
    region: Region
    band: tuple[float, float]
    temperature: float
    geometry: Geometry | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    extraction: Mapping[str, Any] = field(default_factory=dict)
    """The JSON of the extraction that made it, with its errors, assumptions and warnings."""

    def currents(self, vgs: ArrayLike, vds: ArrayLike, temperature: ArrayLike | None = None) -> tuple[Real, Real]:
        """Into the gate and the drain at DC, for arrays of the voltages at the terminals."""
        chuck = self._chuck(temperature)
        v = self.rest(vgs, vds, chuck)
        _raised(self._outside("these biases", v, chuck))
        gate, drain, _ = self.core(chuck).currents(v[GATE], v[DRAIN], v[GATE], v[RISE])
        return gate, drain

    def at(self, *, vgs: float, vds: float, temperature: float | None = None) -> OperatingPoint:
        """The currents and the S-parameters at one bias."""
        chuck = self._chuck(temperature)
        network, v = self.network(chuck), self.rest(vgs, vds, chuck)
        igs, ids = network.core.flows(v)[0][:2].tolist()
        doubts = _raised(self._outside("this bias", v, chuck))
        return OperatingPoint(igs, ids, float(chuck + v[RISE]), doubts, network, v)

    def drive(
        self,
        p_available: float,
        *,
        vgs: float,
        vds: float,
        frequency: float,
        spacing: float | None = None,
        source: Termination = Z0,
        load: Termination = Z0,
        temperature: float | None = None,
        order: int | None = None,
        start: Response | None = None,
    ) -> Response:
        """With these watts in one tone, or in each of two that lie `spacing` apart around `frequency`.

        `order` is that of the highest harmonic or product. A nearby response as `start` saves time.
        """
        chuck, apart = self._chuck(temperature), (0.0,) if spacing is None else (-spacing / 2, spacing / 2)
        _require_numbers([vgs, vds])
        tones = Tones(tuple(frequency + offset for offset in apart), _ORDERS[len(apart)] if order is None else order)
        ends = (z if callable(z) else by_harmonic(frequency, z) for z in (source, load))
        network = self.network(chuck)
        solution = balance(network, (vgs, vds), tones, p_available, *ends, start=start.solution if start else None)
        doubts = _raised(self._doubts(solution, chuck))
        return Response(p_available, float(chuck + solution.rest[RISE]), doubts, network, solution)

    def sweep(self, p_available: Iterable[float], **conditions: Any) -> list[Response]:
        """At each drive in turn. The `conditions` are those of `drive`."""
        responses: list[Response] = []
        for power in p_available:
            responses.append(self.drive(power, **conditions, start=responses[-1] if responses else None))
        return responses

    def scaled(
        self, geometry: Geometry | str, rules: Mapping[str, Rule] | None = None, rth: float | None = None
    ) -> "LargeSignalModel":
        """With other fingers of the same gate length. Currents grow with the width.

        An element without one of the `rules` of a scaling model scales ideally. So does Rth, unless it is given.
        """
        geometry, own = read_geometry(geometry) if isinstance(geometry, str) else geometry, self.geometry
        if own is None:
            raise InputError("this model does not know its own geometry; extract it from a folder named as 4x050 is")
        if geometry.gate_length and not isclose(geometry.gate_length, own.gate_length or 0.0):
            raise InputError("a large-signal model holds for its own gate length only; extract one at the other")
        if rth is not None and not (isfinite(rth) and rth >= 0):
            raise InputError("Rth must be a number of K/W, zero or above")
        k = {name: max(float((rules or {}).get(name, ideal_rule(name))(geometry, own)), 0.0) for name in fet.UNITS}
        wider, q = geometry.width / own.width, self.charges
        ramps = ((q.gate_source, "Cgs"), (q.gate_drain, "Cgd"))
        source, drain = (Ramp(ramp.knots, tuple(k[name] * c for c in ramp.slopes)) for ramp, name in ramps)
        tables = (Surface.over(t.x, t.y, wider * np.array(t.values)) for t in (q.gate, q.drain))
        lags = {"tau": k["tau"], "tau_gs": k["Ri"] * k["Cgs"], "tau_gd": k["Rj"] * k["Cgd"]}
        return replace(
            self,
            channel=_times(self.channel, {"unit": wider}),
            junctions=_times(self.junctions, dict.fromkeys(("saturation_current", "ceiling", "Ggs", "Ggd"), wider)),
            charges=Charges(source, drain, *tables),
            lags=_times(self.lags, lags | {"Cds": k["Cds"], "Rsub": k["Rsub"]}),
            heating=replace(self.heating, Rth=self.heating.Rth / wider if rth is None else rth),
            extrinsic={name: value * k[name] for name, value in self.extrinsic.items()},
            geometry=replace(geometry, gate_length=own.gate_length),
            provenance={"scaled_from": str(own), **self.provenance},
        )

    def core(self, chuck: Any) -> Core:
        access = self.extrinsic["Rs"] + self.extrinsic["Rd"]
        return Core(self.sign, self.channel, self.junctions, self.charges, self.lags, self.heating, access, chuck)

    def network(self, chuck: float) -> Network:
        return Network(self.core(chuck), self.extrinsic, self.topology)

    @np.errstate(all="ignore")
    def rest(self, vgs: ArrayLike, vds: ArrayLike, chuck: ArrayLike) -> Real:
        """The core's nodes at DC, shaped (node, ...). Newton takes all biases at once, and the hard ones go singly."""
        given = np.array(np.broadcast_arrays(vgs, vds, chuck), float)
        _require_numbers(given)
        outer, resistance = given.reshape(3, -1), dc_resistance(self.extrinsic, self.topology)

        def error(x: Real, of: Any) -> Real:
            gate, drain, rise = self.core(outer[2, of]).currents(x[0], x[1], x[0], 100 * x[2])
            return np.vstack([x[:2] + resistance @ [gate, drain] - outer[:2, of], x[2] - rise / 100])

        x, left = outer * [[1], [1], [0]], np.arange(outer.shape[1])  # the third is the rise, in 100 K
        for _ in range(40):
            now = error(x[:, left], left)
            unsolved = ~(np.abs(now).max(axis=0) < 1e-11)
            if not len(left := left[unsolved]):
                break
            at, now = x[:, left], now[:, unsolved]
            slopes = np.array([error(at + 1e-7 * nudge[:, None], left) - now for nudge in np.eye(3)]).T / 1e-7
            step = -np.linalg.solve(slopes, now.T[..., None])[..., 0].T
            for _ in range(12):
                if not (worse := ~(np.sum(error(at + step, left) ** 2, axis=0) < np.sum(now**2, axis=0))).any():
                    break
                step[:, worse] /= 2
            x[:, left] = at + step
        nodes = at_rest(x[0], x[1], 100 * x[2])
        for i in left:
            nodes[:, i] = operating_point(self.network(outer[2, i]), outer[0, i], outer[1, i]).rest
        return nodes.reshape(len(nodes), *given.shape[1:])

    def _chuck(self, temperature: Any) -> Any:
        if temperature is not None and not np.all(np.isfinite(temperature) & (np.asarray(temperature) > 0)):
            raise InputError("the chuck's temperature must be in kelvin, above zero")
        return self.temperature if temperature is None else np.asarray(temperature, float)[()]

    def _outside(self, what: str, v: Real, chuck: Any) -> list[str]:
        return self.region.warnings(what, v[GATE].ravel(), v[DRAIN].ravel(), np.ravel(chuck + v[RISE]))

    def _doubts(self, solution: Solution, chuck: float) -> list[str]:
        tones = solution.tones
        found = self._outside("the load line", tones.waveform(solution.nodes), chuck)
        if solution.truncation > _NEGLIGIBLE:
            found.append(
                f"the highest harmonics are {solution.truncation:.0%} of the signal, so the result is not accurate: "
                f"raise the order from {tones.order}"
            )
        if tones.order == 1:
            found.append("an order of 1 has no harmonics, so the result holds for a small signal only")
        if max(tones.frequencies) > 1.01 * self.band[1]:
            found.append(f"the model was fitted up to {show(self.band[1], 'Hz')}, and is extrapolated beyond")
        return found


def dc_resistance(extrinsic: fet.Elements, topology: fet.Topology) -> Real:
    """From the currents into gate and drain to the voltages that the shell drops."""
    return np.asarray(sum(z[0].real for shunt, z in fet.layers(np.zeros(1), extrinsic, topology) if not shunt))


def _times(part: Any, factors: Mapping[str, float]) -> Any:
    return replace(part, **{name: getattr(part, name) * factor for name, factor in factors.items()})


def _require_numbers(voltages: ArrayLike) -> None:
    if not np.all(np.isfinite(voltages)):
        raise InputError("Vgs and Vds must be finite numbers of volts")


def _raised(doubts: list[str]) -> list[str]:
    for doubt in doubts:
        warnings.warn(doubt, ValidityWarning, stacklevel=3)
    return doubts

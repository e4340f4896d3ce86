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
from ..scaling_rules import Rule
from ..twoport import Z0, Real
from .balance import Solution, balance, operating_point
from .core import DRAIN, GATE, RISE, Breakdown, Channel, Charges, Core, Heating, Junctions, Lags, at_rest
from .network import Network
from .noise import Noise
from .region import Region
from .response import OperatingPoint, Response
from .scaling import Scaling
from .splines import Ramp, Surface
from .tones import Impedance, Tones, by_harmonic
from .traps import Trap

Termination = complex | Sequence[complex] | Impedance
"""Ohms at all frequencies; or at each harmonic, the last for all above it; or a function of the frequency."""

_ORDERS = {1: 11, 2: 7}
_NEGLIGIBLE = 0.02
"""The most that the highest harmonics may be of the largest inner voltage."""


@dataclass(frozen=True)
class LargeSignalModel:
    """A FET's nonlinear electro-thermal model.

        model.at(vgs=-1.0, vds=10.0).ids
        model.drive(0.01, vgs=-1.0, vds=10.0, frequency=10e9).gain_db

    `band` is the frequencies that it was fitted over. `temperature` is the chuck's, unless a call gives one. A result
    that leaves `region` gives a `ValidityWarning`. A solution that fails raises `ConvergenceError`.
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
    traps: tuple[Trap, ...] = ()
    breakdown: tuple[Breakdown, ...] = ()
    noise: Noise | None = None
    scaling: Scaling | None = None

    def currents(self, vgs: ArrayLike, vds: ArrayLike, temperature: ArrayLike | None = None) -> tuple[Real, Real]:
        """Return the DC currents into the gate and the drain, for arrays of the voltages at the terminals."""
        chuck = self._chuck(temperature)
        v = self.rest(vgs, vds, chuck)
        _warn(self._outside("these biases", v, chuck))
        gate, drain, _ = self.core(chuck).currents(v[GATE], v[DRAIN], v[GATE], v[RISE])
        return gate, drain

    def at(self, *, vgs: float, vds: float, temperature: float | None = None) -> OperatingPoint:
        """Return the operating point at one bias, which has the currents and gives the S-parameters and the noise."""
        chuck = self._chuck(temperature)
        network = self.network(chuck)
        v = self.rest(vgs, vds, chuck)
        currents, _ = network.core.flows(v)
        doubts = _warn(self._outside("this bias", v, chuck))
        igs = float(currents[GATE])
        ids = float(currents[DRAIN])
        point = OperatingPoint(igs, ids, float(chuck + v[RISE]), doubts, network, v, float(chuck))
        if self.noise is None:
            return point
        core = self.core(chuck)
        sources = self.noise.sources(core, core.inside(v[GATE], v[DRAIN], v[GATE], v[RISE]))
        return replace(point, noise_sources=sources, noise_warnings=self.noise.warnings(ids, vds))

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
        """Solve for `p_available` watts in one tone, or in each of two that lie `spacing` apart around `frequency`.

        `order` is that of the highest harmonic or product. A nearby response as `start` saves time.
        """
        chuck = self._chuck(temperature)
        _require_numbers([vgs, vds])
        frequencies: tuple[float, ...] = (float(frequency),)
        if spacing is not None:
            frequencies = (frequency - spacing / 2, frequency + spacing / 2)
        if order is None:
            order = _ORDERS[len(frequencies)]
        tones = Tones(frequencies, order)
        if not callable(source):
            source = by_harmonic(frequency, source)
        if not callable(load):
            load = by_harmonic(frequency, load)
        network = self.network(chuck)
        nearby = start.solution if start else None
        solution = balance(network, (vgs, vds), tones, p_available, source, load, start=nearby)
        doubts = _warn(self._doubts(solution, chuck))
        return Response(p_available, float(chuck + solution.rest[RISE]), doubts, network, solution)

    def sweep(self, p_available: Iterable[float], **conditions: Any) -> list[Response]:
        """Call `drive` with each available power in turn, and with the same `conditions`."""
        responses: list[Response] = []
        last = None
        for power in p_available:
            last = self.drive(power, **conditions, start=last)
            responses.append(last)
        return responses

    def scaled(
        self, geometry: Geometry | str, rules: Mapping[str, Rule] | None = None, rth: float | None = None
    ) -> "LargeSignalModel":
        """Return the model of a device with other fingers of the same gate length, as in `model.scaled("8x075")`.

        Currents grow with the width. The other elements and Rth follow the model's `scaling`, and where that is silent
        they scale ideally. `rules`, which start from the model's own size, and `rth` take the place of that.
        """
        if isinstance(geometry, str):
            geometry = read_geometry(geometry)
        own = self.geometry
        if own is None:
            raise InputError("this model does not know its own geometry; extract it from a folder named as 4x050 is")
        if geometry.gate_length and not isclose(geometry.gate_length, own.gate_length or 0.0):
            raise InputError("a large-signal model holds for its own gate length only; extract one at the other")
        if rth is not None and not (isfinite(rth) and rth >= 0):
            raise InputError("Rth must be a number of K/W, zero or above")
        scaling = self.scaling or Scaling()
        if rules is not None:
            scaling = Scaling(dict(rules), rth_offset=scaling.rth_offset)
        factors = scaling.factors(geometry.fingers, geometry.unit_width, own)
        factor = {name: float(value) for name, value in factors.items()}
        wider = factor["width"]
        if rth is None:
            rth = self.heating.Rth * factor["Rth"]
        lag_factors = {name: factor[name] for name in ("tau", "tau_gs", "tau_gd", "Cds", "Rsub")}
        charges = Charges(
            gate_source=_scaled_ramp(self.charges.gate_source, factor["Cgs"]),
            gate_drain=_scaled_ramp(self.charges.gate_drain, factor["Cgd"]),
            gate=_scaled_table(self.charges.gate, wider),
            drain=_scaled_table(self.charges.drain, wider),
        )
        return replace(
            self,
            channel=_times(self.channel, {"unit": wider}),
            junctions=_times(self.junctions, dict.fromkeys(("saturation_current", "ceiling", "Ggs", "Ggd"), wider)),
            charges=charges,
            lags=_times(self.lags, lag_factors),
            heating=replace(self.heating, Rth=rth),
            extrinsic={name: value * factor[name] for name, value in self.extrinsic.items()},
            geometry=replace(geometry, gate_length=own.gate_length),
            breakdown=tuple(_times(path, {"current": wider}) for path in self.breakdown),
            noise=self.noise and self.noise.scaled(wider, factor["Ri"], factor["Rj"]),
            provenance={"scaled_from": str(own), **self.provenance},
        )

    def core(self, chuck: Any) -> Core:
        access = self.extrinsic["Rs"] + self.extrinsic["Rd"]
        parts = (self.channel, self.junctions, self.charges, self.lags, self.heating)
        return Core(self.sign, *parts, access, chuck, self.traps, self.breakdown)

    def network(self, chuck: float) -> Network:
        return Network(self.core(chuck), self.extrinsic, self.topology)

    @np.errstate(all="ignore")
    def rest(self, vgs: ArrayLike, vds: ArrayLike, chuck: ArrayLike) -> Real:
        """Return the core's nodes at DC, shaped (node, ...), for arrays of the voltages at the terminals.

        Newton's method takes all the biases at once. Any that it does not solve are then solved one by one.
        """
        given = np.array(np.broadcast_arrays(vgs, vds, chuck), float)
        _require_numbers(given)
        outer = given.reshape(3, -1)
        resistance = dc_resistance(self.extrinsic, self.topology)

        # The rows of x are the inner Vgs, the inner Vds, and the rise in units of 100 K.
        def error(x: Real, biases: Any) -> Real:
            gate, drain, rise = self.core(outer[2, biases]).currents(x[0], x[1], x[0], 100 * x[2])
            return np.vstack([x[:2] + resistance @ [gate, drain] - outer[:2, biases], x[2] - rise / 100])

        x = outer.copy()
        x[2] = 0.0
        unsolved = np.arange(outer.shape[1])
        for _ in range(40):
            now = error(x[:, unsolved], unsolved)
            is_solved = np.abs(now).max(axis=0) < 1e-11
            unsolved = unsolved[~is_solved]
            if not len(unsolved):
                break
            now = now[:, ~is_solved]
            at = x[:, unsolved]
            slopes = np.array([error(at + 1e-7 * nudge[:, None], unsolved) - now for nudge in np.eye(3)]).T / 1e-7
            step = -np.linalg.solve(slopes, now.T[..., None])[..., 0].T
            for _ in range(12):  # halve each step until it helps
                helps = np.sum(error(at + step, unsolved) ** 2, axis=0) < np.sum(now**2, axis=0)
                if helps.all():
                    break
                step[:, ~helps] /= 2
            x[:, unsolved] = at + step
        held = self.core(outer[2]).stresses(x[0], x[1])
        nodes = np.vstack([at_rest(x[0], x[1], 100 * x[2]), *held])
        for i in unsolved:
            nodes[:, i] = operating_point(self.network(outer[2, i]), outer[0, i], outer[1, i]).rest
        return nodes.reshape(len(nodes), *given.shape[1:])

    def _chuck(self, temperature: Any) -> Any:
        if temperature is None:
            return self.temperature
        if not np.all(np.isfinite(temperature) & (np.asarray(temperature) > 0)):
            raise InputError("the chuck's temperature must be in kelvin, above zero")
        return np.asarray(temperature, float)[()]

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
    """Return the matrix from the DC currents into gate and drain to the voltages that the shell drops."""
    return np.asarray(sum(z[0].real for shunt, z in fet.layers(np.zeros(1), extrinsic, topology) if not shunt))


def _times(part: Any, factors: Mapping[str, float]) -> Any:
    """Return a copy of a dataclass, with these fields multiplied."""
    return replace(part, **{name: getattr(part, name) * factor for name, factor in factors.items()})


def _scaled_ramp(ramp: Ramp, factor: float) -> Ramp:
    return Ramp(ramp.knots, tuple(factor * slope for slope in ramp.slopes))


def _scaled_table(table: Surface, factor: float) -> Surface:
    return Surface.over(table.x, table.y, factor * np.array(table.values))


def _require_numbers(voltages: ArrayLike) -> None:
    if not np.all(np.isfinite(voltages)):
        raise InputError("Vgs and Vds must be finite numbers of volts")


def _warn(doubts: list[str]) -> list[str]:
    for doubt in doubts:
        warnings.warn(doubt, ValidityWarning, stacklevel=3)
    return doubts

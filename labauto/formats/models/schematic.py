"""A large-signal model as a circuit, which the writers of SPICE and of Verilog-A only have to spell.

Its formulas come from the model's own code, which is given a `Formula` wherever it usually gets an array.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from labauto.circuits.large_signal.core import DRAIN, GATE, LAGGED_VGD, LAGGED_VGS, Core, Inside
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.scaling import Scaling
from labauto.circuits.large_signal.splines import Ramp, Surface

from .formula import Formula, ramp, surface
from .netlist import AMBIENT, Check, Netlist, Parameter, Value, voltage

PARAMETERS = (
    Parameter("selfheat", 1.0, "[0:inf)", "multiplies Rth, so 0 switches self-heating off"),
    Parameter("dtemp", 0.0, "(-inf:inf)", "kelvin that are added to the ambient temperature"),
    Parameter("tau_max", 1e3, "(0:inf)", "seconds; shortens slower thermal and trap time constants, to settle sooner"),
)
_SELFHEAT, _DTEMP, _TAU_MAX = (Formula(parameter.name) for parameter in PARAMETERS)
THERMAL_PIN = "t"
_LAGGED = {LAGGED_VGS: "lagged_vgs", LAGGED_VGD: "lagged_vgd"}


class Schematic(Netlist):
    """The shell and the core of a large-signal model. If the model knows its geometry, `nf` and `wu` are parameters.

    The voltage of a `thermal_pin` adds to the chuck's temperature, and the watts that the device dissipates flow out of
    it as amperes.
    """

    def __init__(self, model: LargeSignalModel, thermal_pin: bool = False) -> None:
        super().__init__(PARAMETERS)
        self._model = model
        self._factors = self._size_factors()
        extrinsic = {name: self._sized(name, value) for name, value in model.extrinsic.items()}
        self.inner, self.warnings = self._shell(extrinsic, model.topology)
        g, d, s = self.inner
        lags = model.lags
        if lags.Cds:
            behind_rsub = self._series("Rsub", s, self._sized("Rsub", lags.Rsub))
            self._add("Cds", d, behind_rsub, self._sized("Cds", lags.Cds))

        # The core stays at the model's own size. Its currents, and its power, are multiplied by the width's factor.
        chuck = AMBIENT + _DTEMP
        if thermal_pin:
            self.pins.append(THERMAL_PIN)
            chuck = chuck + voltage(THERMAL_PIN)
        access = self._sized("width", extrinsic["Rs"] + extrinsic["Rd"])
        core = replace(self._traced(model.core(chuck)), access=access)

        vgs = voltage(g, s)
        vds = voltage(d, s)
        lagged_vgs = self._lag(_LAGGED[LAGGED_VGS], vgs, self._sized("tau_gs", lags.tau_gs))
        lagged_vgd = self._lag(_LAGGED[LAGGED_VGD], voltage(g, d), self._sized("tau_gd", lags.tau_gd))
        control = self._control(lagged_vgs, vds)
        rise = sum(map(voltage, self._heat_nodes()))
        inside = core.inside(vgs, vds, control, rise, self._traps(core, control, vds))
        self.readings = {"tchannel": chuck + rise}

        gate_current, drain_current = core.into_terminals(inside)
        gate_charge, drain_charge = self._charges(core, lagged_vgs, lagged_vgd)
        self.flows["g"] = (g, s, self._sized("width", gate_current), gate_charge)
        self.flows["d"] = (d, s, self._sized("width", drain_current), drain_charge)
        self._heat(self._sized("width", inside.power), thermal_pin)
        self._noises(core, inside)

    def _size_factors(self) -> dict[str, Value]:
        """Add the parameters of size, and return how each element follows them."""
        own = self._model.geometry
        if own is None:
            return {}
        self.parameters += [
            Parameter("nf", own.fingers, "(0:inf)", "the number of fingers"),
            Parameter("wu", own.unit_width, "(0:inf)", "the width of one finger, in metres"),
        ]
        scaling = self._model.scaling or Scaling()
        nf: Value = Formula("nf")
        wu: Value = Formula("wu")
        fingers = [size.fingers for size in (own, *scaling.measured)]
        widths = [size.unit_width for size in (own, *scaling.measured)]
        by_fingers = np.maximum(min(fingers) / nf, nf / max(fingers))
        by_width = np.maximum(min(widths) / wu, wu / max(widths))
        excess = np.maximum(by_fingers, by_width) - 1.001
        self.checks.append(Check("size_was_not_measured", excess, "nf or wu lies outside the sizes that were measured"))
        return scaling.factors(nf, wu, own)

    def _sized(self, name: str, value: Value) -> Value:
        """Return a value of the model's own size, times the factor of that name."""
        factor = self._factors.get(name, 1.0)
        if not value:
            return value
        return self._variable(f"by_{name}", factor) * value

    def _control(self, vgs: Formula, vds: Formula) -> Value:
        """What `Lags.admittance` makes of the lagged Vgs. Two equal lags in a loop have the all-pass's poles."""
        lags = self._model.lags
        if lags.tau:
            third = self._sized("tau", lags.tau / 3)
            first = self._lag("delay1", vgs + (vgs - voltage("delay2")) / 3, third)
            vgs = vgs - 3 * (first - self._lag("delay2", first, third))
        if lags.tau_trap and (lags.rf_gate or lags.rf_drain):
            added = lags.rf_gate * vgs + lags.rf_drain * vds
            vgs = vgs + added - self._lag("trap", added, _slow(lags.tau_trap))
        return self._variable("control", vgs)

    def _traps(self, core: Core, control: Formula, vds: Formula) -> list[Formula]:
        """Add a node for each trap, and return the voltages that they hold. `tau_max` keeps the ratio of its times."""
        held = []
        for number, (trap, stress) in enumerate(zip(core.traps, core.stresses(control, vds), strict=True), 1):
            node = f"{trap.terminal}_trap{number}"
            held.append(self._lag(node, stress + trap.haste(stress - voltage(node)), _slow(trap.tau)))
        return held

    def _heat_nodes(self) -> list[str]:
        heating = self._model.heating
        if not heating.Rth:
            return []
        return [f"heat{number}" for number, _ in enumerate(heating.network.taus, 1)]

    def _heat(self, power: Formula, thermal_pin: bool) -> None:
        heating = self._model.heating
        for node, share, tau in zip(self._heat_nodes(), heating.network.shares, heating.network.taus, strict=False):
            self._lag(node, _SELFHEAT * self._sized("Rth", share * heating.Rth) * power, _slow(tau))
        if thermal_pin:
            self.flows[THERMAL_PIN] = (THERMAL_PIN, "0", -power, Formula.of(0))

    def _charges(self, core: Core, vgs: Formula, vgd: Formula) -> list[Formula]:
        """With no charge at no voltage, a transient that starts from nothing starts without a jolt."""
        sized = {}
        factor_names = {"gate_source": "Cgs", "gate_drain": "Cgd", "gate": "width", "drain": "width"}
        for name, factor_name in factor_names.items():
            sized[name] = partial(self._charge, name, factor_name)
        return list(replace(core, charges=replace(core.charges, **sized)).stored(vgs, vgd))  # type: ignore[arg-type]

    def _charge(self, name: str, factor_name: str, *voltages: Formula) -> Value:
        table = getattr(self._model.charges, name)
        at_no_voltage = float(table(*np.zeros(len(voltages))))
        return self._sized(factor_name, self._spline(f"q_{name}", table, *voltages) - at_no_voltage)

    def _noises(self, core: Core, inside: Inside) -> None:
        noise = self._model.noise
        if noise is None:
            return
        g, d, s = self.inner
        nodes = {GATE: g, DRAIN: d, None: s}
        traced = replace(noise, excess=partial(self._look_up, "excess", noise.excess))  # type: ignore[arg-type]
        for source in traced.sources(core, inside):
            if source.node in _LAGGED:
                self._noise(source.name, _LAGGED[source.node], "0", self._sized(source.name, source.density))
            else:
                ends = (nodes[source.node], nodes[source.other])
                density = self._sized("width", source.density)
                self._noise(source.name, *ends, density, exponent=source.exponent, corner=source.corner)

    def _traced(self, core: Core) -> Core:
        """Return the same core, with a channel that takes formulas and works out each of its parts only once."""
        tables = {name: table for name, table in vars(core.channel).items() if isinstance(table, Surface)}
        look_ups: dict[str, Any] = {name: partial(self._look_up, name, table) for name, table in tables.items()}
        return replace(core, channel=_NamedChannel(replace(core.channel, **look_ups), self))  # type: ignore[arg-type]

    def _look_up(self, name: str, table: Surface, *voltages: Formula) -> Value:
        return self._variable(name, self._spline(name, table, *voltages))

    def _spline(self, name: str, table: Surface | Ramp, *voltages: Formula) -> Formula:
        x = self._variable(f"{name}_x", voltages[0])
        if isinstance(table, Ramp):
            return ramp(table, x)
        if len(voltages) == 1:
            return surface(table, x, Formula.of(0))
        return surface(table, x, self._variable(f"{name}_y", voltages[1]))


class _NamedChannel:
    """A channel whose current becomes a variable of the netlist, since many formulas use it."""

    def __init__(self, channel: Any, netlist: Schematic) -> None:
        self._channel = channel
        self._netlist = netlist
        self.unit = channel.unit
        self.open_conductance = channel.open_conductance

    def __call__(self, *voltages: Formula) -> Value:
        return self._netlist._variable("channel", self._channel(*voltages))


def _slow(tau: float) -> Formula:
    return Formula(f"min({tau:.12e}, {_TAU_MAX.text})")

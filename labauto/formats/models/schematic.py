"""A large-signal model as a circuit, which the writers of SPICE and of Verilog-A only have to spell."""

from dataclasses import replace
from functools import partial
from typing import Any

from labauto.circuits.large_signal.core import Core, Lags
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.splines import Ramp, Surface

from .formula import Formula, ramp, surface
from .netlist import AMBIENT, Netlist, Parameter, voltage

PARAMETERS = (
    Parameter("selfheat", 1.0, "[0:inf)", "multiplies Rth, so 0 switches self-heating off"),
    Parameter("dtemp", 0.0, "(-inf:inf)", "kelvin that are added to the ambient temperature"),
    Parameter("tau_max", 1e3, "(0:inf)", "seconds; shortens slower thermal and trap time constants, to settle sooner"),
)
_SELFHEAT, _DTEMP, _TAU_MAX = (Formula(parameter.name) for parameter in PARAMETERS)


class Schematic(Netlist):
    """The shell and the core of a large-signal model."""

    def __init__(self, model: LargeSignalModel) -> None:
        super().__init__(PARAMETERS)
        self.inner, self.warnings = self._shell(model.extrinsic, model.topology)
        (g, d, s), lags, core = self.inner, model.lags, self._traced(model.core(AMBIENT + _DTEMP))
        if lags.Cds:
            self._add("Cds", d, self._series("Rsub", s, lags.Rsub), lags.Cds)
        vgs, vds = voltage(g, s), voltage(d, s)
        lagged = self._lag("lagged_vgs", vgs, lags.tau_gs), self._lag("lagged_vgd", voltage(g, d), lags.tau_gd)
        heat = model.heating.network
        sections = {f"heat{i}": section for i, section in enumerate(zip(heat.shares, heat.taus, strict=True), 1)}
        rise = sum(map(voltage, sections)) if model.heating.Rth else 0.0
        gate, drain, steady_rise = core.currents(vgs, vds, self._control(lagged[0], vds, lags), rise)
        for node, (share, tau) in sections.items() if model.heating.Rth else ():
            self._lag(node, share * _SELFHEAT * steady_rise, _slow(tau))
        self.readings = {"tchannel": core.chuck + rise}
        # With no charge at no voltage, a transient that starts from nothing starts without a jolt.
        charges = (q - float(q0) for q, q0 in zip(core.stored(*lagged), model.core(0).stored(0.0, 0.0), strict=True))
        self.flows = {
            pin: (node, s, current, charge)
            for pin, node, current, charge in zip("gd", (g, d), (gate, drain), charges, strict=True)
        }

    def _control(self, vgs: Formula, vds: Formula, lags: Lags) -> Formula:
        """What `Lags.admittance` makes of the lagged Vgs. Two equal lags in a loop have the all-pass's poles."""
        if lags.tau:
            first = self._lag("delay1", vgs + (vgs - voltage("delay2")) / 3, lags.tau / 3)
            vgs = vgs - 3 * (first - self._lag("delay2", first, lags.tau / 3))
        if lags.tau_trap and (lags.rf_gate or lags.rf_drain):
            added = lags.rf_gate * vgs + lags.rf_drain * vds
            vgs = vgs + added - self._lag("trap", added, _slow(lags.tau_trap))
        return self._variable("control", vgs)

    def _traced(self, core: Core) -> Core:
        """The same core, for formulas in the place of arrays."""
        channel = self._with_formulas(core.channel, "")

        def named(*voltages: Formula) -> Formula:
            return self._variable("channel", channel(*voltages))

        return replace(core, channel=named, charges=self._with_formulas(core.charges, "q_"))  # type: ignore[arg-type]

    def _with_formulas(self, part: Any, prefix: str) -> Any:
        tables = {name: table for name, table in vars(part).items() if isinstance(table, Surface | Ramp)}
        return replace(part, **{name: partial(self._look_up, prefix + name, table) for name, table in tables.items()})

    def _look_up(self, name: str, table: Surface | Ramp, *voltages: Formula) -> Formula:
        x, *y = (self._variable(f"{name}_{axis}", v) for axis, v in zip("xy", voltages, strict=False))
        found = ramp(table, x) if isinstance(table, Ramp) else surface(table, x, y[0] if y else Formula.of(0))
        return found if name.startswith("q_") else self._variable(name, found)


def _slow(tau: float) -> Formula:
    return Formula(f"min({tau:.12e}, {_TAU_MAX.text})")

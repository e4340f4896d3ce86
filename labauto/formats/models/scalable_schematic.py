"""A whole linear model as a netlist, with its size, its bias and its place in the process as parameters."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from math import floor, isfinite, log, log10, pi, sqrt
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_model import Family, FetModel
from labauto.circuits.noise_fet import SOURCES
from labauto.errors import InputError

from .bias_table import Bias, BiasTable
from .formula import Formula, above_zero, piecewise
from .linear_schematic import LinearSchematic
from .netlist import AMBIENT, Check, Parameter, Value

ROOM = 10.0
"""By how many kelvin the simulator may be off unremarked: its own 27 °C and noise's 290 K are both the room's."""
READINGS = {
    "op_vgs": "Vgs in V",
    "op_ids": "the drain current in A",
    "op_gm": "the intrinsic gm in S",
    "op_ft": "the intrinsic fT in GHz",
}
"""The nodes whose voltage tells of the operating point."""

_NF: Value = Formula("nf")
_WU: Value = Formula("wu")
_LG: Value = Formula("lg")
_VGS: Value = Formula("vgs")
_VDS: Value = Formula("vds")
_JD: Value = Formula("jd")
_IDS: Value = Formula("ids")
_PADS: Value = Formula("pads")
_CORNER: Value = Formula("corner")
_MC: Value = Formula("mc")
_TYPICAL: Value = Formula("typical")
_PRIMES = [2179, 2927, 1237, 683, 2089, 607, 1997, 541, 1783, 163, 263, 883]
_PRIMES += [829, 43, 37, 601, 1993, 673, 1021, 379, 613, 1321, 281, 2017]
"""One for each mode. Of those below 3000, each is the least correlated with those before it, over 30 to 4000 dies."""
_ANY = "(-inf:inf)"
_NOT_NEGATIVE = "[0:inf)"
_UNKNOWN = "not known for this model, so it is ignored"
_THE_SAME_AT_EVERY_BIAS = ("Ta", "FFE", "fc")
_OF_THE_BIAS = [name for name in SOURCES if name not in _THE_SAME_AT_EVERY_BIAS]


class ScalableSchematic(LinearSchematic):
    """It takes the steps of `FetModel.at`, with formulas in the place of numbers."""

    def __init__(self, model: FetModel) -> None:
        super().__init__(_parameters(model))
        self._model = model
        self._temperature = AMBIENT if model.temperature_law else None
        self._change = self._die_at_temperature()
        usual = model.at(geometry=model.families[0].geometry)
        self._typical = {"vgs": usual.vgs, "ids": usual.ids} | usual.extrinsic | usual.intrinsic | usual.noise

        rows = [self._family(family, number) for number, family in enumerate(model.families)]
        values = {}
        for name in rows[0]:
            if all(name in row for row in rows):
                values[name] = self._between_lengths(name, [row[name] for row in rows])
        values |= {name: usual.noise[name] for name in _THE_SAME_AT_EVERY_BIAS if name in usual.noise}
        if model.has_noise and model.temperature_law:
            values["Ta"] = AMBIENT
        for name in fet.PADS:
            if values[name]:
                values[name] = values[name] * _PADS
        self._circuit(values, model.topology, 2 * pi * model.band[1] * usual.intrinsic["tau"])
        self._add_readings(values)
        self._check_what_is_ignored()
        self._check_temperature()

    def _die_at_temperature(self) -> dict[str, Value]:
        """The change from the model's tables. Its part from the temperature is no variable, since checks take none."""
        model = self._model
        z = []
        if model.process:
            slow, fast = (model.process.corners.get(name, ()) for name in ("slow", "fast"))
            for k, drawn in enumerate(monte_carlo_die(_MC, len(model.process.modes))):
                weight = Formula(f"z{k + 1}") + drawn
                if slow and fast:
                    weight = weight + fast[k] * np.maximum(_CORNER, 0.0) + slow[k] * np.maximum(-_CORNER, 0.0)
                z.append(self._variable(f"mode{k + 1}", weight))
        of_die = model.change(None, z, _TYPICAL)
        of_temperature = model.change(self._temperature, (), 0.0)
        return {name: self._variable(f"die_{name}", of_die[name]) + of_temperature[name] for name in of_die}

    def _family(self, family: Family, number: int) -> dict[str, Value]:
        """The elements and the noise sources of one gate length, at the wanted size."""
        prefix = f"l{number + 1}_" * (len(self._model.families) > 1)
        current = _IDS
        if family.geometry:
            density = above_zero(_IDS, _IDS / (_NF * _WU), _JD)
            current = self._variable(f"{prefix}reference_ids", density * family.geometry.width)
        by_current = _IDS + _JD if family.geometry else _IDS
        bias = Bias(_VGS - self._change["vth"], current / np.exp(self._change["ids"]), by_current, _VDS)
        named_bias = bias._replace(
            vgs=self._variable("table_vgs", bias.vgs), ids=self._variable(f"{prefix}table_ma", 1e3 * bias.ids) / 1e3
        )

        table: dict[str, Value] = dict(family.extrinsic)
        elements = BiasTable(family.points)
        table |= elements.look_up(("vgs", "ids", *fet.INTRINSIC), named_bias, partial(self._prefixed, prefix))
        self._check(family, "bias_is_outside_the_measured_range", elements.excess(bias))
        if family.noise:
            noise = BiasTable(family.noise)
            table |= noise.look_up(_OF_THE_BIAS, named_bias, partial(self._prefixed, f"{prefix}source_"))
            self._check(family, "bias_is_outside_the_range_of_the_noise_data", noise.excess(bias))
        if family.geometry:
            sizes = [family.geometry, *family.measured]
            self._check(family, "nf_is_outside_the_measured_range", _outside(_NF, [each.fingers for each in sizes]))
            self._check(family, "wu_is_outside_the_measured_range", _outside(_WU, [each.unit_width for each in sizes]))
        values = family.scaled(table, _NF, _WU, self._change, self._temperature)
        return {name: self._named(name, value, prefix) for name, value in sorted(values.items())}

    def _between_lengths(self, name: str, values: Sequence[Value]) -> Value:
        """Elements follow a power law in the gate length, unless one of them is zero."""
        lengths = self._lengths
        if len(values) == 1 or not any(values):
            return values[0]
        pieces = []
        for k in range(len(values) - 1):
            short: Value = Formula.of(values[k])
            long: Value = Formula.of(values[k + 1])
            share = self._variable(f"length_part_{k}", np.log(_LG / lengths[k]) / log(lengths[k + 1] / lengths[k]))
            piece = short + (long - short) * share
            if name in fet.UNITS:
                piece = np.maximum(piece, 0.0)
            if name in fet.UNITS and short and long:
                unit = _unit(self._typical[name])
                low, high = (np.maximum(each / unit, 1e-12) for each in (short, long))
                piece = above_zero(np.minimum(short, long) / unit - 1e-12, unit * low * (high / low) ** share, piece)
            pieces.append(piece)
        return self._named(name, piecewise(_LG, lengths[1:-1], pieces))

    @property
    def _lengths(self) -> list[float]:
        return [family.gate_length or 0.0 for family in self._model.families]

    def _prefixed(self, prefix: str, name: str, value: Value) -> Value:
        return self._variable(prefix + name, value)

    def _named(self, name: str, value: Value, prefix: str = "") -> Value:
        """Keep an element in a variable, in a unit that makes it near 1."""
        if not value:
            return 0.0
        unit = _unit(self._typical.get(name, 1.0))
        return unit * self._variable(f"{prefix}{name}_value", value / unit)

    def _add_readings(self, values: Mapping[str, Value]) -> None:
        found = {f"op_{name}": values[name] for name in ("vgs", "ids", "gm") if name in values}
        found["op_ft"] = values["gm"] / np.maximum(2e9 * pi * (values["Cgs"] + values["Cgd"]), 1e-9)
        self.readings = {name: Formula.of(value) for name, value in found.items()}

    def _check(self, family: Family | None, name: str, excess: Value) -> None:
        """Checks of one name are joined. That of a family counts only at the gate lengths that it has a share in."""
        if isinstance(excess, float):  # no parameter has a say
            return
        lengths = self._lengths
        if family and len(lengths) > 1:
            k = self._model.families.index(family)
            if k > 0:
                excess = np.minimum(excess, _LG / lengths[k - 1] - 1.001)
            if k < len(lengths) - 1:
                excess = np.minimum(excess, 0.999 - _LG / lengths[k + 1])
        same: list[Value] = [check.excess for check in self.checks if check.name == name]
        self.checks = [check for check in self.checks if check.name != name]
        self.checks.append(Check(name, reduce(np.maximum, same, excess), name.replace("_", " ")))

    def _check_what_is_ignored(self) -> None:
        """A simulator would take a parameter that does nothing without a word."""
        for parameter in self.parameters:
            given: Value = Formula(parameter.name)
            if is_ignored(parameter):
                self._check(None, f"{parameter.name}_is_ignored_by_this_model", np.abs(given))
            elif parameter.allowed == _NOT_NEGATIVE:  # Verilog-A refuses it by itself, and ngspice does not
                self._check(None, f"{parameter.name}_must_not_be_negative", 0.0 - given)
        if len(self._lengths) > 1:
            self._check(None, "lg_is_outside_the_measured_range", _outside(_LG, self._lengths))

    def _check_temperature(self) -> None:
        law = self._model.temperature_law
        measured = law.measured if law else [self._model.measured_at]
        self._check(None, "temperature_is_outside_the_measured_range", _outside(AMBIENT, measured, ROOM))
        if law and self._model.has_noise:
            measured = law.noise_measured or [self._model.measured_at]
            self._check(None, "temperature_is_outside_the_range_of_the_noise_data", _outside(AMBIENT, measured, ROOM))


def monte_carlo_die(number: Value, modes: int) -> list[Value]:
    """Return the weight of each mode for the die of this number: normal, independent, and zero for the number 0.

    They depend on the number alone, so all transistors with one number are of one die, in any simulator. The fractional
    part of number·√p, for a prime p, fills the interval from 0 to 1 more evenly than chance does. Tukey's lambda
    distribution makes it normal, to 1 % within three standard deviations (Joiner and Rosenblatt, 1971).
    """
    if modes > len(_PRIMES):
        raise InputError(f"a process with {modes} modes cannot be written; it may have {len(_PRIMES)}")
    weights = []
    for prime in _PRIMES[:modes]:
        turns = number * round(sqrt(prime) % 1, 12)
        uniform = np.maximum(turns - np.floor(turns), 1e-12)
        weights.append(np.minimum(number, 1.0) * 4.91 * (uniform**0.14 - (1 - uniform) ** 0.14))
    return weights


def is_ignored(parameter: Parameter) -> bool:
    """Whether the model lacks the data for this parameter."""
    return parameter.meaning.endswith(_UNKNOWN)


def _parameters(model: FetModel) -> list[Parameter]:
    """Every kit has the same ones, so that a circuit runs with any. By default it is as `FetModel.at` is."""
    family = model.families[0]
    size = family.geometry
    usual = model.at(geometry=size)
    table = BiasTable(family.points)
    default_ids = 0.0 if table.knows_vgs or not table.knows_ids else abs(usual.ids)

    def parameter(name: str, is_known: object, default: float, allowed: str, meaning: str) -> Parameter:
        if not is_known:
            return Parameter(name, 0.0, _ANY, f"{meaning}; {_UNKNOWN}")
        return Parameter(name, float(f"{default:.9g}"), allowed, meaning)

    default_jd = default_ids / size.width if size else 0.0
    found = [
        parameter("nf", size, size.fingers if size else 0, "(0:inf)", "the number of fingers"),
        parameter("wu", size, size.unit_width if size else 0, "(0:inf)", "the width of one finger, in metres"),
        parameter("vgs", table.knows_vgs, round(usual.vgs, 4), _ANY, "the gate's bias, in volts"),
        parameter("vds", table.knows_vds, round(usual.vds, 3), _ANY, "the drain's bias, in volts"),
        parameter("jd", size and table.knows_ids, default_jd, _NOT_NEGATIVE, "if not 0, in place of vgs: mA/mm"),
        parameter("ids", table.knows_ids, 0 if size else default_ids, _NOT_NEGATIVE, "if not 0, in place of both: A"),
        parameter("corner", model.process, 0, _ANY, "-1 is slow, 0 typical and 1 fast"),
        parameter("mc", model.process, 0, "[0:100000]", "if not 0, the number of a Monte Carlo die: 1, 2, 3 and so on"),
        parameter("pads", True, 1, _NOT_NEGATIVE, "1 with the pads' capacitances Cpg, Cpd and Cpgd, and 0 without"),
    ]
    if len(model.families) > 1:
        found.insert(2, Parameter("lg", family.gate_length or 0.0, "(0:inf)", "the gate length, in metres"))
    if model.process:
        found.append(Parameter("typical", 1.0, _ANY, "1 is the mean of the dies, and 0 the die that was modelled"))
        for k in range(1, len(model.process.modes) + 1):
            found.append(Parameter(f"z{k}", 0.0, _ANY, f"standard deviations of the process's mode {k}"))
    return found


def _outside(x: Value, known: Sequence[float], slack: float = 0.0) -> Value:
    return np.maximum(0.999 * min(known) - slack - x, x - (1.001 * max(known) + slack))


def _unit(typical: Any) -> float:
    if not (typical and isfinite(typical)):
        return 1.0
    return float(10.0 ** floor(log10(abs(typical))))

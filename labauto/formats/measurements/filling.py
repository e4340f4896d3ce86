"""Filling in what a file does not say, from the user's options and from the file's name.

A file's own statement counts first, then the option, then the name. With `overrule`, the option counts first.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import isnan
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from labauto.device import QUANTITIES
from labauto.errors import InputError
from labauto.formats.given import Given
from labauto.formats.understanding import Understanding
from labauto.readings import AMBIENT, KIND, Measurement, stretches
from labauto.readings.packed import bias_column, count_points
from labauto.units import ZERO_CELSIUS

from .bias_notes import agreed, currents_in_name, stated_in_name, temperatures_in_name
from .names import device_in_name, size_named
from .points import is_transistor
from .variables import UNITLESS, Value

BY_NAME = "the file's name"
_SWEPT = 5
"""With so many values a voltage is swept, and no single number can overrule it."""
_COLD = 200.0
_CRYOGENS = (4.0, 4.2, 77.0)
"""A name's 10K or 100K may well be a resistor. These are the boiling points of helium and nitrogen."""


@dataclass
class Filling:
    """For one file. Each step changes `measurements`, and notes what it did in `understood`."""

    path: Path
    measurements: list[Measurement]
    given: Given
    understood: Understanding

    def filled_in(self) -> list[Measurement]:
        self._kind()
        if is_transistor(self.measurements[0].conditions):
            for quantity in ("vgs", "vds", "vbs", "ids"):
                self._bias(quantity)
        self._temperature()
        self._level_temperatures()
        self._device()
        return self.measurements

    def _kind(self) -> None:
        """The readers have seen to the kinds that change what the columns mean."""
        kind = self.given.kind
        own = self.measurements[0].conditions.get(KIND, "fet")
        has_arrays = any(m.trace or m.series for m in self.measurements)
        if kind is not None and (kind == own or kind in QUANTITIES or has_arrays):
            self._note(KIND, kind, "--kind")
            if kind != own:
                self._add({KIND: kind}, overrule=True)

    def _bias(self, quantity: str) -> None:
        """A name such as `Id-Vg_2` says nothing of a voltage that the file sweeps."""
        in_name = stated_in_name(self.path.stem) + currents_in_name(self.path.stem)
        named = [statement for statement in in_name if statement[0] == quantity]
        option = getattr(self.given, quantity, None)
        if option is None and not named:
            return
        column = bias_column(self.measurements, quantity)
        own = np.unique(column[~np.isnan(column)]).tolist()
        if option is not None and (not own or (self.given.overrule and len(own) < _SWEPT)):
            self._set_bias(quantity, option, f"--{quantity}")
        elif not own:
            self._set_bias(quantity, float(agreed(named, str(self.path))[quantity]), BY_NAME)
        elif len(own) == 1 and quantity != "ids":
            self._require_agreement([*named, (quantity, min(own))])

    def _require_agreement(self, statements: list[tuple[str, float]]) -> None:
        try:
            agreed(statements, str(self.path))
        except InputError as error:
            conflict = str(error).rpartition(";")[0]
            if count_points(self.measurements) == 1:
                raise InputError(f"{error}, or give --{statements[0][0]} with --overrule") from None
            self.understood.doubt(f"{conflict}; the second, which is the file's own, is taken")

    def _set_bias(self, quantity: str, value: float, source: str) -> None:
        def biased(m: Measurement) -> Measurement:
            fields: dict[str, Any] = {quantity: value}
            if not isnan(getattr(m.point, f"{quantity}_set", np.nan)):
                fields[f"{quantity}_set"] = value
            return replace(m, point=replace(m.point, **fields))

        self._change(biased)
        if quantity == "vbs":
            self._add({"vbs": value}, overrule=True)
        self._note(quantity, value, source)

    def _temperature(self) -> None:
        own = set(map(attrgetter("temperature"), self.measurements)) - {AMBIENT}
        option = self.given.temperature
        named = temperatures_in_name(self.path.stem)
        if option is not None and (not own or self.given.overrule):
            self._set_temperature(option, "--temperature")
        elif len(own) == len(named) == 1 and abs(min(own) - ZERO_CELSIUS - named[0]) < 1 and option is None:
            self._set_temperature(named[0], f"{BY_NAME}, which shows that the file's own number is in kelvin")
        elif own:
            said = named if option is None else [option]
            if said and not any(abs(a - b) < 1 for a in own for b in said):
                self._doubt(f"it states {min(own):g} K, which is taken, and not {_listed(said)}; see --overrule")
        elif len(named) == 1:
            self._set_temperature(named[0], BY_NAME)
            if named[0] < _COLD and named[0] not in _CRYOGENS:
                self._doubt(f"its name is taken to mean {named[0]:g} K; if that is no temperature, give --temperature")
        elif named:
            self._doubt(f"its name could mean {_listed(named)}, so neither is taken; write it as in _85C or _m40C")
        elif f"temperature{UNITLESS}" in self.measurements[0].conditions:
            self._doubt("its temperature could be in K or in °C, so it is not taken; add the unit")

    def _set_temperature(self, kelvin: float, source: str) -> None:
        self._change(lambda m: replace(m, temperature=kelvin))
        self._note("temperature", kelvin, source)

    def _level_temperatures(self) -> None:
        """Readings that scatter about one temperature get their median as the condition `temperature_set`."""
        distinct = np.array(sorted(set(map(attrgetter("temperature"), self.measurements))))
        asked: dict[float, float] = {}
        for level in np.split(distinct, np.flatnonzero(np.diff(distinct) > 0.5) + 1):
            if 0 < np.ptp(level) < 2:
                asked |= dict.fromkeys(level.tolist(), round(float(np.median(level)), 2))

        def levelled(m: Measurement) -> Measurement:
            if m.temperature not in asked:
                return m
            return replace(m, conditions={**m.conditions, "temperature_set": asked[m.temperature]})

        if asked:
            self._change(levelled)

    def _device(self) -> None:
        """Its name and its size. A module may hold several devices, so it names one only if nothing else does."""
        own = self.measurements[0].conditions
        named = size_named(self.path.stem)
        if "width" in own:
            named = {key: value for key, value in named.items() if key == "gate_length"}
        device = device_in_name(self.path.stem)
        if device:
            named["device"] = device
        for key, value in named.items():
            if key not in own:
                self._note(key, value, BY_NAME)
        if named.keys() - own.keys():
            self._add(named, overrule=False)
        if "module" in own:
            self._change(_named_as_its_module)

    def _add(self, conditions: Mapping[str, Value], overrule: bool) -> None:
        changed = []
        for alike in stretches(self.measurements):
            own = alike[0].conditions
            joined = {**own, **conditions} if overrule else {**conditions, **own}
            changed += [replace(m, conditions=joined) for m in alike]
        self.measurements = changed

    def _change(self, changed: Callable[[Measurement], Measurement]) -> None:
        self.measurements = list(map(changed, self.measurements))

    def _note(self, name: str, value: Value, source: str) -> None:
        """It takes the place of what the file said."""
        self.understood.conditions[:] = [each for each in self.understood.conditions if each.name != name]
        self.understood.condition(name, value, source)
        if source.startswith("--"):
            self.understood.used.add(source)

    def _doubt(self, text: str) -> None:
        self.understood.doubt(f"{self.path}: {text}")


def _named_as_its_module(m: Measurement) -> Measurement:
    """A table may have a column of modules, so each row has its own. A number is a name there, with all its digits."""
    module = m.conditions.get("module")
    if module is None or "device" in m.conditions:
        return m
    if isinstance(module, float):
        module = f"{module:.15g}"
    return replace(m, conditions={"device": module, **m.conditions})


def _listed(kelvins: list[float]) -> str:
    return " or ".join(f"{kelvin:g} K" for kelvin in kelvins)

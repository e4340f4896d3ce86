"""The thermal network of a large-signal model: as given, as the data show it, or none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite

from labauto.circuits.large_signal.core import Heating
from labauto.circuits.thermal import Network
from labauto.errors import ExtractionError
from labauto.extractions.thermal.methods.model import ThermalModel, thermal_model
from labauto.fitting.clusters import chuck_settings
from labauto.readings import Measurement
from labauto.readings.pulsed import Pulse, is_pulsed
from labauto.units import show

_USUAL = Network((1.0,), (10e-6,))
_ITS_OPTIONS = re.compile(r"(, or|;) give --\S+$")
"""The remedies that only `extract thermal` has."""


@dataclass(frozen=True)
class FirstHeating:
    """The heating before traps are known, and what the fit of the traps may change of it."""

    heating: Heating
    warnings: Sequence[str] = ()
    """Those of the thermal extraction."""
    may_fit_rth: bool = False
    may_fit_times: bool = False
    cth: float | None = None
    """As the user gave it."""
    one_chuck: bool = True
    has_pulses: bool = False

    def assumptions(self, heating: Heating) -> list[str]:
        """Say what is taken for granted in the `heating` that the model has in the end."""
        if not heating.Rth:
            kept = "isothermal" if self.one_chuck else "a function of the chuck's temperature alone"
            return [f"there is no Rth, so the model is {kept}: it keeps the heating of the DC curves; give --rth"]
        found = []
        if self.one_chuck:
            other = "pulsed and RF behaviour" if self.has_pulses else "RF behaviour, as traps also do"
            found.append(f"the chuck had one temperature, so the effect of heat comes from how DC differs from {other}")
        if heating.network is _USUAL:
            found.append(f"there is no Cth, so the thermal time constant is {show(_USUAL.taus[0], 's')}; give --cth")
        if heating != self.heating:
            found.append("the heating is fitted together with the traps, which `extract thermal` would take for heat")
        return found


def find_heating(measurements: Sequence[Measurement], rth: float | None, cth: float | None) -> FirstHeating:
    """Find the heating as the thermal extraction does. An `rth` or `cth` that is given replaces what that finds."""
    one_chuck = len(chuck_settings(m for m in measurements if not m.structure)) < 2
    pulses = [Pulse.of(m) for m in measurements if is_pulsed(m)]
    first = FirstHeating(
        Heating(),
        may_fit_rth=rth is None and not one_chuck,
        may_fit_times=any(pulse.is_transient for pulse in pulses),
        cth=cth,
        one_chuck=one_chuck,
        has_pulses=bool(pulses),
    )
    found = None
    if not one_chuck and rth != 0 and None in (rth, cth):
        try:
            found = thermal_model(measurements)
            warnings = [_ITS_OPTIONS.sub("", warning) for warning in found.warnings]
        except ExtractionError as error:
            warnings = str(error).splitlines()
        if rth is None:
            first = replace(first, warnings=[f"thermal: {warning}" for warning in warnings])
    if rth is None and found and isfinite(found.Rth) and found.Rth > 0:
        rth = found.Rth
    if rth and cth:
        return replace(first, heating=Heating(rth, Network((1.0,), (rth * cth,))))
    return replace(first, heating=Heating(rth or 0.0, _network(found) or _USUAL))


def _network(found: ThermalModel | None) -> Network | None:
    """Return the network of the method whose time constant is surest."""
    if found is None:
        return None
    methods = [m for m in (found.ac, found.transient) if m and m.sections and isfinite(m.tau_th)]
    if not methods:
        return None
    surest = min(methods, key=lambda m: m.uncertainty["tau_th"] / m.tau_th)
    sections = [section for section in surest.sections if section.share > 0]
    return Network(tuple(float(s.share) for s in sections), tuple(float(s.tau_th) for s in sections))

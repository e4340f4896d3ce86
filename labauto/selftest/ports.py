"""The checks of the network analyser's cables. They compare raw sweeps, so they need no calibration and change none."""

import logging

import numpy as np

from labauto.bench.outputs.output import Output
from labauto.bench.roles.vna import VnaSetup
from labauto.bench.vna import Vna
from labauto.circuits.twoport import Complex
from labauto.errors import InstrumentError

from . import faults
from .checklist import Checklist

PORT_OF = {"gate": 1, "drain": 2}
THRU_CHECK = "thru transmission"
MOST_POWER = 10.0  # dBm
_CLEARLY = 5.0
"""The factor by which a change must stand out from the noise, and from the change at the other port."""
_LEAST_CHANGE = 0.03
"""Of the open's reflection. The largest resistor changes it by 0.1."""

_log = logging.getLogger(__name__)


class Ports:
    """Make it with the probes in the air: it takes the sweeps with which the later ones are compared."""

    def __init__(self, output: Output) -> None:
        limit = min(MOST_POWER, output.options.max_power)
        found = output.driver.read_state().power
        power = None
        if found > limit:
            _log.warning("the VNA was at %g dBm; it is turned down to %g dBm, and left there", found, limit)
            power = limit
        self._vna = Vna(output, VnaSetup(power=power, allow_uncorrected=True), limit)
        self._vna.prepare(calibrated_later=True)
        self._open = self._sweep()
        self._noise = _size(self._sweep() - self._open)
        self._seen_at: dict[str, int | None] = {}
        """The port that saw a standard under each probe."""

    def look_at(self, probe: str) -> None:
        """With a resistor or a short under this probe alone, find the port whose reflection has changed."""
        change = np.diag(_size(self._sweep() - self._open))
        least = np.maximum(_CLEARLY * np.diag(self._noise), _LEAST_CHANGE * np.diag(_size(self._open)))
        most = int(np.argmax(change))
        is_clear = change[most] > least[most] and change[most] > _CLEARLY * change[1 - most]
        self._seen_at[probe] = most + 1 if is_clear else None

    def check_order(self, checklist: Checklist) -> None:
        are_exchanged = self._seen_at == {"gate": 2, "drain": 1}
        for probe, seen_at in self._seen_at.items():
            port = PORT_OF[probe]
            fault = None
            if are_exchanged:
                fault = faults.PORTS_EXCHANGED
            elif seen_at != port:
                fault = faults.PORT_LOST.of(port=port, role=probe)
            who = f"port {seen_at}" if seen_at else "no single port"
            checklist.note(f"VNA port {port}", f"{who} sees the standard under the {probe} probe", fault)

    def check_thru(self, checklist: Checklist) -> None:
        """In both directions, far more must pass than between the lifted probes."""
        passing = _size(self._sweep())
        floor = np.maximum(_size(self._open), 1e-9)
        rise = min(passing[1, 0] / floor[1, 0], passing[0, 1] / floor[0, 1])
        fault = None if rise > _CLEARLY else faults.THRU_RF
        decibels = 20 * np.log10(max(rise, 1e-9))
        checklist.note(THRU_CHECK, f"{decibels:.0f} dB more passes than with the probes in the air", fault)

    def _sweep(self) -> Complex:
        s = self._vna.measure_raw().s
        self._vna.shut_down()
        if np.isnan(s).all(axis=0).any():
            raise InstrumentError("the VNA's receivers overflow at every frequency; lower its power")
        return s


def _size(s: Complex) -> np.ndarray:
    """The median magnitude of each of the four, over frequency."""
    return np.asarray(np.nanmedian(np.abs(s), axis=0))

"""The noise of the circuit in `fet`, after Pospieszalski (1989): Ri is at Tg, Gds at Td, and all else at Ta.

The sources are a mapping from the names in `SOURCES` to SI values. One that is left out is zero.
"""

import numpy as np

from . import fet
from .noise import BOLTZMANN, CHARGE, NoisyTwoPort, thermal, transformed
from .twoport import Complex, Real, matrix

SOURCES = {
    "Ta": "K",
    "Tg": "K",
    "Td": "K",
    "shot_gs": "A",
    "shot_gd": "A",
    "flicker": "A²/Hz",
    "FFE": "",
    "burst": "A²/Hz",
    "fc": "Hz",
}
"""The currents of the two gate diodes make shot noise. Across the channel lie flicker/f^FFE and burst/(1 + (f/fc)²)."""
WITH_WIDTH = ("shot_gs", "shot_gd", "flicker", "burst")
"""Those that grow in proportion to the gate width, at one current density."""


def core_currents(frequency: Real, elements: fet.Elements, sources: fet.Elements) -> Complex:
    """Return CY of the core. The voltage across Cgs controls gm, so the noise of Ri reaches the drain too."""
    ta, tg, td, shot_gs, shot_gd, flicker, ffe, burst, fc = (sources.get(name, 0.0) for name in SOURCES)

    def only(*names: str) -> Complex:
        return fet.intrinsic_y(frequency, {name: elements.get(name, 0.0) for name in names})

    from_ri = only("Cgs", "Ri", "gm", "tau")  # its first column is what a volt in series with Ri drives
    currents = transformed(from_ri, matrix(tg * elements.get("Ri", 0.0), 0, 0, 0))
    currents = currents + thermal(only("Cgd", "Rj", "Cds", "Rsub", "Ggs", "Ggd"), ta)
    gs, gd = (2 * CHARGE * current / (4 * BOLTZMANN) for current in (shot_gs, shot_gd))
    slow = flicker / frequency**ffe
    if fc:
        slow = slow + burst / (1 + (frequency / fc) ** 2)
    channel = td * elements.get("Gds", 0.0) + slow / (4 * BOLTZMANN)
    return np.asarray(currents + matrix(gs + gd, -gd, -gd, gd + channel))


def noisy_fet(
    frequency: Real, elements: fet.Elements, sources: fet.Elements, topology: fet.Topology = fet.PLAIN
) -> NoisyTwoPort:
    """Compute the whole circuit. Its noise is linear in Tg and in Td."""
    core = NoisyTwoPort.from_admittance(
        fet.intrinsic_y(frequency, elements), core_currents(frequency, elements, sources)
    )
    return core.inside(fet.layers(frequency, elements, topology), sources.get("Ta", 0.0))

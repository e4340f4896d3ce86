"""The scope's channels and the sense resistor against the drain's SMU, by which all pulses are then corrected."""

from math import nan
from typing import Literal

from labauto import Point, Probes, Run, sequence
from labauto.bench.pulsed.guard import Pulses
from labauto.bench.pulsed.scope_calibration import Comparison
from labauto.bench.roles.scope import Oscilloscope

_GAIN = 2e-3
_MATCHING = 3e-4
"""What the pulsed crossings need, for an Rth within a few per cent."""


@sequence
def calibrate_scope(
    run: Run, probes: Probes, scope: Oscilloscope, *, polarity: Literal["n", "p", "both"] = "n"
) -> None:
    """Calibrate the oscilloscope and the sense resistor of the pulse bench against the drain's SMU.

    With the probes up, it tries each range at seven voltages, and then the sense resistor at seven currents.

    Args:
        polarity: The polarity of the devices that will be pulsed.
    """

    def log(c: Comparison) -> None:
        point = Point(nan, nan, ids=c.current, vds_smu=c.voltage)
        run.log(point, structure="pulse head", scale=c.scale, loaded=c.loaded, supply=c.supply, drain=c.drain)

    found = probes.calibrate_scope({"n": (1,), "p": (-1,), "both": (1, -1)}[polarity], log)
    gain = max(each.gain_uncertainty for each in found.ranges)
    matching = max(each.matching_uncertainty for each in found.ranges)
    run.result("Rsense", found.sense_resistance, "Ω", found.sense_uncertainty * found.sense_resistance)
    run.result("scope_gain_uncertainty", gain, "")
    run.result("scope_matching_uncertainty", matching, "")
    if max(gain, found.sense_uncertainty) > _GAIN or matching > _MATCHING:
        run.limit_reached(
            f"the scope is known to {gain:.2%}, its matching to {matching:.3%} and the sense resistor to "
            f"{found.sense_uncertainty:.2%}, where pulsed Rth needs 0.2 %, 0.03 % and 0.2 %; let it warm up, and "
            "run its own calibration"
        )


def recall_calibration(run: Run, pulses: Pulses) -> None:
    """Read the scope's calibration back from the database, which is the only place where a resumed campaign has it."""
    if pulses.is_calibrated:
        return
    comparisons = []
    for m in run.from_setup(calibrate_scope.name):
        scale, loaded, supply, drain = (float(m.conditions[name]) for name in ("scale", "loaded", "supply", "drain"))
        comparisons.append(Comparison(scale, bool(loaded), m.point.vds_smu, m.point.ids, supply, drain))
    if comparisons:
        pulses.use(comparisons)

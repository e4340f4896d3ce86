"""A device's measured S-parameters, written out with its dummies removed."""

from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from labauto.analysis.sources import Selection, read_one
from labauto.circuits.noise import NoiseParameters, NoisyTwoPort
from labauto.circuits.resampling import resampled
from labauto.errors import ExtractionError
from labauto.formats.measurements.arrays import NOISE
from labauto.formats.measurements.mdif import SUFFIXES as MDIF_SUFFIXES
from labauto.formats.measurements.mdif_writer import write_mdif
from labauto.formats.measurements.touchstone import write_touchstone
from labauto.readings import Measurement, Series
from labauto.results.storage import Location

from .methods.dummies import Dummies
from .methods.sorting import remove_dummies
from .methods.usable import Swept, aside, valid
from .points import to_model


def export_de_embedded(source: Location, selection: Selection, out: Path) -> list[str]:
    """Write the de-embedded sweeps to one MDIF file, or else to a folder of Touchstone files. Return the warnings."""
    measurements, warnings = _de_embedded(source, selection)
    notes = ["Measured S-parameters, with the dummies removed"]
    if out.suffix.lower() in MDIF_SUFFIXES:
        write_mdif(measurements, out, notes)
        return warnings
    for number, m in enumerate(measurements, 1):
        write_touchstone(m, out / f"{number:0{len(str(len(measurements)))}}_de-embedded.s2p", notes)
    return warnings


def _de_embedded(source: Location, selection: Selection) -> tuple[list[Measurement], list[str]]:
    """A device's sweeps with its dummies removed, and the warnings."""
    data = read_one(source, selection)
    try:
        measurements, warnings = to_model(data)
        with np.errstate(all="ignore"):
            dummies, sweeps = remove_dummies(valid(measurements, (0.0, inf), warnings), warnings)
        if dummies is None or not sweeps:
            raise ExtractionError(f"de-embedding needs a device's sweeps, and a dummy named open{aside(warnings)}")
        bare = [_without_dummies(swept, dummies, data.temperature, warnings) for swept in sweeps]
    except ExtractionError as error:
        raise ExtractionError(f"{data.label}: {error}") from error
    if dummies.short is None:
        warnings.append("there is no short dummy, so only the open is removed")
    return bare, data.warnings + list(dict.fromkeys(warnings))


def _without_dummies(swept: Swept, dummies: Dummies, temperature: float, warnings: list[str]) -> Measurement:
    """A sweep and its noise parameters, if it has any. No other series holds inside the dummies."""
    if not np.isfinite(swept.bare.s).all():
        raise ExtractionError(
            f"{swept} has no admittance matrix, as an ideal thru or short has none, so the open cannot be taken off; "
            "move it out of the folder"
        )
    series = {}
    if NOISE in swept.source.series:
        series = _noise_inside(swept, dummies, temperature, warnings)
    return replace(swept.source, trace=swept.bare, series=series)


def _noise_inside(swept: Swept, dummies: Dummies, temperature: float, warnings: list[str]) -> dict[str, Series]:
    """The dummies are passive, so their noise is that of their losses at the device's temperature."""
    noise = swept.source.series[NOISE]
    known = swept.bare.frequency
    spanned = (noise.axis >= known[0]) & (noise.axis <= known[-1]) & np.isfinite(noise.values).all(axis=1)
    frequency = noise.axis[spanned]
    values = np.empty((0, 3), complex)
    if len(frequency):
        correlation = NoiseParameters.from_columns(noise.values[spanned]).correlation
        at_tips = NoisyTwoPort(resampled(swept.trace, frequency, "the device"), correlation)
        open_s = resampled(dummies.open, frequency, "the open dummy")
        short_s = resampled(dummies.short, frequency, "the short dummy") if dummies.short else None
        values = at_tips.without_dummies(open_s, short_s, temperature).parameters.columns()
    physical = np.isfinite(values).all(axis=1)
    lost = len(noise.axis) - physical.sum()
    if lost:
        warnings.append(
            f"{swept}: the noise parameters are left out at {lost} frequencies, which the S-parameters do not span, "
            "or where the dummies are noisier than the whole"
        )
    return {NOISE: Series(frequency[physical], values[physical])} if physical.any() else {}

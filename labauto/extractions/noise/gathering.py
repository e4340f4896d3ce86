"""Sorting a device's data for a noise model: its noise figures, its spectra, and the S-parameters of its circuit."""

from dataclasses import replace
from math import inf
from typing import Generic

import numpy as np

from labauto.analysis.extraction import M
from labauto.analysis.sources import DeviceData
from labauto.circuits.noise import NoiseParameters
from labauto.errors import ExtractionError
from labauto.extractions.small_signal.methods.usable import with_ports_swapped
from labauto.readings import Measurement
from labauto.readings.noise import NoiseReading, Spectrum

from .methods.biases import NoiseOptions
from .methods.figure import frequencies
from .methods.model import NoiseData, as_figures
from .methods.points import Corrected, at_bias, corrected, labelled, stated, unflagged
from .methods.spectrum import LowFrequency, low_frequency
from .options import NoiseSourceOptions
from .sources import NoiseExtraction, dummies_in


class NoiseFitting(NoiseSourceOptions, NoiseExtraction[M], Generic[M]):
    """A kind that fits noise sources to a FET's circuit."""

    def noise_in(self, data: DeviceData, slow: LowFrequency | None, warnings: list[str]) -> NoiseData | None:
        """Gather the noise figures: from raw readings, from tables, and from noise parameters. None if it has none."""
        measurements = data.measurements
        if self.swap_ports:
            measurements = [with_ports_swapped(m) for m in measurements]
        sweeps = corrected(measurements, self.corrections(data), warnings) + stated(measurements, warnings)
        sweeps += [_from_parameters(m, warnings) for m in measurements if "noise" in m.series and not m.structure]
        sweeps = [sweep for sweep in sweeps if np.isfinite(sweep.figure.nf_db).any()]
        if not sweeps:
            return None
        options = NoiseOptions(
            ambient=self.device_temperature(data, sweeps[0].measurement.temperature),
            gate=self.gate_temperature,
            shot=self.shot,
            channel=self.channel,
            band=self.noise_band or (0.0, inf),
            frequencies=self.frequency or (),
            surface_voltage=self.surface_voltage,
        )
        return NoiseData(sweeps, dummies_in(measurements), slow, options)


def spectra_in(data: DeviceData, warnings: list[str]) -> tuple[list[Measurement], LowFrequency | None]:
    """Return the low-frequency spectra, and the flicker and burst noise that they show."""
    spectra = unflagged([m for m in data.measurements if Spectrum.stored_in(m)], "spectra", warnings)
    found = []
    for m in spectra:
        spectrum = Spectrum.stored_in(m)
        if spectrum:
            found.append((m.point.ids, spectrum))
    if not found:
        return spectra, None
    try:
        slow = low_frequency(found)
    except ExtractionError as error:
        warnings.append(str(error))
        return spectra, None
    warnings += slow.warnings
    return spectra, slow


def for_the_circuit(data: DeviceData) -> DeviceData:
    """Keep one sweep for each bias. A noise run's own S-parameters span only its band, and come again at each state."""
    kept = [m for m in data.measurements if not (m.trace and NoiseReading.stored_in(m))]
    hot = [m for m in kept if m.trace and not m.structure and not m.point.flags | m.trace.flags]
    for m in data.measurements:
        if m.trace and NoiseReading.stored_in(m) and not m.point.flags and not at_bias(m.point, hot):
            kept.append(m)
            hot.append(m)
    return replace(data, measurements=[m for m in kept if m.trace or not (m.series or m.structure)])


def _from_parameters(measurement: Measurement, warnings: list[str]) -> Corrected:
    block = measurement.series["noise"]
    parameters = NoiseParameters.from_columns(block.values)
    if not parameters.physical.all():
        text = f"noise parameters that are not physical are left out at {frequencies(block.axis[~parameters.physical])}"
        warnings.append(labelled(measurement.point, text))
    return Corrected(measurement, as_figures(block.axis, parameters), "stated", state=0)

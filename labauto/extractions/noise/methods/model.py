"""The noise model of one device: Tg and Td at each bias, their surfaces, and the noise parameters that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import nan

import numpy as np

from labauto.circuits.decibels import to_db
from labauto.circuits.noise import NoiseParameters
from labauto.circuits.twoport import Real
from labauto.errors import ExtractionError
from labauto.extractions.small_signal.methods.model import SmallSignalModel
from labauto.readings import Point, Trace

from .biases import Device, NoiseOptions, with_bias_of
from .figure import NoiseFigure, pooled
from .joint import AtTheTips, NoiseEvidence
from .points import Corrected, by_bias, grouped, labelled
from .result import NoiseAtBias, NoiseModel
from .spectrum import LowFrequency

ABOVE_THE_BAND = "noise was measured above the S-parameters, where the circuit is extrapolated"

_MOST_FREQUENCIES = 30
_POOR_PREDICTION_DB = 0.2
_POOR_FIT_DB = 0.25
_COLDEST_CHANNEL = 0.9
"""A Td below this share of the ambient is warned of."""


@dataclass(frozen=True, eq=False)
class NoiseData:
    """All that one device has of noise, as `noise_model` takes it."""

    sweeps: Sequence[Corrected]
    dummies: Mapping[str, Trace]
    slow: LowFrequency | None
    options: NoiseOptions


def as_evidence(data: NoiseData) -> NoiseEvidence | None:
    """Return the figures as the small-signal fit takes them. They cannot serve if Td is not to come from them."""
    options = data.options
    if options.channel:
        return None
    gate = options.ambient
    if not isinstance(options.gate, str):
        gate = options.gate
    return NoiseEvidence(_in_band(data.sweeps, options), data.dummies, {"Ta": options.ambient, "Tg": gate})


def noise_model(
    circuit: SmallSignalModel,
    sweeps: Sequence[Corrected],
    dummies: Mapping[str, Trace],
    slow: LowFrequency | None,
    options: NoiseOptions,
) -> NoiseModel:
    """Fit the temperatures. At a bias that has both, the figures at 50 Ω are fitted, and the source-pull tests them."""
    sweeps = _in_band(sweeps, options)
    known = np.unique(pooled([sweep.figure for sweep in sweeps]).frequency)
    if not len(known):
        raise ExtractionError("no valid noise figure lies in the band that was asked for")
    if len(circuit.points) == 1:  # a table that does not say its bias then belongs with one that does
        only = circuit.points[0].measurement.point
        sweeps = [replace(sweep, measurement=with_bias_of(sweep.measurement, only)) for sweep in sweeps]
    response = AtTheTips(circuit.topology, dummies, circuit.dummies)
    device = Device(circuit, response, slow, options, np.array(options.frequencies or _grid(known)))

    left_out = []
    biases = []
    for group in by_bias(sweeps):
        try:
            biases.append(device.bias(group))
        except ExtractionError as error:
            left_out.append((group[0].point, str(error)))
    found, of_all = device.temperatures(biases, left_out)
    if not found:
        raise ExtractionError("; ".join(grouped(left_out)[:3]))

    doubts: list[tuple[Point, str]] = []
    points = [device.measured(bias, temperatures, doubts) for bias, temperatures in found]
    warnings = [*_misses(points), *_too_cold(points), *grouped(left_out), *grouped(doubts), *of_all]
    if known[-1] > 1.001 * circuit.bands["fit"][1]:
        warnings.append(ABOVE_THE_BAND)
    surfaces = device.surfaces(points)
    done = {id(point.hot) for point in points}
    inferred = [device.inferred(hot, points, surfaces) for hot in circuit.points if id(hot) not in done]
    return NoiseModel(circuit, points + [point for point in inferred if point], surfaces, slow, warnings)


def as_figures(frequency: Real, parameters: NoiseParameters) -> NoiseFigure:
    """Turn noise parameters into the figures at four reflections that say the same: Γopt, and three around it."""
    gamma = parameters.gamma_opt
    steps = 0.4 * np.exp(1j * (np.angle(gamma) + np.c_[[0, 2.1, -2.1]] + np.pi))
    states = np.vstack([gamma, (gamma + steps) / (1 + np.conj(gamma) * steps)])
    nf_db = np.where(parameters.physical, to_db(parameters.factor(states)), nan)
    return NoiseFigure(np.tile(frequency, 4), nf_db.ravel(), nan * nf_db.ravel(), states.ravel())


def _too_cold(points: Sequence[NoiseAtBias]) -> list[str]:
    """Warn of a Td that is clearly below the ambient. The figures may fit well, but they give too low an NFmin."""
    cold = []
    for point in points:
        sources = point.temperatures.sources
        at_most = sources["Td"] + 2 * point.temperatures.uncertainty.get("Td", 0.0)
        if at_most < _COLDEST_CHANNEL * sources["Ta"]:
            cold.append(point)
    if not cold:
        return []
    worst = min(cold, key=lambda point: point.temperatures.sources["Td"])
    others = f" (so it is at {len(cold)} biases)" * (len(cold) > 1)
    text = (
        f"Td is {worst.temperatures.sources['Td']:.0f} K, and a channel is not colder than its ambient{others}; "
        "the noise figures are too low, so check the ENR and the losses that were taken off"
    )
    return [labelled(worst.point, text)]


def _misses(points: Sequence[NoiseAtBias]) -> list[str]:
    """Warn once of each kind of miss, at the bias where it is worst."""
    of_figures = [point.temperatures.error_db for point in points]
    of_nfmin = [point.source_pull_error_db for point in points]
    warnings = []
    for misses, limit, text in (
        (of_figures, _POOR_FIT_DB, "the model misses the noise figures by {:.2f} dB rms, so Td is in doubt"),
        (of_nfmin, _POOR_PREDICTION_DB, "the model misses the NFmin of the source-pull by {:.2f} dB"),
    ):
        count = sum(miss > limit for miss in misses)
        if count:
            worst = int(np.nanargmax(misses))
            others = f" ({count} biases miss by over {limit} dB)" * (count > 1)
            warnings.append(labelled(points[worst].point, text.format(misses[worst]) + others))
    return warnings


def _in_band(sweeps: Sequence[Corrected], options: NoiseOptions) -> list[Corrected]:
    low, high = options.band
    found = []
    for sweep in sweeps:
        frequency = sweep.figure.frequency
        found.append(replace(sweep, figure=sweep.figure.at((frequency >= low) & (frequency <= high))))
    return found


def _grid(known: Real) -> Real:
    """Return the measured frequencies, thinned if they are many, and with others in the gap between two bands."""
    thinned = known[np.unique(np.linspace(0, len(known) - 1, _MOST_FREQUENCIES).round().astype(int))]
    gaps = [np.linspace(a, b, 1 + round(10 * (b - a) / np.ptp(known))) for a, b in pairwise(thinned) if b > 1.5 * a]
    return np.unique(np.concatenate([thinned, *gaps]))

"""The noise of a large-signal model, fitted to measured noise figures through the model's own small signal.

The unknowns are the table of the channel's excess noise, and the noise resistance of Ri. circuits/large_signal/noise.py
has the equations. The noise factor is linear in each source, so the circuit is solved only once for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, log

import numpy as np
from scipy.optimize import brentq, least_squares

from labauto.circuits.decibels import to_db
from labauto.circuits.large_signal.core import CONTROL, DRAIN, GATE, LAGGED_VGD, LAGGED_VGS, RISE
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.large_signal.noise import Noise, SlowNoise, coordinates, noisy
from labauto.circuits.large_signal.splines import Knots, Surface
from labauto.circuits.noise import noise_factor
from labauto.circuits.twoport import Real
from labauto.extractions.noise.methods.points import Corrected
from labauto.extractions.noise.methods.spectrum import LowFrequency
from labauto.readings import Measurement

from .comparison import drain_currents
from .knots import centres, roughness, with_margins

_USUAL_EXCESS = 0.05
"""Γ² where the data say nothing. Its logarithm is expected to lie within ±3 of this."""
_FIGURE_ERROR = 0.03
"""In dB. A figure that misses by much more counts for less."""
_LEAST_SPANS = (0.15, 0.3)
"""The table is level along ln|Id| or along Vds, if the biases span less than this."""
_MISFIT = 0.2


@dataclass(frozen=True)
class _Sweep:
    """The figures at one bias, and the noise factor at each as a sum of three parts."""

    nf_db: Real
    known: Real
    per_excess: Real
    per_ohm: Real
    place: tuple[float, float]
    """Where it lies in the table."""


def with_noise(
    model: LargeSignalModel, sweeps: Sequence[Corrected], shot: bool, assumed: list[str], warned: list[str]
) -> tuple[LargeSignalModel, float]:
    """Return the model with noise, and its rms miss in dB. `shot` says whether the gate's current was measured."""
    placed = [sweep for sweep in sweeps if _says_its_bias(sweep.measurement)]
    if len(placed) < len(sweeps):
        warned.append(f"noise figures that do not state Vds, and Vgs or Id, are left out: {len(sweeps) - len(placed)}")
    if not placed:
        return model, np.nan
    states = [_state(model, sweep.measurement) for sweep in placed]
    first = _first_guess(model, states, shot)
    parts = [_split(model, first, sweep, v) for sweep, v in zip(placed, states, strict=True)]

    places = np.array([part.place for part in parts]).T
    table = Surface.over(_knots(places[0], _LEAST_SPANS[0]), _knots(places[1], _LEAST_SPANS[1]))
    basis = table.basis(places[0], places[1])
    prior = _prior(table)

    def misses_db(x: Real) -> Real:
        ri = first.Ri * np.exp(x[-1])
        excess = _USUAL_EXCESS * np.exp(basis @ x[:-1])
        found = []
        for part, its_excess in zip(parts, excess, strict=True):
            found.append(to_db(part.known + its_excess * part.per_excess + ri * part.per_ohm) - part.nf_db)
        return np.concatenate(found)

    def cost(x: Real) -> Real:
        return np.concatenate([misses_db(x) / _FIGURE_ERROR, prior @ x[:-1], [x[-1] / 0.3]])

    x = least_squares(cost, np.zeros(basis.shape[1] + 1), loss="soft_l1", bounds=(-15, 15)).x
    excess = Surface.over(table.x, table.y, log(_USUAL_EXCESS) + x[:-1])
    noise = replace(first, excess=excess, Ri=first.Ri * float(np.exp(x[-1])))
    error = float(np.sqrt(np.mean(misses_db(x) ** 2)))
    if not table.x:
        assumed.append("noise was measured at one drain current, so the channel's is taken to grow in step with Id")
    if error > _MISFIT:
        warned.append(f"the model misses the noise figures by {error:.2f} dB; `labauto extract noise` shows where")
    return replace(model, noise=noise), error


def with_slow_noise(model: LargeSignalModel, slow: LowFrequency, spectra: Sequence[Measurement]) -> LargeSignalModel:
    """Add flicker and burst noise. They were measured at the drain's terminal, where Rs and Rd have lessened them."""
    assert model.noise is not None
    rs = model.extrinsic["Rs"]
    rd = model.extrinsic["Rd"]
    lessened = []
    for m in filter(_says_its_bias, spectra):
        conductance, _ = model.network(m.temperature).slopes(_state(model, m))
        lessened.append(1 + conductance[DRAIN, CONTROL] * rs + conductance[DRAIN, DRAIN] * (rs + rd))
    in_channel = float(np.median(lessened or [1.0])) ** 2
    terms = slow.terms
    found = [SlowNoise(in_channel * terms["KF"], terms["AF"], exponent=terms["FFE"])]
    if terms["KB"]:
        found.append(SlowNoise(in_channel * terms["KB"], terms["CF"], corner=terms["fc"]))
    return replace(model, noise=replace(model.noise, slow=tuple(found)))


def _says_its_bias(m: Measurement) -> bool:
    return isfinite(m.point.vds) and (isfinite(m.point.vgs) or isfinite(m.point.ids))


def _state(model: LargeSignalModel, m: Measurement) -> Real:
    """Return the core's nodes at a point's bias. The current counts where it is known, since thresholds drift."""

    def miss(vgs: float) -> float:
        return float(drain_currents(model, [replace(m, point=replace(m.point, vgs=vgs))])[0]) - m.point.ids

    vgs = m.point.vgs
    knots = model.channel.saturation.x
    ends = (model.sign * knots[0], model.sign * knots[-1])
    if isfinite(m.point.ids) and miss(ends[0]) * miss(ends[1]) < 0:
        vgs = brentq(miss, *ends, xtol=1e-4)
    elif not isfinite(vgs):  # the model does not reach this current
        vgs = min(ends, key=lambda end: abs(miss(end)))
    return model.rest(vgs, m.point.vds, m.temperature)


def _first_guess(model: LargeSignalModel, states: Sequence[Real], shot: bool) -> Noise:
    """Return noise with Γ² = 1, in which Ri and Rj make the thermal noise of their lags and capacitances."""
    v = np.array(states).T
    network = model.network(model.temperature)
    _, capacitance = network.slopes(v)
    cgs = max(float(np.median(capacitance[GATE, LAGGED_VGS])), 1e-18)
    cgd = max(float(np.median(capacitance[GATE, LAGGED_VGD])), 1e-18)
    ids = np.abs(network.core.flows(v)[0][DRAIN])
    vds = np.abs(v[DRAIN]) + ids * (model.extrinsic["Rs"] + model.extrinsic["Rd"])
    return Noise(
        excess=Surface.over(()),
        Ri=model.lags.tau_gs / cgs,
        Rj=model.lags.tau_gd / cgd,
        shot=shot,
        currents=(float(ids.min()), float(ids.max())),
        voltages=(float(vds.min()), float(vds.max())),
    )


def _split(model: LargeSignalModel, noise: Noise, sweep: Corrected, v: Real) -> _Sweep:
    figure = sweep.figure.at(np.isfinite(sweep.figure.nf_db))
    chuck = sweep.measurement.temperature
    core = model.core(chuck)
    inside = core.inside(v[GATE], v[DRAIN], v[CONTROL], v[RISE])

    def factor(excess: float, ri: float) -> Real:
        sources = replace(noise, excess=Surface.over((), (), log(excess)), Ri=ri).sources(core, inside)
        device = noisy(model.network(chuck), v, sources, chuck, figure.frequency)
        return noise_factor(device.correlation, figure.gamma_source)

    with_excess = factor(1.0, 0.0)
    per_excess = factor(2.0, 0.0) - with_excess
    per_ohm = factor(1.0, 1.0) - with_excess
    x, y = coordinates(inside.channel / model.channel.unit, inside.vds)
    return _Sweep(figure.nf_db, with_excess - per_excess, per_excess, per_ohm, (float(x), float(y)))


def _knots(values: Real, least_span: float) -> Knots:
    if np.ptp(values) < least_span:
        return ()
    return with_margins(np.linspace(values.min(), values.max(), 3))


def _prior(table: Surface) -> Real:
    """Return what is expected where data are lacking: the table is smooth, and near the usual value."""
    rows, columns = np.shape(table.values)
    blocks = [np.eye(rows * columns) / (3 * np.sqrt(rows * columns))]
    for order, size in ((1, 2.0), (2, 2.0)):
        if table.x:
            blocks.append(np.kron(roughness(centres(table.x) / np.ptp(table.x), order), np.eye(columns)) / size)
        if table.y:
            blocks.append(np.kron(np.eye(rows), roughness(centres(table.y) / np.ptp(table.y), order)) / size)
    return np.vstack(blocks)

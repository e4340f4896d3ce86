"""Error bars cover the truth when neighbouring errors are alike: in the rule itself, and at each fit that uses it.

Taken for independent, the errors here would leave the truth outside two uncertainties in half the trials or more.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

from labauto.circuits import fet
from labauto.circuits.fet_slopes import BiasedCore, Embedded
from labauto.extractions.noise.methods.fitting import linear_fit
from labauto.extractions.small_signal.methods.dummies import _through_zero
from labauto.extractions.small_signal.methods.fitting import columns, fit, settled
from labauto.extractions.small_signal.methods.problem import Problem
from labauto.extractions.small_signal.methods.residuals import Dataset, Stack
from labauto.extractions.small_signal.methods.spread import Spread
from labauto.extractions.small_signal.methods.start import RANGES
from labauto.extractions.thermal.methods.network_fit import fit_network
from labauto.fitting.uncertainty import independent_count, noise_and_misfit, residual_variance
from labauto.readings import Trace


def drifting(rng, shape, rho):
    """Noise of unit variance, in which each value has the correlation rho with the one before it."""
    *others, count = np.atleast_1d(shape)
    white = rng.standard_normal((*others, count + 200))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], white)[..., 200:]


def coverage(trial, repeats):
    """The share of trials whose error, the first thing that they return, is within two uncertainties."""
    rng = np.random.default_rng(1)
    errors, spreads = np.array([trial(rng) for _ in range(repeats)]).T
    return np.mean(np.abs(errors) < 2 * spreads)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_a_mean_is_covered_neither_too_seldom_nor_too_often(rho):
    def trial(rng):
        y = drifting(rng, 1000, rho)
        return y.mean(), np.sqrt(residual_variance(y - y.mean(), 1) / len(y))

    assert 0.92 < coverage(trial, 1000) < 0.975


def test_a_smooth_misfit_counts_as_eight_errors_however_finely_it_is_swept():
    for count in (100, 10_000):
        assert independent_count(np.sin(np.linspace(0, 6, count))) == 8
    assert independent_count(np.ones(5)) == 5
    assert independent_count(np.zeros(50)) == 50


def test_noise_and_misfit_are_told_apart():
    noise = np.random.default_rng(0).standard_normal(4000)
    smooth = np.sin(np.linspace(0, 9, 4000))
    found_noise, found_misfit = noise_and_misfit(np.array([noise, noise + smooth]), 4000)
    assert found_noise == pytest.approx([noise @ noise] * 2, rel=0.05)
    assert found_misfit == pytest.approx([0, smooth @ smooth], rel=0.1)


def test_a_thermal_time_constant():
    time = np.linspace(0, 5e-6, 400)

    def trial(rng):
        measured = np.exp(-time / 1e-6) + 0.01 * drifting(rng, len(time), 0.9)
        best = fit_network(lambda network, _: np.exp(-time / network.taus[0]) - measured, {}, (1e-8, 1e-4), 1)
        [section] = best.sections(slowest=1e-4)
        return section.tau_th - 1e-6, section.uncertainty["tau_th"]

    assert 0.85 < coverage(trial, 150) < 0.99


def test_a_noise_temperature():
    terms = np.linspace(0.5, 1, 200)[:, None]

    def trial(rng):
        factor = (1 + terms[:, 0]) * (1 + 0.01 * drifting(rng, len(terms), 0.85))
        found = linear_fit(terms, 1.0, factor, {})
        return found.values[0] - 1, np.sqrt(found.covariance[0, 0])

    assert 0.85 < coverage(trial, 150) < 0.99


def test_an_element_of_a_dummy():
    omega = np.linspace(1, 10, 200)

    def trial(rng):
        found = _through_zero(omega, omega + 0.05 * drifting(rng, len(omega), 0.9))
        return found.value - 1, found.uncertainty

    assert 0.85 < coverage(trial, 300) < 0.99


@pytest.mark.parametrize("name", ["Rs", "gm"])
def test_a_shared_or_an_own_element_fitted_to_s_parameters(name):
    frequency = np.linspace(1e9, 40e9, 200)
    truth = {"Rs": 2.0, "gm": 0.01, "Cgs": 1e-13}
    hot = Embedded(BiasedCore({"gm": "gm", "Cgs": "Cgs"}))

    def trial(rng):
        real, imaginary = drifting(rng, (2, 2, 2, len(frequency)), 0.98)
        s = fet.s_parameters(frequency, truth) + 0.003 * (real + 1j * imaginary).transpose(2, 0, 1)
        own = columns([{"gm": 0.012, "Cgs": 1e-13}])
        problem = Problem({"Rs": 1.0}, {"hot": Dataset(Stack([Trace(frequency, s)]), hot, own, ["Rs"])}, RANGES)
        result = settled(fit(problem, 1e-3), 1e-3)
        return np.squeeze(result.values("hot")[name]) - truth[name], np.squeeze(
            Spread(result).uncertainties("hot")[name]
        )

    assert coverage(trial, 60) > 0.9

"""The standards and dummies of the simulated wafer."""

import numpy as np

from labauto.circuits.twoport import Complex, Real, matrix
from labauto.structure import Structure

from .transistor import Transistor


def s_parameters(structure: Structure, frequency: Real, neighbour: Transistor) -> Complex:
    """Between the probe tips. A dummy has the pads of its `neighbour`."""
    reflection = {"open": 1, "short": -1, "load": 0}[structure.kind] * np.ones_like(frequency)
    return matrix(reflection, 0, 0, reflection)

"""A list of frequencies, as a receiver's settings and a step's parameters have it."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator

from labauto.units import FrequencySweep


def require_rising(frequency: tuple[float, ...]) -> tuple[float, ...]:
    if not frequency or frequency[0] <= 0 or any(b <= a for a, b in pairwise(frequency)):
        raise ValueError("the frequencies must be positive and rise")
    return frequency


Frequencies = Annotated[FrequencySweep, AfterValidator(require_rising)]

"""AWR's load-pull files: MDIF whose blocks hold the waves at both ports, a row for each harmonic.

a1 and a2 run into the device, and b1 and b2 out of it. They are taken as peak values, so a wave carries |a|²/2.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import nan

import numpy as np

from labauto.circuits.twoport import Z0
from labauto.errors import InputError
from labauto.readings import Measurement, Series

from .arrays import reflection_at_50_ohm
from .blocks import Block
from .points import points_of
from .variables import Value

WAVES = ("a1", "b1", "a2", "b2")
CONVENTION = "its waves are taken as peak values in √W; if they are rms values, every power is 3 dB too low"


def load_pull_point(block: Block, header: Mapping[str, complex]) -> Measurement:
    """One drive at one load, as the power extraction takes it. `header` has the file's HEADER block, in lower case."""
    columns = block.columns
    fundamental = block.constants.get("f1", header.get("f1", nan).real)
    harmonics = columns.get("harm", np.ones(1))
    if isinstance(fundamental, str) or not fundamental > 0 or harmonics[0] != 1:
        raise InputError(f"{block.where}: waves need the frequency F1, and the first harmonic in their first row")
    frequency = fundamental * harmonics
    a1, b1, a2, b2 = (columns[name].astype(complex) for name in WAVES)
    gamma_source = columns["gammas1"][0] if "gammas1" in columns else header.get("gammas1", 0j)
    z_source = header.get("z0source", header.get("z0", Z0)).real
    z_load = header.get("z0load", header.get("z0", Z0)).real

    with np.errstate(all="ignore"):
        from_source = a1[0] - gamma_source * b1[0]
        p_available = abs(from_source) ** 2 / (1 - abs(gamma_source) ** 2) / 2
        p_in = (abs(a1[0]) ** 2 - abs(b1[0]) ** 2) / 2
        p_out = (np.abs(b2) ** 2 - np.abs(a2) ** 2) / 2
        gamma_load = reflection_at_50_ohm(a2 / b2, z_load)
    series = {name: Series(frequency, wave) for name, wave in zip(WAVES, (a1, b1, a2, b2), strict=True)}
    series["spectrum"] = Series(frequency, p_out)
    series["gamma_load"] = Series(frequency, gamma_load)
    series["gamma_source"] = Series(frequency[:1], reflection_at_50_ohm(np.array([gamma_source], complex), z_source))

    values: dict[str, Value] = dict(block.constants)
    for name, column in columns.items():
        if name not in (*WAVES, "harm") and column.dtype.kind == "f":
            values[name] = float(column[0])
    powers = {"p_available": p_available, "p_in": p_in, "p_out": p_out[0], "frequency": fundamental}
    values |= {name: float(value) for name, value in powers.items()}
    [point] = points_of(values, {}, {})
    return replace(point, series=series)

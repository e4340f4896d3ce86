"""Whether the calibration is right, and whether it still holds."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from labauto import DriftError, InputError, InstrumentError, Probes, Run, Trace, Vna, sequence
from labauto.circuits.twoport import Real
from labauto.structure import Structure, choose
from labauto.units import show

_Limit = Annotated[float, Field(gt=0, le=2)]
_LANDINGS = 2
_CAUSES = {
    "error": "from what it should be, where max_error is {:g}; check the calibration and the structure's definition",
    "drift": "from its first measurement, where max_drift is {:g}; the calibration has drifted",
}


def _check(structures: dict[str, Structure], parameters: dict[str, Any]) -> None:
    if choose(structures, "structure", parameters["structure"]).plane != "tips":
        raise InputError("`structure` is coaxial, and connecting it would spoil the calibration; name one at the tips")


@sequence(check=_check)
def verify_calibration(
    run: Run, probes: Probes, vna: Vna, *, structure: str, max_error: _Limit = 0.1, max_drift: _Limit = 0.02
) -> None:
    """Check the calibration on a structure that was no standard.

    A bad contact looks like drift, so the probes land again before that is believed.

    Args:
        structure: Its name: an open stub, a further line, or a dummy with a `die` of its own.
        max_error: The largest |ΔS| from its definition; for a dummy, from being passive and reciprocal.
        max_drift: The largest |ΔS| from its first measurement under this calibration.
    """
    limits = {"error": max_error, "drift": max_drift}
    first = next((each.trace for each in reversed(run.earlier())), None)
    for _ in range(_LANDINGS):
        landed = probes.land(structure)
        trace = vna.measure()
        apart = {"error": _error(landed, trace)}
        if first:
            apart["drift"] = _drift(trace, first)
        largest: dict[str, Any] = {name: each.max() for name, each in apart.items()}
        run.log(s=trace, structure=f"check {structure}", **largest)
        beyond = [name for name, value in largest.items() if not value <= limits[name]]
        if not beyond:
            for name, value in largest.items():
                run.result(f"calibration_{name}", value, "")
            return
    name = beyond[-1]
    where = show(trace.frequency[apart[name].argmax()], "Hz")
    raise DriftError(f"at {where}, '{structure}' is {largest[name]:.2g} {_CAUSES[name].format(limits[name])}")


def _error(structure: Structure, trace: Trace) -> Real:
    """A dummy has no definition, but it can neither amplify nor transmit better one way than the other."""
    if not structure.is_dummy:
        return np.asarray(np.abs(trace.s - structure.defined(trace.frequency)).max(axis=(1, 2)))
    gain = np.linalg.norm(np.nan_to_num(trace.s), ord=2, axis=(1, 2))
    return np.asarray(np.maximum(gain - 1, np.abs(trace.s[:, 1, 0] - trace.s[:, 0, 1])))


def _drift(trace: Trace, first: Trace) -> Real:
    if first.frequency.shape != trace.frequency.shape or not np.allclose(first.frequency, trace.frequency, rtol=1e-9):
        raise InstrumentError("the VNA sweeps other frequencies than at the first check; set them back")
    return np.asarray(np.abs(trace.s - first.s).max(axis=(1, 2)))

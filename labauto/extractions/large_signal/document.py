"""A large-signal model beside its data, as a database keeps it for the report."""

from typing import Any

import numpy as np

from labauto.analysis.stored import as_json
from labauto.circuits import fet
from labauto.circuits.large_signal.model import LargeSignalModel
from labauto.circuits.twoport import Complex, Real, entries
from labauto.fitting.clusters import SAME_TEMPERATURE
from labauto.readings import Measurement
from labauto.readings.pulsed import Pulse
from labauto.report.figures import numbers

from .methods.comparison import Comparison
from .methods.traps import TERMINALS, TrapFit

ELEMENTS = {"gm": "mS", "Gds": "mS", "Cgs": "fF", "Cgd": "fF", "Cds": "fF"}
"""What is read from S-parameters, with the unit that it is stored and drawn in."""
_DIGITS = 7


def comparison_document(model: LargeSignalModel, comparison: Comparison) -> dict[str, Any]:
    """`dc` and `rf` hold a list for each quantity, with one entry for each point. `charts` holds two whole sweeps."""
    dc = _biases(comparison.dc)
    dc["ids"] = numbers([m.point.ids for m in comparison.dc], _DIGITS)
    dc["ids_model"] = numbers(comparison.ids, _DIGITS)
    rf = _biases([measurement for measurement, *_ in comparison.swept])
    measured = [_core(model, trace.frequency, trace.s) for _, trace, _, _ in comparison.swept]
    modelled = [_core(model, trace.frequency, s) for _, trace, s, _ in comparison.swept]
    for i, name in enumerate(ELEMENTS):
        rf[name] = numbers([values[i] for values in measured], _DIGITS)
        rf[f"{name}_model"] = numbers([values[i] for values in modelled], _DIGITS)
    return dict(as_json({"dc": dc, "rf": rf, "charts": _charts(comparison)}))


def traps_document(fit: TrapFit) -> dict[str, Any]:
    """For the gate and the drain: null if its trap went unchecked, and else what the pulses showed of it."""
    found: dict[str, Any] = dict.fromkeys(TERMINALS)
    for terminal in fit.checked:
        found[terminal] = {"collapse": fit.collapse[terminal], "follows": None}
    for trap in fit.traps:
        found[trap.terminal] |= {name: value for name, value in vars(trap).items() if name != "terminal"}
        found[trap.terminal]["follows"] = trap.follows
    return found


def pulses_document(fit: TrapFit) -> list[dict[str, Any]]:
    """Each pulsed curve and each long pulse at the coolest chuck, with the current of the traps' fit."""
    if fit.pulses is None or fit.fitted is None:
        return []
    pulses = fit.pulses
    coolest = pulses.readings.chuck.min()
    curves: dict[tuple[Any, ...], list[int]] = {}
    for reading, m in enumerate(pulses.measurements):
        pulse = Pulse.of(m)
        if m.temperature < coolest + SAME_TEMPERATURE:
            vgs = round(m.point.nominal[0], 2)
            quiescent_vgs = pulse.quiescent_vgs if np.isfinite(pulse.quiescent_vgs) else vgs
            long_pulse_vds = m.point.nominal[1] if pulse.is_transient else None
            curves.setdefault((quiescent_vgs, pulse.quiescent_vds, vgs, long_pulse_vds), []).append(reading)

    sign = np.sign(pulses.terminal_ids @ pulses.readings.ids)
    found = []
    for (quiescent_vgs, quiescent_vds, vgs, long_pulse_vds), readings in curves.items():
        x = pulses.terminal_vds if long_pulse_vds is None else pulses.times
        readings.sort(key=lambda reading, x=x: x[reading])  # type: ignore[misc]
        about = {"quiescent": [quiescent_vgs, quiescent_vds], "vgs": vgs, "vds": long_pulse_vds}
        columns = {"x": x, "ids": pulses.terminal_ids, "ids_model": sign * fit.fitted}
        found.append(about | {name: numbers(values[readings], _DIGITS) for name, values in columns.items()})
    return list(as_json(found))


def _biases(points: list[Measurement]) -> dict[str, Any]:
    return {
        "vgs": [m.point.vgs for m in points],
        "vds": [m.point.vds for m in points],
        "vgs_set": [m.point.nominal[0] for m in points],
        "vds_set": [m.point.nominal[1] for m in points],
        "temperature": [m.temperature for m in points],
    }


def _charts(comparison: Comparison) -> list[dict[str, Any]]:
    """The sweeps of the median and of the worst error. Each S-parameter is a pair of its real and imaginary part."""
    ranked = sorted(comparison.swept, key=lambda swept: swept[3])
    if not ranked:
        return []
    charts = []
    for name, (measurement, trace, s, error) in (("the median", ranked[len(ranked) // 2]), ("the worst", ranked[-1])):
        about = {"name": name, "bias": str(measurement.point), "error": error, "frequency": trace.frequency.tolist()}
        charts.append(about | {"s": _pairs(trace.s), "s_model": _pairs(s)})
    return charts


def _pairs(s: Complex) -> Any:
    return np.stack([s.real, s.imag], axis=-1).round(_DIGITS).tolist()


def _core(model: LargeSignalModel, frequency: Real, s: Complex) -> Real:
    """The `ELEMENTS`, from the second tenth of the band to its third, where neither noise nor Ri has much say."""
    low = slice(len(frequency) // 10, len(frequency) // 3 + 1)
    y11, y12, y21, y22 = entries(fet.de_embed(frequency[low], s[low], model.extrinsic, model.topology))
    conductances = 1e3 * np.array([abs(y21 - y12), (y22 + y12).real])
    capacitances = 1e15 * np.imag([y11 + y12, -y12, y22 + y12]) / (2 * np.pi * frequency[low])
    return np.asarray(np.mean([*conductances, *capacitances], axis=1))

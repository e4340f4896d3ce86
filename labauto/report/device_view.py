"""The figures of one device: its DC curves, its S-parameters against the model, and its elements against bias."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from labauto.circuits import fet
from labauto.readings import Measurement, Point

from . import quantities
from .figures import Curve, Figure, complex_plane, curves
from .records import DeviceRecord, Values

MOST_CHARTED_BIASES = 12
_AGAINST_BIAS = ("gm", "Gds", "Cgs", "Cgd", "Cds", "tau", "Ri", "Rj", "ft", "fmax")
_VOLTAGES = ("Vgs", "Vds")


def device_figures(record: DeviceRecord) -> dict[str, Any]:
    return {
        "dc": [figure for run in record.measured.values() for figure in _dc_figures(run, record)],
        "charts": _charts(record),
        "elements": list(_element_figures(record.modelled)),
    }


def _families(items: Sequence[Any], point: Callable[[Any], Point], swept: int) -> dict[str, list[Any]]:
    """Items by the voltage that is held, each family in the order of the one that is `swept` (0 for Vgs, 1 for Vds)."""
    families = defaultdict(list)
    for item in sorted(items, key=lambda item: (point(item).nominal[1 - swept], point(item).nominal[swept])):
        families[f"{_VOLTAGES[1 - swept]} = {point(item).nominal[1 - swept]:g} V"].append(item)
    return families


def _dc_figures(run: Sequence[Measurement], record: DeviceRecord) -> Iterator[Figure]:
    """A run without traces is DC curves, whatever its sequence. The voltage that changes most is the swept one."""
    points = [m.point for m in run]
    changes = [sum(a.nominal[i] != b.nominal[i] for a, b in pairwise(points)) for i in (0, 1)]
    if any(m.trace for m in run) or max(changes) < 2:
        return
    width = record.device["fingers"] * record.device["unit_width"]
    if changes[1] > changes[0]:
        output = [
            Curve(
                label, [p.vds for p in family], [p.ids / width for p in family], flagged=[bool(p.flags) for p in family]
            )
            for label, family in _families(points, lambda p: p, swept=1).items()
        ]
        yield curves("Output curves", "Vds (V)", "Id (mA/mm)", output)
        return
    current, gain, magnitudes = [], [], []
    for label, family in _families(points, lambda p: p, swept=0).items():
        vgs, flagged = [p.vgs for p in family], [bool(p.flags) for p in family]
        current.append(Curve(label, vgs, [p.ids / width for p in family], flagged=flagged))
        steps = [(a, b) for a, b in pairwise(family) if not a.flags | b.flags and a.nominal != b.nominal]
        gain.append(
            Curve(
                label,
                [(a.vgs + b.vgs) / 2 for a, b in steps],
                [(b.ids - a.ids) / (b.vgs - a.vgs) / width for a, b in steps],
            )
        )
        magnitudes.append(Curve(f"|Id|, {label}", vgs, [abs(p.ids) / width for p in family], flagged=flagged))
        magnitudes.append(Curve(f"|Ig|, {label}", vgs, [abs(p.igs) / width for p in family]))
    yield curves("Transfer curves", "Vgs (V)", "Id (mA/mm)", current)
    yield curves("DC transconductance", "Vgs (V)", "gm (mS/mm)", gain)
    yield curves("Drain and gate current", "Vgs (V)", "mA/mm", magnitudes, log=True)


def _charts(record: DeviceRecord) -> list[dict[str, Any]]:
    """The S-parameters at each bias, that of the highest fT first. Of many biases, the worst fit is always kept."""
    candidates: list[tuple[Measurement, Values | None]] = [*record.modelled]
    candidates = candidates or [(m, None) for run in record.measured.values() for m in run if m.trace]
    chosen = list(
        np.linspace(0, len(candidates) - 1, min(len(candidates), MOST_CHARTED_BIASES - 2)).round().astype(int)
    )
    if record.modelled:
        best, worst = (
            int(np.argmax([np.nan_to_num(v.value[name]) for _, v in record.modelled])) for name in ("ft", "error")
        )
        chosen = [best, *chosen, worst]
    return [_chart(m, values, record.extrinsic) for m, values in (candidates[i] for i in dict.fromkeys(chosen))]


def _chart(measurement: Measurement, intrinsic: Values | None, extrinsic: Values | None) -> dict[str, Any]:
    trace, label, model = measurement.trace, str(measurement.point), None
    assert trace is not None
    if intrinsic and extrinsic:
        model = fet.s_parameters(trace.frequency, extrinsic.value | intrinsic.value)
        label += f" (error {intrinsic.value['error']:.2%})"
    if measurement.point.flags:
        label += f" (flagged {', '.join(sorted(measurement.point.flags))})"
    figures = [
        complex_plane(
            f"S{i + 1}{j + 1}", trace.frequency, trace.s[:, i, j], None if model is None else model[:, i, j], i == j
        )
        for i, j in ((0, 0), (1, 1), (1, 0), (0, 1))
    ]
    band = f"{trace.frequency[0] / 1e9:g} to {trace.frequency[-1] / 1e9:g} GHz"
    return {"label": label, "band": band, "figures": figures}


def _element_figures(modelled: Sequence[tuple[Measurement, Values]]) -> Iterator[Figure]:
    if len(modelled) < 2:
        return
    swept = int(len({m.point.nominal[0] for m, _ in modelled}) == 1)
    families = _families(modelled, lambda item: item[0].point, swept)
    for name in _AGAINST_BIAS:
        size = quantities.unit(name)[1]
        family = [
            Curve(
                label,
                [m.point.nominal[swept] for m, _ in items],
                [v.value[name] / size for _, v in items],
                # An element that the data do not determine gets a bar no longer than the plot can bear.
                [min(v.uncertainty[name], max(w.value[name] for _, w in modelled)) / size for _, v in items],
            )
            for label, items in families.items()
        ]
        yield curves(quantities.heading(name), f"{_VOLTAGES[swept]} (V)", "", family, legend=False)

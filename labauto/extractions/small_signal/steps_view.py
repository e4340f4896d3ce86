"""Why each extrinsic element has its value: the plots of the methods' publications, drawn with the final shell."""

from collections.abc import Iterator, Mapping

import numpy as np

from labauto.circuits.fet import pi_y
from labauto.circuits.fet_slopes import OpenCore
from labauto.circuits.twoport import Complex, Real, inverse, matrix, s_to_y
from labauto.fitting.bands import between
from labauto.report.figures import Curve, Figure, each, fitted, thinned

from . import quantities
from .methods import cold_fet
from .methods.dummies import Dummies
from .methods.intrinsic import against_frequency
from .methods.usable import Swept
from .modelled import Modelled

_ENTRIES = {"Z11": (0, 0), "Z22": (1, 1), "Z12": (0, 1)}
_SUMS = {"Z11": "{0}g + {0}s", "Z22": "{0}d + {0}s", "Z12": "{0}s"}
_GHZ = "Frequency (GHz)"


def step_figures(modelled: Modelled) -> Iterator[Figure]:
    data = modelled.plan.data
    if data.dummies:
        yield from _dummy_figures(data.dummies, modelled)
    if data.pinched:
        yield from _pinched_figures(data.pinched[0], modelled)
    if data.opened and modelled.fit["channel"]:
        yield from _channel_figures(modelled)


def flatness_figures(modelled: Modelled) -> Iterator[Figure]:
    """Each intrinsic element from each frequency by itself, against the one value of the fit."""
    measured = modelled.measured
    found = against_frequency(measured.end_to_end(), modelled.elements, modelled.topology)
    x = measured.frequency / 1e9
    ends = np.column_stack([0 * x[:, 0], x[:, -1]])
    for name in quantities.CORE:
        size = quantities.unit(name)[1]
        values = modelled.column(name)[:, None] / size
        if not values.any():
            continue
        y = measured.in_rows(found[name])
        if name == "tau":  # its phase was followed from one sweep into the next, so whole turns come off
            turns = np.round(y[:, :1] * measured.frequency[:, :1])
            y = y - turns / measured.frequency
        y = y / size
        misses = np.sort(np.nan_to_num(np.abs(y - values)), axis=1)
        usual_miss = misses[:, [2 * misses.shape[1] // 3]]  # the lowest frequencies are noise
        reach = np.maximum(0.1 * values, 1.5 * usual_miss)
        titles = each(_flatness_title(name, point["flatness"][name]) for _, point in modelled.points)
        pair = (Curve("", x, y), Curve("", ends, np.hstack([values, values])))
        yield fitted(titles, _GHZ, "", [pair], span=np.hstack([values - reach, values + reach]))


def _flatness_title(name: str, flatness: float) -> str:
    if flatness < 0.99:
        percent = quantities.cell("error", max(flatness, 1e-4), digits=2)
        return f"{quantities.heading(name)}, flat to {percent} %"
    return quantities.heading(name)


def _dummy_figures(dummies: Dummies, modelled: Modelled) -> Iterator[Figure]:
    frequency, y, z = dummies.immittances()
    shown = thinned(len(frequency))
    x = frequency[shown] / 1e9
    w = 2 * np.pi * frequency[shown]
    values = modelled.fit["dummies"] or modelled.fit["extrinsic"]

    def levels(curves: Mapping[str, Real]) -> list[tuple[Curve, Curve]]:
        pairs = []
        for name, curve in curves.items():
            unit, size = quantities.unit(name)
            value = values[name] / size
            pairs.append(_level(f"{name} = {value:.4g} {unit}", x, curve / size, value))
        return pairs

    c = y[shown].imag / w[:, None, None]
    pads = {"Cpg": c[:, 0, 0] + c[:, 0, 1], "Cpd": c[:, 1, 1] + c[:, 0, 1], "Cpgd": -c[:, 0, 1]}
    yield fitted("Open dummy: the pads", _GHZ, "Im Y/ω (fF)", levels(pads))
    if modelled.fit["dummies"]:
        source = z[shown, 0, 1]
        arms = {"g": z[shown, 0, 0] - source, "d": z[shown, 1, 1] - source, "s": source}
        inductances = {f"L{end}": arm.imag / w for end, arm in arms.items()}
        resistances = {f"R{end}": arm.real for end, arm in arms.items()}
        yield fitted("Short less open: the leads", _GHZ, "Im Z/ω (pH)", levels(inductances))
        yield fitted("Short less open: their loss", _GHZ, "Re Z (Ω)", levels(resistances))


def _pinched_figures(pinched: Swept, modelled: Modelled) -> Iterator[Figure]:
    trace = pinched.trace
    plan = modelled.plan
    if not plan.data.dummies:
        low = between(trace.frequency, (0, 2 * plan.bands["pads"][1]))
        shown = thinned(low.stop)
        x = trace.frequency[shown] / 1e9
        y = s_to_y(trace.s[shown]).imag * 1e3
        branches = {
            "Cpg + Cgs": y[:, 0, 0] + y[:, 0, 1],
            "Cpgd + Cgd": -y[:, 0, 1],
            "Cpd + Cds": y[:, 1, 1] + y[:, 0, 1],
        }
        totals = cold_fet.port_capacitances(trace, plan.bands["pads"])
        lines = []
        for (name, susceptance), c in zip(branches.items(), totals, strict=True):
            lines.append(_line(f"{name} = {c * 1e15:.4g} fF", x, susceptance, 2e12 * np.pi * c, 0.0))
        yield fitted("Pinched off: pads and core together", _GHZ, "Im Y (mS)", lines)
    if plan.data.opened:
        return
    z = cold_fet.z_inside(trace, modelled.shell, modelled.topology)
    used = between(trace.frequency, plan.bands["leads"])
    resistance = cold_fet.slopes(trace.frequency[used], z[used])[0]
    shown = thinned(len(trace.frequency))
    shown = shown[trace.frequency[shown] > 0.15 * trace.frequency[-1]]  # Re Z of a capacitor is noisy below
    levels = []
    for name, ij in _ENTRIES.items():
        label = f"{_SUMS[name].format('R')} = {resistance[ij]:.3g} Ω"
        levels.append(_level(label, trace.frequency[shown] / 1e9, z[shown, *ij].real, resistance[ij]))
    yield fitted("Pinched off: flat once the pads are off", _GHZ, "Re Z (Ω)", levels)
    yield _inductances(f"Pinched off: the slopes are {_inductance(modelled)}", trace.frequency[used], z[used])


def _channel_figures(modelled: Modelled) -> Iterator[Figure]:
    """Of the channel, just Rch stays in Z: the junction and the line's higher terms come off as they were fitted."""
    plan = modelled.plan
    channel = modelled.fit["channel"]
    x = 1 / (plan.data.open_vgs - plan.data.sign * channel["Vth"])
    leads = []
    for swept, per_volt, gg, cg in zip(plan.data.opened, x, channel["Gg"], channel["Cg"], strict=True):
        used = between(swept.trace.frequency, plan.bands["leads"])
        frequency = swept.trace.frequency[used]
        branches = OpenCore().branches(frequency, channel | {"Gg": gg, "Cg": cg, "Vgs": 1 / per_volt, "Vth": 0.0})
        core = inverse(matrix(*pi_y(branches)))
        z = cold_fet.z_inside(swept.trace, modelled.shell, modelled.topology)[used] - core
        leads.append((frequency, z + channel["K"] * per_volt * cold_fet.CHANNEL_SHARES))
    resistances = np.array([np.median(z.real, axis=0) for _, z in leads])
    lines = []
    for name, ij in _ENTRIES.items():
        slope, intercept = np.polyfit(x, resistances[:, *ij], 1)
        label = f"{_SUMS[name].format('R')} = {intercept:.3g} Ω"
        lines.append(_line(label, x, resistances[:, *ij], slope, intercept))
    across = f"1/|Vgs − Vth| (1/V), with Vth = {channel['Vth']:.3g} V"
    yield fitted("Open channel: the intercepts are R", across, "Re Z (Ω)", lines, from_zero=True)
    yield _inductances(f"Open channel: the slopes are {_inductance(modelled)}", *leads[int(np.argmin(x))])


def _inductance(modelled: Modelled) -> str:
    return "what the short leaves of L" if modelled.fit["dummies"] else "L"


def _inductances(title: str, frequency: Real, z: Complex) -> Figure:
    """ω·Im Z against ω², in units that make the slope picohenries."""
    w = 2 * np.pi * frequency
    x = w**2 / 1e21
    shown = thinned(len(frequency), 16)
    lines = []
    for name, ij in _ENTRIES.items():
        y = w * z[:, *ij].imag / 1e9
        slope, intercept = np.polyfit(x, y, 1)
        lines.append(_line(f"{_SUMS[name].format('L')} = {slope:.3g} pH", x[shown], y[shown], slope, intercept))
    return fitted(title, "ω² (10²¹/s²)", "ω·Im Z (Ω/ns)", lines)


def _line(label: str, x: Real, y: Real, slope: float, intercept: float) -> tuple[Curve, Curve]:
    """Points, and a straight line through them that goes on to the axis."""
    ends = np.array([0.0, x.max()])
    return Curve(label, x, y), Curve(label, ends, intercept + slope * ends)


def _level(label: str, x: Real, y: Real, value: float) -> tuple[Curve, Curve]:
    return _line(label, x, y, 0.0, value)

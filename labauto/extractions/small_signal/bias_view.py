"""A small-signal model's gains at each bias, and its elements against bias."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np

from labauto.circuits.twoport import Real, current_gain, s_to_y, unilateral_gain
from labauto.readings import Measurement
from labauto.report.dc_curves import VOLTAGES, by_held_voltage
from labauto.report.figures import Curve, Figure, curves, each, fitted

from . import quantities
from .methods.merit import stability_and_gain
from .modelled import Modelled, Point

Points = Sequence[tuple[Measurement, Point]]


def gain_figures(modelled: Modelled) -> Iterator[Figure]:
    """Draw the gains and the stability, with any dummies removed. The lines of |h21| and U give fT and fmax."""
    measured = modelled.bare
    x = measured.frequency / 1e9
    y = s_to_y(measured.end_to_end().s)
    of_data = stability_and_gain(measured.s)
    of_model = stability_and_gain(modelled.bare_model.s)

    def falling(label: str, name: str, decibels: Real) -> tuple[Curve, Curve]:
        speeds = modelled.column(name) / 1e9
        symbol = quantities.symbol(name)
        labels = each(f"{label}, {symbol} = {speed:.3g} GHz" if isfinite(speed) else label for speed in speeds)
        ends = np.column_stack([x[:, 0], speeds])
        return Curve(labels, x, measured.in_rows(decibels)), Curve(label, ends, 20 * np.log10(ends[:, 1:] / ends))

    def most_gain(table: dict[str, Real]) -> Curve:
        return Curve("MSG or MAG", x, np.where(table["mu"] >= 1, table["mag_db"], table["msg_db"]))

    gains = [
        falling("|h21|", "ft", 20 * np.log10(current_gain(y))),
        falling("U", "fmax", 10 * np.log10(unilateral_gain(y))),
        (most_gain(of_data), most_gain(of_model)),
    ]
    yield fitted("Gains", "Frequency (GHz)", "dB", gains, log="x")
    factors = []
    for name in ("k", "mu"):
        label = quantities.symbol(name)
        factors.append((Curve(label, x, of_data[name]), Curve(label, x, of_model[name])))
    yield fitted("Stability", "Frequency (GHz)", "", factors, from_zero=True)


def dispersion_figures(points: Points) -> Iterator[Figure]:
    pairs = []
    for label, family in _families(points, swept=0).items():
        x, dc, rf = np.array([(p["vgs"], p["gm_dc"] * 1e3, p["gm_ext"] * 1e3) for _, p in family]).T
        if np.isfinite(dc).any():
            pairs.append((Curve(label, x, dc), Curve(label, x, rf)))
    if pairs:
        yield fitted("gm at the terminals: DC as points, RF as lines", "Vgs (V)", "mS", pairs, legend=len(pairs) < 5)


def element_figures(points: Points) -> Iterator[Figure]:
    """Draw each element against Vgs, or against Vds if only that was swept."""
    if len(points) < 2 or not all(isfinite(sweep.point.vds) for sweep, _ in points):
        return
    gate_voltages = {sweep.point.nominal[0] for sweep, _ in points}
    swept = 0 if len(gate_voltages) > 1 else 1
    families = _families(points, swept)
    voltages = {label: [sweep.point.nominal[swept] for sweep, _ in family] for label, family in families.items()}
    for name in (*quantities.CORE, "ft", "fmax"):
        largest = max((p[name] for _, p in points if isfinite(p[name])), default=0.0)
        if not largest:
            continue
        size = quantities.unit(name)[1]
        lines = []
        for label, family in families.items():
            # An element that the data do not determine gets a bar no longer than the plot can bear.
            bars = [min(p["uncertainty"][name], largest) / size for _, p in family]
            lines.append(Curve(label, voltages[label], [p[name] / size for _, p in family], bars))
        yield curves(quantities.heading(name), f"{VOLTAGES[swept]} (V)", "", lines, legend=False)


def _families(points: Points, swept: int) -> dict[str, list[tuple[Measurement, Point]]]:
    """One for each voltage that is held, and for each body bias."""
    families = defaultdict(list)
    for held, family in by_held_voltage(points, [sweep.point.nominal for sweep, _ in points], swept).items():
        for sweep, point in family:
            vbs = sweep.point.body_bias
            families[f"{held}, Vbs = {vbs:g} V" if vbs else held].append((sweep, point))
    return families

"""DC curves that end before the current or the power limit.

A step is not taken if the curve so far heads beyond a limit. Where that cannot be foreseen, the compliance holds the
device at the limit, and the curve ends at the point before.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile

from labauto import Bias, Point, Run, Sweep, sequence
from labauto.readings import Flag

from .parameters import BodySweep, at_each_vbs, steps

_VGS = (-2.0, *steps(-2.0, -0.75, 0.25))
_VDS = (0.0, *steps(0.0, 10.0, 0.25))
_CLEAR = 0.85
"""The share of its limit up to which a point may be swept on the instrument, with a compliance that others share."""


@sequence
def output_curves(
    run: Run, bias: Bias, *, vgs: Sweep = _VGS, vds: Sweep = _VDS, vbs: BodySweep | None = None, reorder: bool = False
) -> None:
    """Measure Id against Vds at each Vgs.

    The drain sweeps run on the instrument.

    Args:
        vgs: One gate voltage for each curve.
        vds: The sweep of the drain.
        reorder: Whether to save the drain's ramp back after each curve. The gate then goes from on towards off, and
            the drain sweeps up and down by turns. The data of a device with traps can differ with the order.
    """
    gate_voltages = sorted(vgs, reverse=bias.device.sign > 0) if reorder else vgs

    def measure() -> None:
        goes_back = False
        for gate_voltage in run.progress(gate_voltages):
            if goes_back and _output_curve_back(run, bias, gate_voltage, vds):
                goes_back = False
            else:
                is_whole = _output_curve(run, bias, gate_voltage, vds)
                goes_back = reorder and is_whole

    at_each_vbs(bias, vbs, measure)


@sequence
def transfer_curves(run: Run, bias: Bias, *, vgs: Sweep, vds: Sweep, vbs: BodySweep | None = None) -> None:
    """Measure Id and Ig against Vgs at each Vds.

    Args:
        vgs: The sweep of the gate.
        vds: One drain voltage for each curve.
    """

    def measure() -> None:
        for drain_voltage in run.progress(vds):
            gate_curve(run, bias, vgs, drain_voltage)

    at_each_vbs(bias, vbs, measure)


def gate_curve(run: Run, bias: Bias, vgs: Sequence[float], vds: float) -> list[Point]:
    """Step the gate as far as the drain's limits and its own allow, and log each point."""
    sign = bias.device.sign

    def load(points: list[Point], voltage: float) -> float:
        if len(points) < 3 or points[-1].vgs_set == points[-2].vgs_set:
            return 0.0
        first, previous, last = points[-3:]
        earlier_slope = _slope(first, previous, "vgs_set")
        slope = _slope(previous, last, "vgs_set")
        if 0 < slope < earlier_slope:
            # The curve is taken to go on flattening fast. If that is wrong, the compliance catches it.
            slope *= (slope / earlier_slope) ** 3
        drain_share = sign * (last.ids + slope * (voltage - last.vgs_set)) / bias.drain_limit(vds)
        gate_share = sign * last.igs / bias.gate_limit()
        if sign * previous.igs > 1e-3 * bias.gate_limit() and gate_share > 0:
            # A junction conducts, well clear of the meter's noise, so its current grows by the same factor each step.
            steps_ahead = (voltage - last.vgs_set) / (last.vgs_set - previous.vgs_set)
            gate_share *= (last.igs / previous.igs) ** min(max(steps_ahead, -10), 10)
        return max(drain_share, gate_share)

    def held(point: Point) -> bool:
        return Flag.DRAIN_COMPLIANCE in point.flags or (Flag.GATE_COMPLIANCE in point.flags and sign * point.igs > 0)

    bias.check(vgs, [vds])
    points, cut = _follow(run, sign, vgs, load, held, lambda voltage: bias.apply(voltage, vds))
    if cut:
        run.limit_reached(f"the curve at Vds = {vds:g} V ends early, before a limit on current or power")
    return points


def _output_curve_back(run: Run, bias: Bias, vgs: float, vds: Sequence[float]) -> bool:
    """Measure a curve from its end, where a whole curve of a higher current has just ended.

    So it is within the limits. Should a compliance act all the same, nothing is logged, and this returns False.
    """
    points = []
    for point in bias.sweep_drain(vgs, vds[::-1]):
        if Flag.DRAIN_COMPLIANCE in point.flags:
            return False
        points.append(point)
    for point in points:
        run.log(point)
    return True


def _output_curve(run: Run, bias: Bias, vgs: float, vds: Sequence[float]) -> bool:
    """Measure a curve from its start. Returns whether it reached its end."""

    def load(points: list[Point], voltage: float) -> float:
        limit = bias.drain_limit(voltage)
        if len(points) < 2:
            if limit == bias.drain_limit(0.0):
                return 0.0
            return _CLEAR  # the power limit acts here, and there is no curve yet to judge by
        last = points[-1]
        slope = _slope(points[-2], last, "vds_set")
        expected = last.ids
        is_saturated = abs(slope * last.vds_set) < abs(last.ids) / 2
        if is_saturated:  # below the knee a tangent would overshoot by far
            expected += slope * (voltage - last.vds_set)
        return abs(expected) / limit

    bias.check([vgs], vds)
    _, cut = _follow(
        run,
        bias.device.sign,
        vds,
        load,
        lambda point: Flag.DRAIN_COMPLIANCE in point.flags,
        lambda voltage: bias.apply(vgs, voltage),
        lambda voltages: bias.sweep_drain(vgs, voltages),
    )
    if cut:
        run.limit_reached(f"the curve at Vgs = {vgs:g} V ends early, before a limit on current or power")
    return not cut


def _slope(a: Point, b: Point, voltage: str) -> float:
    span: float = getattr(b, voltage) - getattr(a, voltage)
    if not span:
        return 0.0
    return (b.ids - a.ids) / span


def _follow(
    run: Run,
    sign: int,
    voltages: Sequence[float],
    load: Callable[[list[Point], float], float],
    held: Callable[[Point], bool],
    spot: Callable[[float], Point],
    sweep: Callable[[list[float]], Iterable[Point]] | None = None,
) -> tuple[list[Point], bool]:
    """Measure and log a curve. Return its points, and whether it was cut short.

    A voltage beyond a limit is left out, with all that lie further. `load` predicts the share of its limit that the
    current will reach at a voltage, and `held` tells whether a compliance had to act. `spot` measures one voltage, and
    `sweep` several on the instrument.
    """
    points: list[Point] = []
    todo = deque(voltages)
    is_cut = False
    retry_alone = False

    def keep(point: Point) -> None:
        run.log(point)
        points.append(point)
        todo.popleft()

    while todo:
        if sweep and not retry_alone:
            batch = list(takewhile(lambda voltage: load(points, voltage) < _CLEAR, todo))
            if len(batch) > 1:
                for point in sweep(batch):
                    if held(point):
                        retry_alone = True  # it gets a second chance, with a compliance of its own
                        break
                    keep(point)
                continue

        retry_alone = False
        beyond_limit = load(points, todo[0]) >= 1
        if not beyond_limit:
            point = spot(todo[0])
            beyond_limit = held(point)
        if beyond_limit:
            is_cut = True
            end = sign * todo[0]
            todo = deque(voltage for voltage in todo if sign * voltage < end)
        else:
            keep(point)
    return points, is_cut

"""DC curves that end before the current or the power limit.

A step is not taken if the curve so far heads beyond a limit. Where that cannot be foreseen, the compliance holds the
device at the limit, and the curve ends at the point before.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from math import inf

from labauto import Bias, Point, Run, Sweep, sequence
from labauto.readings import Flag

from .parameters import steps

_VGS, _VDS = (-2.0, *steps(-2.0, -0.75, 0.25)), (0.0, *steps(0.0, 10.0, 0.25))
_CLEAR = 0.85
"""The share of its limit up to which a point may be swept on the instrument, with a compliance that others share."""


@sequence
def output_curves(run: Run, bias: Bias, *, vgs: Sweep = _VGS, vds: Sweep = _VDS) -> None:
    """Id against Vds at each Vgs. The drain sweeps run on the instrument."""
    for gate_voltage in run.progress(vgs):
        _output_curve(run, bias, gate_voltage, vds)


@sequence
def transfer_curves(run: Run, bias: Bias, *, vgs: Sweep, vds: Sweep) -> None:
    """Id and Ig against Vgs at each Vds."""
    for drain_voltage in run.progress(vds):
        gate_curve(run, bias, vgs, drain_voltage)


def gate_curve(run: Run, bias: Bias, vgs: Sequence[float], vds: float) -> list[Point]:
    """Step the gate as far as the drain's limits and its own allow, and log each point."""
    sign = bias.device.sign

    def load(points: list[Point], voltage: float) -> float:
        if len(points) < 3 or points[-1].vgs_set == points[-2].vgs_set:
            return 0.0
        first, a, b = points[-3:]
        before, slope = _slope(first, a, "vgs_set"), _slope(a, b, "vgs_set")
        # A curve that has begun to flatten is taken to do so fast: to err low loses no point, and is caught.
        bend = (slope / before) ** 3 if 0 < slope < before else 1.0
        drain = sign * (b.ids + bend * slope * (voltage - b.vgs_set)) / bias.drain_limit(vds)
        gate = sign * b.igs / bias.gate_limit()
        if sign * a.igs > 1e-3 * bias.gate_limit() and gate > 0:  # a junction, well clear of the meter's noise
            gate *= (b.igs / a.igs) ** min(max((voltage - b.vgs_set) / (b.vgs_set - a.vgs_set), -10), 10)
        return max(drain, gate)

    def held(point: Point) -> bool:
        return Flag.DRAIN_COMPLIANCE in point.flags or (Flag.GATE_COMPLIANCE in point.flags and sign * point.igs > 0)

    bias.check(vgs, [vds])
    points, cut = _follow(run, sign, vgs, load, held, lambda voltage: bias.apply(voltage, vds))
    if cut:
        run.limit_reached(f"the curve at Vds = {vds:g} V ends early, before a limit on current or power")
    return points


def _output_curve(run: Run, bias: Bias, vgs: float, vds: Sequence[float]) -> None:
    def load(points: list[Point], voltage: float) -> float:
        limit = bias.drain_limit(voltage)
        if len(points) < 2:  # where the power limit begins, there must be a curve to judge by
            return 0.0 if limit == bias.drain_limit(0.0) else _CLEAR
        b, slope = points[-1], _slope(points[-2], points[-1], "vds_set")
        saturated = abs(slope * b.vds_set) < abs(b.ids) / 2  # below the knee a tangent would overshoot by far
        return abs(b.ids + saturated * slope * (voltage - b.vds_set)) / limit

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


def _slope(a: Point, b: Point, voltage: str) -> float:
    span: float = getattr(b, voltage) - getattr(a, voltage)
    return (b.ids - a.ids) / span if span else 0.0


def _follow(
    run: Run,
    sign: int,
    voltages: Sequence[float],
    load: Callable[[list[Point], float], float],
    held: Callable[[Point], bool],
    spot: Callable[[float], Point],
    sweep: Callable[[list[float]], Iterable[Point]] | None = None,
) -> tuple[list[Point], bool]:
    """The points of a curve, and whether it was cut. A voltage beyond a limit is left out, with all that lie further.

    `load` foretells the share of its limit that a voltage will take, and `held` says that a compliance had to act.
    """
    points: list[Point] = []
    todo, end, alone = list(reversed(voltages)), inf, False
    while todo:
        clear = takewhile(lambda v: load(points, v) < _CLEAR, reversed(todo))
        if sweep and not alone and len(batch := list(clear)) > 1:
            for point in sweep(batch):
                if alone := held(point):  # it gets a second chance, with a compliance of its own
                    break
                run.log(point)
                points.append(point)
                todo.pop()
        elif load(points, todo[-1]) >= 1 or held(point := spot(todo[-1])):
            end, alone = sign * todo[-1], False
            todo = [voltage for voltage in todo if sign * voltage < end]
        else:
            run.log(point)
            points.append(point)
            todo.pop()
            alone = False
    return points, end < inf

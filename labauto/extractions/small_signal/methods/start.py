"""Setting up the fit of one device: its datasets, and the closed forms that start and anchor it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labauto.circuits import fet
from labauto.circuits.fet_slopes import BiasedCore, Core, Embedded, OpenCore
from labauto.circuits.twoport import Z0
from labauto.errors import ExtractionError
from labauto.fitting.solver import Range
from labauto.readings import Trace

from . import cold_fet, limits
from .fitting import COARSE, columns, fit, weighed_for_noise
from .intrinsic import intrinsic_elements
from .plan import Plan
from .problem import Anchor, Problem
from .residuals import Dataset, Stack

OFF = {f"{name}_off": name for name in ("Cgs", "Cgd", "Cds", "Ggs", "Ggd", "Gds", "Rsub")}
"""The elements of a pinched-off core. They go by names of their own, so that the user's bounds miss them."""
CHANNEL = ("K", "Vth", "Cds_open", "Rsub_open", "Cedge")
OPTIONAL_WHEN_COLD = ("Ggs_off", "Ggd_off", "Gds_off", "Rsub_off", "Cds_open", "Rsub_open", "Cedge")

_SCALES = {"F": 1e-13, "H": 1e-10, "Ω": 10.0, "S": 1e-2, "s": 1e-12}
_SHELL = (*fet.EXTRINSIC, *fet.EXTRAS)
_CORES: dict[str, Core] = {
    "hot": BiasedCore(),
    "pinched": BiasedCore(OFF),
    "opened": OpenCore(),
    "open": BiasedCore({}),
}
_USUAL_LINE = Anchor(Z0, 15.0, is_physical=True)
_ROUGH = 2e-2


def _usual_ranges() -> dict[str, Range]:
    ranges = {}
    for name, unit in (fet.UNITS | fet.EXTRAS).items():
        if unit == "Ω":
            ranges[name] = Range(_SCALES[unit], upper=1e5)
        else:
            ranges[name] = Range(_SCALES[unit])
    for name, like in (OFF | {"Cds_open": "Cds", "Cedge": "Cgs", "Rsub_open": "Rsub"}).items():
        ranges[name] = ranges[like]
    ranges["K"] = Range(10.0, lower=1e-6)
    ranges["Cg"] = Range(_SCALES["F"], lower=1e-18)
    ranges["Gg"] = Range(_SCALES["S"], lower=-1e-5)  # noise about zero, if cut off there, would shift Rg
    return ranges | dict.fromkeys(("Zg", "Zd"), Range(Z0, 10.0, 200.0))


RANGES = _usual_ranges()


def first_problem(plan: Plan, topology: fet.Topology, hot: Sequence[Trace]) -> Problem:
    """Make a first, rough fit of the cold points and of these hot ones, with the bench's errors."""
    shell = closed_form(plan, topology)
    if "K" in shell:
        shell |= dict.fromkeys(CHANNEL[2:], 0.0)
    problem = Problem(shell, _cold(plan, shell, topology), _ranges(plan), _anchors(plan, shell), limits.ceilings(plan))
    if plan.data.pinched and not plan.data.opened:  # the closed forms of the hot points need a fair shell
        rough = fit(problem.without(OPTIONAL_WHEN_COLD), _ROUGH).problem
        problem = replace(rough, ranges=problem.ranges)
    problem = with_hot_points(plan, problem, topology, hot)
    if plan.data.pinched or plan.data.opened:
        return fit(weighed_for_noise(problem.on(plan.bench)), _ROUGH, iterations=20).problem

    # A hot core can make up for almost any Rs and Rd. Set free so early, they would only wander to a bound.
    usual = {name: problem.shared[name] for name in ("Rd", "Rs") if name not in plan.options.bounds}
    rough = fit(problem.holding(usual), COARSE, iterations=40).problem
    return replace(rough, ranges=problem.ranges).on(plan.bench)


def with_hot_points(plan: Plan, problem: Problem, topology: fet.Topology, traces: Sequence[Trace]) -> Problem:
    """Return the problem with these hot points, which start from their closed forms in its present shell."""
    own = columns([intrinsic_elements(trace, problem.shared, topology, plan.bands["intrinsic"]) for trace in traces])
    hot = Dataset(Stack(traces, problem.bench), Embedded(_CORES["hot"], topology), own, _SHELL)
    ranges = dict(problem.ranges)
    if "tau" not in plan.options.bounds:
        # Where gm is next to nothing τ is free to run away, and would take what gm there is with it.
        at_the_peak = own["tau"][np.argmax(own["gm"]), 0]
        ranges["tau"] = Range(_SCALES["s"], upper=max(2 * at_the_peak, 0.25 / plan.bands["fit"][1]))
    return replace(problem, datasets={**problem.datasets, "hot": hot}, ranges=ranges)


def anchored_anew(plan: Plan, problem: Problem) -> Problem:
    """Return the problem with the anchors of the closed forms for its present topology."""
    anchors = _anchors(plan, closed_form(plan, topology_of(problem)))
    return replace(problem, anchors={**problem.anchors, **anchors})


def topology_of(problem: Problem) -> fet.Topology:
    """Return the topology that is being fitted, with the present values of its extras."""
    topology = problem.datasets["hot"].model.topology
    return replace(topology, extras={name: float(problem.shared[name]) for name in topology.extras})


def with_pads(problem: Problem, pads: fet.Placement) -> Problem:
    return _with_topology(problem, replace(topology_of(problem), pads=pads))


def with_extras(problem: Problem, extras: Mapping[str, float]) -> Problem:
    """Return the problem with these further elements in its shell, at their starting values."""
    topology = topology_of(problem)
    lines = {name: _USUAL_LINE for name in ("Zg", "Zd") if name in extras}
    problem = replace(problem, shared={**extras, **problem.shared}, anchors={**problem.anchors, **lines})
    return _with_topology(problem, replace(topology, extras={**extras, **topology.extras}))


def closed_form(plan: Plan, topology: fet.Topology) -> dict[str, float]:
    """Find the shell as the method's publication does, with K and Vth if there are open-channel points."""
    data = plan.data
    ends = plan.bands["leads"]
    pads = _first_pads(plan, topology)
    if data.opened:
        traces = [swept.trace for swept in data.opened]
        if plan.vth is None:
            return cold_fet.open_channel(traces, data.open_vgs, plan.vth_span, pads, ends, topology)
        return cold_fet.open_channel(traces, data.open_vgs, plan.vth, pads, ends, topology)
    if data.pinched:
        return cold_fet.pinch_off(data.pinched[0].trace, pads, ends, topology)

    # As the frequency rises the capacitors short a hot core too, though less well: this is no more than a start.
    strongest = data.hot[int(np.argmax(limits.terminal_conductances(data.hot)[0]))]
    rough = cold_fet.pinch_off(strongest.trace, pads, ends, replace(topology, pads="outside"))
    resistance = 0.5 * min(rough["Rg"] + rough["Rs"], 10.0)
    access = {name: min(usual.value, resistance) for name, usual in limits.usual_resistances(plan).items()}
    return rough | access | {"Rg": resistance, "Ls": 0.0}


def _first_pads(plan: Plan, topology: fet.Topology) -> dict[str, float]:
    data = plan.data
    low = plan.bands["pads"]
    if plan.method == "dummy":
        return dict.fromkeys(fet.PADS, 0.0)
    if data.dummies:
        in_dummies = data.dummies.elements(low)
        return {name: max(in_dummies[name].value, 0.0) for name in fet.PADS}
    if plan.method == "pinch-off":
        return cold_fet.pads_by_flatness(data.pinched[0].trace, low, replace(topology, pads="outside"))
    if data.pinched:
        return cold_fet.pads_by_symmetry(data.pinched[0].trace, low)
    guess = 0.1 * min(cold_fet.port_capacitances(swept.trace, low)[0] for swept in data.hot)
    return {"Cpg": guess, "Cpd": guess, "Cpgd": 0.0}


def _ranges(plan: Plan) -> dict[str, Range]:
    ranges = RANGES | {"Vth": Range(1.0, *plan.vth_span)}
    if plan.options.vth is not None and plan.vth is not None:
        ranges["Vth"] = Range(1.0, plan.vth, plan.vth)
    if plan.method == "dummy":
        gone = list(fet.PADS)
        if not (plan.data.pinched or plan.data.opened):  # only those can show what a short leaves of the inductances
            gone += ["Lg", "Ld", "Ls"]
        ranges |= dict.fromkeys(gone, Range(1.0, 0.0, 0.0))
    for name, (lower, upper) in plan.options.bounds.items():
        held = 0.0
        if name in plan.in_dummies:
            held = plan.in_dummies[name].value
        if 0 < upper < held:
            raise ExtractionError(f"{name} cannot be kept to {upper:.4g}, for the dummies alone hold {held:.4g}")
        ranges[name] = Range(RANGES[name].scale, max(lower - held, 0.0), max(upper - held, 0.0))
    return ranges


def _anchors(plan: Plan, shell: fet.Elements) -> dict[str, Anchor]:
    """Anchor the resistances, Vth and Cpgd to their closed forms. A resistance is good to a share of their mean."""
    mean = max(float(np.mean([shell["Rg"], shell["Rd"], shell["Rs"]])), 0.1)
    if plan.data.opened:
        spread = 0.1 * mean
    else:
        spread = mean  # a lossy core passes for series resistance
    anchors = {name: Anchor(shell[name], spread) for name in ("Rg", "Rd", "Rs")}
    if not plan.data.opened:
        anchors |= limits.usual_resistances(plan)
    anchors["Cpgd"] = Anchor(shell["Cpgd"], 2e-15)
    if "Vth" in shell:
        anchors["Vth"] = Anchor(shell["Vth"], 0.1)
    return anchors


def _cold(plan: Plan, shell: fet.Elements, topology: fet.Topology) -> dict[str, Dataset]:
    data = plan.data
    models = {name: Embedded(core, topology) for name, core in _CORES.items()}
    datasets = {}
    if data.pinched:
        traces = [swept.trace for swept in data.pinched]
        own = columns([_pinched_core(plan, shell, trace) for trace in traces])
        datasets["pinched"] = Dataset(Stack(traces), models["pinched"], own, _SHELL)
    if data.opened:
        traces = [swept.trace for swept in data.opened]
        junctions = [cold_fet.gate_junction(trace, shell, plan.bands["leads"], topology) for trace in traces]
        own = columns([{"Gg": gg, "Cg": cg} for gg, cg in junctions])
        known = {"Vgs": data.open_vgs[:, None]}
        datasets["opened"] = Dataset(Stack(traces), models["opened"], own, (*_SHELL, *CHANNEL), known)
    if plan.bare_pads:
        model = Embedded(_CORES["open"], replace(topology, pads="outside"))
        datasets["open"] = Dataset(Stack([plan.bare_pads.trace]), model, {}, _SHELL)
    return datasets


def _pinched_core(plan: Plan, shell: fet.Elements, trace: Trace) -> dict[str, float]:
    cgs, cgd, cds = cold_fet.port_capacitances(trace, plan.bands["pads"])
    core = dict.fromkeys(OFF, 0.0)
    for name, with_pad, pad in (("Cgs_off", cgs, "Cpg"), ("Cgd_off", cgd, "Cpgd"), ("Cds_off", cds, "Cpd")):
        core[name] = max(with_pad - shell[pad], 0.02 * with_pad)
    return core


def _with_topology(problem: Problem, topology: fet.Topology) -> Problem:
    datasets = {}
    for name, dataset in problem.datasets.items():
        its_own = topology
        if name == "open":  # an open dummy is the pads alone, wherever those lie in the device
            its_own = replace(topology, pads="outside")
        datasets[name] = replace(dataset, model=replace(dataset.model, topology=its_own))
    return replace(problem, datasets=datasets)

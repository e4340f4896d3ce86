"""From a recipe, the user's options and the figures of the data, to what is fixed and what is fitted in which stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, nan

from labauto.errors import InputError, suggest

from .cards import read_card
from .data import KINDS
from .expressions import Expression, evaluate
from .methods.unknowns import Unknown
from .module import Module, locate, open_module
from .options import CompactOptions
from .recipe import Kind, Parameter, Recipe, Stage, own_recipes, read_recipe
from .wiring import Wiring, kind_of, roles_of

_OF_WIRING = ("device", "terminals", "sizes", "ngspice")
_USUAL_SIZES = {"w": "width", "l": "gate_length"}


@dataclass(frozen=True)
class Chosen:
    """The model and its recipe, before any data are looked at."""

    file: str
    """As `--model` takes it."""
    wiring: Wiring
    device: Kind
    recipe: Recipe
    is_own_recipe: bool


@dataclass(frozen=True)
class Plan:
    fixed: Mapping[str, float]
    unknowns: Mapping[str, Unknown]
    stages: Sequence[Stage]
    """Each has the module's own names in `free`, and all its `weights`."""
    floor: float
    figures: Mapping[str, float]


def choose(options: CompactOptions) -> Chosen:
    """Open the model. A user's recipe takes from labauto's own what it does not say about the wiring."""
    given = read_recipe(options.recipe) if options.recipe else None
    own = own_recipes().get(options.compact_model.lower())
    file = locate(options.compact_model)
    module = open_module(file, options.module or (given and given.module) or (own and own.module) or None)
    if own is None:
        own = next((each for each in own_recipes().values() if each.module == module.name.lower()), None)
    recipe = given or own or Recipe()
    if given and own:
        unsaid = [key for key in _OF_WIRING if key not in given.model_fields_set]
        recipe = given.model_copy(update={key: getattr(own, key) for key in unsaid})
    if not (recipe.stages or options.free):
        raise InputError(
            f"no recipe says what to fit of {module.name}; name the parameters, as in --free "
            f"{','.join([name for name in module.defaults if name not in module.integers][:3])}, or give --recipe"
        )

    words = options.terminals or recipe.terminals
    device = recipe.device or kind_of(module, words)
    sizes = recipe.sizes
    if sizes is None:
        sizes = {name: figure for name, figure in _USUAL_SIZES.items() if module.find(name)}
    by_user = {name.lower() for name in (*options.free, *options.fix)}
    sizes = {module.require(name, "sizes"): text for name, text in sizes.items() if name.lower() not in by_user}
    wiring = Wiring(module, roles_of(module, words, device), sizes)
    is_named = options.compact_model.lower() in own_recipes() or isinstance(file, str)
    return Chosen(options.compact_model.lower() if is_named else str(file), wiring, device, recipe, given is None)


def plan(options: CompactOptions, chosen: Chosen, figures: Mapping[str, float], warnings: list[str]) -> Plan:
    """The user's options count before a starting card, and that before the recipe."""
    module = chosen.wiring.module
    recipe = _for_this_module(chosen, warnings)
    fix = _numbers(module, options.fix, figures, "--fix")
    start = _numbers(module, options.start, figures, "--start")
    bound = {module.require(name, "--bound"): ends for name, ends in options.bound.items()}
    card = read_card(options.start_card, module, warnings) if options.start_card else {}
    card = {name: value for name, value in card.items() if name not in chosen.wiring.sizes}

    stages = _stages(options, module, recipe, figures, held=set(fix), moved={*start, *bound})
    if card:  # the early stages only find a start
        stages = last_stages(stages)
    free = dict.fromkeys(name for stage in stages for name in stage.free)

    fixed = {}
    polarity = module.find("type")
    if polarity and polarity not in fix and card.get(polarity, 0) < 0 < figures["polarity"]:
        raise InputError(f"{options.start_card} is of a p-type device, and the data are n-type; give an n-type card")
    if polarity and figures["polarity"] < 0:
        fixed[polarity] = -1.0
    fixed |= _numbers(module, recipe.fixed, figures, "the recipe's fixed") | card | fix
    unknowns = {}
    values = dict(fixed)
    for name in [*(name for name in recipe.parameters if name in free), *free]:
        if name in unknowns:
            continue
        described = recipe.parameters.get(name, Parameter())
        given = start.get(name, fixed.get(name))
        unknowns[name] = _unknown(
            module, name, described, given, bound.get(name), {**module.defaults, **values, **figures}
        )
        values[name] = unknowns[name].start
        if name in start and unknowns[name].start != start[name]:
            raise InputError(f"--start {name}: {start[name]:g} is outside its bounds; change one or the other")
    fixed = {name: value for name, value in fixed.items() if name not in unknowns}
    for name, value in fixed.items():
        least, most = module.ranges.get(name, (-inf, inf))
        if not least <= value <= most:
            raise InputError(f"{name} is held at {value:g}, and the model allows {least:g} to {most:g}; --fix sets it")
    floor = float(evaluate(recipe.floor, figures, "the recipe's floor"))
    return Plan(fixed, unknowns, stages, floor if isfinite(floor) else 0.0, figures)


def last_stages(stages: Sequence[Stage]) -> list[Stage]:
    """The stages that have the last word on some parameter."""
    kept = []
    for number, stage in enumerate(stages):
        fitted_later = {name for later in stages[number + 1 :] for name in later.free}
        if not set(stage.free) <= fitted_later:
            kept.append(stage)
    return kept


def _for_this_module(chosen: Chosen, warnings: list[str]) -> Recipe:
    """The recipe with the module's own spelling. labauto's recipe may name what another version of the model lacks."""
    module = chosen.wiring.module
    recipe = chosen.recipe
    named = [*recipe.fixed, *recipe.parameters, *(name for stage in recipe.stages for name in stage.free)]
    spelt = {"all": "all"}
    for name in named:
        if name != "all" and (module.find(name) or not chosen.is_own_recipe):
            spelt[name] = module.require(name, "the recipe")
    absent = sorted(set(named) - set(spelt))
    if absent:
        warnings.append(f"this version of {module.name} lacks {', '.join(absent)}, which the recipe would use")
    stages = [
        stage.model_copy(update={"free": tuple(spelt[name] for name in stage.free if name in spelt)})
        for stage in recipe.stages
    ]
    fixed = {spelt[name]: value for name, value in recipe.fixed.items() if name in spelt}
    parameters = {spelt[name]: value for name, value in recipe.parameters.items() if name in spelt}
    return recipe.model_copy(update={"fixed": fixed, "parameters": parameters, "stages": stages})


def _stages(
    options: CompactOptions,
    module: Module,
    recipe: Recipe,
    figures: Mapping[str, float],
    held: set[str],
    moved: set[str],
) -> list[Stage]:
    """The stages that these data allow. The last one fits any parameter that the user starts or bounds."""
    if options.free:
        names = [module.require(name, "--free") for name in options.free]
        stages = [Stage(name="the named parameters", free=tuple(names), search=True)]
        moved = moved | set(names)
    else:
        stages = [stage for stage in recipe.stages if evaluate(stage.when, figures, f"the stage '{stage.name}'")]
    if held & moved:
        raise InputError(f"{min(held & moved)} is given to --fix, and also to be fitted; choose one")
    lacking = [name for name, each in recipe.parameters.items() if not evaluate(each.when, figures, f"{name}.when")]
    unwanted = (held | set(lacking)) - moved

    planned = []
    for stage in stages:
        names = [*recipe.parameters, *stage.free] if "all" in stage.free else list(stage.free)
        names = [name for name in dict.fromkeys(names) if name != "all" and name not in unwanted]
        kinds = _kinds_of_data(stage)
        if names and any(figures[kind] for kind in kinds):
            weights = _weights({**recipe.weights, **stage.weights})
            planned.append(stage.model_copy(update={"free": tuple(names), "data": kinds, "weights": weights}))
    if not planned:
        raise InputError("no stage of the recipe has both data and a free parameter; name some with --free")
    in_no_stage = sorted(moved.difference(*(stage.free for stage in planned)))
    planned[-1] = planned[-1].model_copy(update={"free": (*planned[-1].free, *in_no_stage)})
    return planned


def _kinds_of_data(stage: Stage) -> tuple[str, ...]:
    known = tuple(kind.kind for kind in KINDS)
    for kind in stage.data:
        if kind not in known:
            raise InputError(f"the stage '{stage.name}': '{kind}' is no kind of data; {suggest(kind, known)}")
    return stage.data or known


def _weights(given: Mapping[str, float]) -> dict[str, float]:
    usual = {name: weight for kind in KINDS for name, weight in kind.weights.items()}
    for name in given:
        if name not in usual:
            raise InputError(f"the recipe's weights: '{name}' is no part of the cost; {suggest(name, usual)}")
    return {**usual, **given}


def _numbers(
    module: Module, given: Mapping[str, Expression], figures: Mapping[str, float], where: str
) -> dict[str, float]:
    numbers = {}
    for name, text in given.items():
        own = module.require(name, where)
        numbers[own] = float(evaluate(text, figures, f"{where} {name}"))
        if not isfinite(numbers[own]):
            raise InputError(f"{where} {name}: '{text}' gives no number for these data; give a plain number")
        if own in module.integers and not numbers[own].is_integer():
            raise InputError(f"{where} {name}: it must be a whole number")
    return numbers


def _unknown(
    module: Module,
    name: str,
    described: Parameter,
    given: float | None,
    bound: tuple[str, str] | None,
    names: Mapping[str, float],
) -> Unknown:
    """A start or a range that rests on a figure which the data lack gives way to the model's own."""
    if name in module.integers:
        raise InputError(f"{name} is a whole number or a switch, which cannot be fitted; set it with --fix")
    start = given
    if start is None and described.start is not None:
        start = float(evaluate(described.start, names, f"{name}.start"))
    if start is None or not isfinite(start):
        start = module.defaults[name]

    ends = [float(evaluate(end, names, f"the range of {name}")) for end in bound or described.range or (nan, nan)]
    has_range = isfinite(sum(ends))
    if bound and not ends[0] < ends[1]:
        raise InputError(f"--bound {name}: give the lower value first, and then a higher one")
    low, high = sorted(ends) if has_range else (-inf, inf)
    if given is not None and not bound:  # the recipe's range is only what is usual, and a start needs room
        if given < low:
            low = given - abs(given) / 2
        if given > high:
            high = given + abs(given)
    least, most = module.ranges.get(name, (-inf, inf))
    unknown = Unknown(name, start, max(low, least), min(high, most), has_range)
    if not unknown.low < unknown.high:
        raise InputError(f"{name} has no room from {low:g} to {high:g}; the model allows {least:g} to {most:g}")
    return replace(unknown, start=min(max(start, unknown.low), unknown.high))

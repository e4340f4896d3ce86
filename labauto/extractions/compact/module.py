"""Finding a compact model by its name or its file, and asking the simulator what it consists of."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path

from labauto.circuit_simulators import vacask
from labauto.errors import InputError, LabautoError, suggest

from .options import MODEL_FILES
from .recipe import RECIPES, own_recipes

_BUILT_IN = {"__hierarchical__", "vsource", "isource", "vccs", "vcvs", "cccs", "ccvs", "mutual"}
_DECLARED_RANGE = re.compile(
    r"\bparameter\s+real\s+(\w+)\s*=[^;]*?\bfrom\s*([\[(])([^:;]+):([^;\])]+)([\])])", re.ASCII
)


@dataclass(frozen=True)
class Module:
    """A compiled Verilog-A module."""

    name: str
    load: str
    """The line of a netlist that loads it."""
    terminals: Mapping[str, str]
    """The discipline of each, such as "electrical" or "thermal", in their order."""
    defaults: Mapping[str, float]
    """Of each parameter that is a number."""
    integers: frozenset[str]
    of_instance: frozenset[str]
    """The parameters that each device may have for itself."""
    ranges: Mapping[str, tuple[float, float]]
    """The values that its source allows, where the source is at hand and gives them as plain numbers."""

    def find(self, name: str) -> str | None:
        """A parameter as the module spells it. Cards are often in another letter case."""
        if name in self.defaults:
            return name
        return next((own for own in self.defaults if own.lower() == name.lower()), None)

    def require(self, name: str, where: str) -> str:
        found = self.find(name)
        if found is None:
            remedy = suggest(name, self.defaults)
            if len(remedy) > 400:
                remedy = "look its name up in the model's source or manual"
            raise InputError(f"{where}: the model {self.name} has no parameter '{name}'; {remedy}")
        return found


def locate(model: str) -> Path | str:
    """The file of a model. One that comes with VACASK is given as text, which VACASK looks up itself."""
    path = Path(model).expanduser()
    recipes = own_recipes()
    recipe = recipes.get(model.lower())
    if recipe and recipe.file is None:
        raise InputError(f"{model} does not come with labauto; get its Verilog-A file, and give that to --model")
    if recipe and recipe.file:
        beside = RECIPES / recipe.file
        return beside if beside.is_file() else recipe.file
    if path.suffix.lower() in MODEL_FILES:
        if not path.is_file():
            raise InputError(f"the model {path.resolve()}: there is no such file; check the path")
        return path.resolve()
    of_vacask = vacask.own_models()
    if model.lower() in of_vacask:
        return f"{model.lower()}.osdi"
    raise InputError(
        f"--model {model} is no .va or .osdi file, and no known name; {suggest(model, [*recipes, *of_vacask])}"
    )


def open_module(file: Path | str, wanted: str | None = None) -> Module:
    """Compile a model's file if that is needed, and describe its module."""
    load = vacask.load(file)
    vacask.simulator()  # so that a missing simulator is not blamed on the file
    try:
        listed = _ask(load, "", "print devices").partition("Devices:")[2]
    except LabautoError as error:
        raise InputError(f"{file} cannot be loaded; compile its .va file again, or give that. {error}") from None
    name = _choose([each for each in listed.split() if each not in _BUILT_IN], wanted, file)

    description = _ask(load, "", f'print device("{name}")')
    terminals = _terminals(description)
    circuit = f"model m {name}\nx ({' '.join('0' * len(terminals))}) m"
    values = re.findall(r"(?m)^\s+(\w+) = (\S+) \((real|integer)\)", _ask(load, circuit, 'print model("m")'))
    of_instance = description.partition("Instance parameters:")[2].partition("Output variables:")[0]
    is_source = isinstance(file, Path) and file.suffix.lower() != ".osdi"
    return Module(
        name,
        load,
        terminals,
        defaults={parameter: float(value) for parameter, value, _ in values},
        integers=frozenset(parameter for parameter, _, kind in values if kind == "integer"),
        of_instance=frozenset(re.findall(r"id=\d+: (\w+):", of_instance)),
        ranges=_declared_ranges(vacask.expanded(Path(file)), name) if is_source else {},
    )


def _ask(load: str, circuit: str, command: str) -> str:
    source = "model v vsource\nv (a 0) v dc=0"  # VACASK refuses a circuit without any unknown
    return vacask.printed(f"labauto\n{load}\n{source}\n{circuit}\ncontrol\n{command}\nendc")


def _choose(names: list[str], wanted: str | None, file: Path | str) -> str:
    if not names:
        raise InputError(f"{file} has no module; give the model's main file")
    if wanted is None and len(names) > 1:
        raise InputError(f"{file} has the modules {', '.join(names)}; choose one with --module")
    for name in names:
        if wanted is None or name.lower() == wanted.lower():
            return name
    raise InputError(f"{file} has no module '{wanted}'; {suggest(str(wanted), names)}")


def _terminals(description: str) -> dict[str, str]:
    nodes = re.search(r"Nodes \(.*terminals=(\d+)\):\n((?: {4}.*\n)+)", description)
    if nodes is None:
        raise InputError("this VACASK does not list a model's terminals; use that of `pip install 'labauto[compact]'`")
    terminals = {}
    for line in nodes[2].splitlines()[: int(nodes[1])]:
        terminals[line.split(",")[0].strip()] = "thermal" if "thermal" in line else "electrical"
    return terminals


def _declared_ranges(source: str, module: str) -> dict[str, tuple[float, float]]:
    """What each `parameter real … from (…)` allows."""
    text = re.split(rf"\bmodule\s+{re.escape(module)}\b", source)[-1].partition("endmodule")[0]
    ranges = {}
    for name, opening, low, high, closing in _DECLARED_RANGE.findall(text):
        lowest = _end(low, -inf)
        highest = _end(high, inf)
        # An end that is not allowed itself is moved inwards by a hair. Zero stays, for a logarithm never reaches it.
        if opening == "(" and lowest > -inf:
            lowest += 1e-9 * abs(lowest)
        if closing == ")" and highest < inf:
            highest -= 1e-9 * abs(highest)
        ranges[name] = (lowest, highest)
    return ranges


def _end(text: str, otherwise: float) -> float:
    try:
        return float(text.replace(" ", ""))
    except ValueError:
        return otherwise

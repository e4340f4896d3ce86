"""A recipe: how one compact model is wired, and which of its parameters are fitted in which stage."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from labauto.errors import InputError
from labauto.formats.documents import parse_toml
from labauto.formats.text import read_text
from labauto.settings import Table, dotted

FORMAT = 1
Kind = Literal["fet", "bipolar", "diode"]


def _number_or_text(given: Any) -> Any:
    if not isinstance(given, int | float | str):
        raise ValueError('it must be a number, or arithmetic in quotes such as "vth - 0.5"')
    return given


_Expression = Annotated[Any, BeforeValidator(_number_or_text)]
_Weights = dict[str, Annotated[float, Field(ge=0)]]


class Parameter(Table):
    """What a recipe knows of a parameter that a stage may fit."""

    start: _Expression | None = None
    """By default it is the model's own."""
    range: tuple[_Expression, _Expression] | None = None
    when: _Expression = True
    """The data that it needs, such as "temperatures > 1". Without them it keeps the model's default."""


class Stage(Table):
    """One fit of some parameters to some data."""

    name: str = Field(min_length=1)
    free: tuple[str, ...] = Field(min_length=1)
    """The parameters. "all" stands for all that the recipe lists."""
    data: tuple[str, ...] = ()
    """The kinds of data, such as "dc" and "cv". By default it takes all."""
    where: _Expression = True
    """Which points it takes, such as "abs(vds) < 0.2"."""
    when: _Expression = True
    weights: _Weights = Field(default_factory=dict)
    search: bool = False
    """Whether each parameter is first tried over its whole range, which helps a poor start."""


class Ngspice(Table):
    """How a card begins for a model that is built into ngspice."""

    n: str
    """What follows `.model fitted`, such as "nmos level=14"."""
    p: str | None = None
    omit: tuple[str, ...] = ()
    """The parameters that ngspice does not know."""


class Recipe(Table):
    format: int = FORMAT
    module: str | None = None
    """The name of the Verilog-A module that it is for."""
    file: str | None = None
    """For labauto's own recipes: the model's file, beside the recipe or among those of VACASK."""
    device: Kind | None = None
    terminals: tuple[str, ...] = ()
    sizes: dict[str, _Expression] | None = None
    """The parameters that take a device's size, such as w = "width"."""
    own_resistances: tuple[Literal["Rg", "Rd", "Rs"], ...] = ()
    """The access resistances that the model has itself, and that its shell therefore leaves out."""
    fixed: dict[str, _Expression] = Field(default_factory=dict)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    stages: tuple[Stage, ...] = ()
    weights: _Weights = Field(default_factory=dict)
    """Factors on the parts of the cost, such as gm = 2."""
    floor: _Expression = 0.0
    """Currents far below this hardly count on the logarithmic scale. It is never less than the noise."""
    ngspice: Ngspice | None = None


def read_recipe(path: Path) -> Recipe:
    document = parse_toml(read_text(path), str(path))
    version = next((value for key, value in document.items() if key.lower() == "format"), None)
    if version is None:
        raise InputError(f"{path} does not say its format; begin it with `format = {FORMAT}`")
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(f"{path} is a recipe of format {version!r}, and this labauto reads format {FORMAT}")
    return Recipe.read(document, lambda keys: f"{path}, {dotted(keys)}")


RECIPES = Path(__file__).with_name("recipes")


@cache
def own_recipes() -> dict[str, Recipe]:
    """The recipes that come with labauto, by the names that `--model` takes."""
    return {path.stem: read_recipe(path) for path in sorted(RECIPES.glob("*.toml"))}

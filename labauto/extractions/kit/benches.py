"""Test benches, from the templates in the folder `decks`."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from labauto.analysis.kit_part import KitPart


def write_bench(part: KitPart, template: str, name: str, what: str, **values: Any) -> None:
    """Fill in a template. A bench of a kit's second model has that model's name before its own."""
    prefix = "" if part.name == "fet" else f"{part.name}_"
    file = f"benches/{prefix}{name}"
    text = _environment().get_template(template).render(name=part.name, prefix=prefix, file=file, what=what, **values)
    part.file(file, what).write_text(text, encoding="utf-8")


def round_frequency(band: tuple[float, float]) -> float:
    """A round frequency near the middle of a band, for a bench that takes only one."""
    middle = sum(band) / 2
    rounded = float(f"{middle:.1g}")
    return rounded if band[0] <= rounded <= band[1] else middle


@cache
def _environment() -> Environment:
    """SPICE has its own use for braces, so a value stands between angle brackets."""
    environment = Environment(
        loader=PackageLoader(__package__, "decks"),
        variable_start_string="<<",
        variable_end_string=">>",
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["g"] = "{:.6g}".format
    environment.filters["exact"] = "{:.12g}".format
    environment.filters["real"] = lambda number: repr(float(f"{number:.6g}"))
    return environment

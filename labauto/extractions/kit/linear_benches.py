"""The test benches of a linear model. Each is a whole deck, for a designer to run and then to change."""

from collections.abc import Sequence
from functools import partial

from labauto.analysis.kit_part import KitPart
from labauto.circuits.fet_model import FetModel
from labauto.formats.models.netlist import Parameter
from labauto.formats.models.scalable_schematic import is_ignored
from labauto.units import ZERO_CELSIUS

from . import ranges
from .benches import round_frequency, write_bench

MONTE_CARLO_DIES = 100


def usual_bias(model: FetModel) -> dict[str, float]:
    """By current where that is known, as an amplifier's bias circuit would hold it from die to die."""
    family = model.families[0]
    usual = model.at(geometry=family.geometry)
    grid = ranges.bias_grid(model, by_current=True)
    if grid is None:
        return {}
    width = family.geometry.width if family.geometry else 1.0
    along = usual.vgs if grid.name == "vgs" else abs(usual.ids) / width
    if model.process and len(grid.along) > 2:  # leave room for the corners inside the table
        along = min(max(along, grid.along[1]), grid.along[-2])
    return {grid.name: float(f"{along:.4g}"), "vds": round(usual.vds, 2)}


def write_benches(model: FetModel, parameters: Sequence[Parameter], part: KitPart) -> None:
    """Write those that the model has the data for."""
    defaults = {each.name: each.default for each in parameters if not is_ignored(each)}
    settings = {name: defaults[name] for name in ("nf", "wu", "lg") if name in defaults} | usual_bias(model)
    settings |= {name: defaults[name] for name in ("corner", "mc") if name in defaults}
    bench = partial(
        write_bench,
        part,
        settings=settings,
        celsius=model.measured_at - ZERO_CELSIUS,
        band=model.band,
        spot=round_frequency(model.band),
        has_noise=model.has_noise,
    )
    figures = "gain and noise" if model.has_noise else "gain"
    bench("frequency.cir", "frequency.cir", f"S-parameters, {figures} against frequency")
    sweep = partial(bench, "sweep.cir")

    widths = sorted({size.unit_width for size in ranges.sizes(model)})
    if len(widths) > 1:
        sweep("size.cir", f"{figures} against the unit width", swept="wu", values=widths)
    grid = ranges.bias_grid(model, by_current=True)
    if grid and len(grid.along) > 1:
        sweep("bias.cir", f"{figures} against the bias", swept=grid.name, values=grid.along)
    known = ranges.temperatures(model)
    if len(known) > 1:
        celsius = [kelvin - ZERO_CELSIUS for kelvin in (known[0], (known[0] + known[-1]) / 2, known[-1])]
        sweep("temperature.cir", f"{figures} against the temperature", swept="celsius", values=celsius)
    if model.process:
        sweep("corners.cir", f"{figures} of a slow, a typical and a fast die", swept="corner", values=[-1, 0, 1])
        bench("monte_carlo.cir", "monte_carlo.cir", f"the spread over {MONTE_CARLO_DIES} dies", dies=MONTE_CARLO_DIES)
    bench("linear.sim", "verilog_a.sim", "the Verilog-A module in VACASK")

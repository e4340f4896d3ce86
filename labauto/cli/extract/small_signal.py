"""`labauto extract small-signal`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import AsJson, print_table
from .source import Device, Die, Each, Lot, Simulated, Source, Store, Temperature, Wafer, extract, select

if TYPE_CHECKING:
    from labauto.extraction.small_signal import SmallSignalModel

app = typer.Typer()


class _Method(StrEnum):
    AUTO = "auto"
    PINCH_OFF = "pinch-off"
    FORWARD_COLD = "forward-cold"


@app.command("small-signal")
def small_signal(
    source: Source,
    method: Annotated[_Method, typer.Option(help="How the extrinsic elements are found.")] = _Method.AUTO,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    each: Each = False,
    store: Store = False,
    as_json: AsJson = False,
) -> None:
    """The small-signal circuit of a FET, from cold and hot S-parameters.

    Example: labauto extract small-signal results.db --die=0,1 --json
    """
    from labauto.analysis.small_signal import SmallSignal

    extraction = SmallSignal.model_validate({"method": method.value})
    selection = select(lot, wafer, die, device, temperature, simulated)
    extract(extraction, source, selection, each=each, store=store, show=None if as_json else _print_model)


def _print_model(model: "SmallSignalModel") -> None:
    from labauto.analysis.small_signal import UNITS
    from labauto.units import show

    print(f"Extrinsic elements by {model.method}{', from simulated data' if model.simulated else ''}:")
    for name, value in model.extrinsic.items():
        print(f"  {name:<5}{show(value, UNITS[name]):>10} ± {show(model.uncertainty[name], UNITS[name], 2)}")
    print()
    rows = [
        {"Vgs": f"{point.vgs:.3f} V", "Vds": f"{point.vds:.3f} V"}
        | {
            name: show(value, UNITS[name], 3)
            for name, value in (point.intrinsic | {"ft": point.ft, "fmax": point.fmax}).items()
        }
        | {"error": f"{point.error:.2%}"}
        for point in model.points
    ]
    print_table(list(rows[0]), [list(row.values()) for row in rows])

"""`labauto extract`, with one command for each kind of model."""

import re
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import ExtractionError, InputError

from .output import AsJson, print_json, print_table, warn

if TYPE_CHECKING:
    from labauto.extraction.small_signal import SmallSignalModel

app = typer.Typer(
    help="Extract a model from files or a database.\n\nExample: labauto extract small-signal device.mdif",
    rich_markup_mode=None,
)

Source = Annotated[
    str, typer.Argument(metavar="SOURCE", help="An MDIF file, a folder of Touchstone files, or a database.")
]


class _Method(StrEnum):
    AUTO = "auto"
    PINCH_OFF = "pinch-off"
    FORWARD_COLD = "forward-cold"


@app.command("small-signal")
def small_signal(
    source: Source,
    method: Annotated[_Method, typer.Option(help="How the extrinsic elements are found.")] = _Method.AUTO,
    lot: Annotated[str | None, typer.Option(help="In a database: the lot.")] = None,
    wafer: Annotated[str | None, typer.Option(help="In a database: the wafer.")] = None,
    die: Annotated[str | None, typer.Option(metavar="X,Y", help="In a database: the die.")] = None,
    device: Annotated[str | None, typer.Option(help="In a database: the device's name.")] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Take the rehearsal's devices, not the measured.")
    ] = False,
    each: Annotated[
        bool, typer.Option("--each", help="Model every device that matches; the JSON is then a list.")
    ] = False,
    store: Annotated[bool, typer.Option("--store", help="Write the models to the database.")] = False,
    as_json: AsJson = False,
) -> None:
    """The small-signal circuit of a FET, from cold and hot S-parameters.

    Example: labauto extract small-signal results.db --die=0,1 --json
    """
    from labauto.analysis.extractions import extract_each, extract_small_signal
    from labauto.analysis.small_signal import document
    from labauto.analysis.sources import Selection

    selection = Selection(lot, wafer, _die(die), device, simulated or None)
    chosen: Any = method.value
    if not each:
        model = extract_small_signal(source, method=chosen, store=store, **vars(selection))
        for warning in model.warnings:
            warn(warning)
        print_json(document(model)) if as_json else _print_model(model)
        return
    documents = []
    for data, outcome in extract_each(source, selection, chosen, store):
        for warning in [str(outcome)] if isinstance(outcome, ExtractionError) else outcome.warnings:
            warn(f"{data.label}: {warning}")
        if isinstance(outcome, ExtractionError):
            documents.append({"device": data.device, "error": str(outcome)})
        elif as_json:
            documents.append({"device": data.device, **document(outcome)})
        else:
            print(f"\n{data.label}")
            _print_model(outcome)
    if as_json:
        print_json(documents)


def _die(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"[(\[]?\s*([-+]?\d{1,9})\s*,\s*([-+]?\d{1,9})\s*[)\]]?", text.strip())):
        raise InputError(f"--die: '{text}' is no die; give its two numbers, as in --die=-1,2")
    return int(match[1]), int(match[2])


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

"""`labauto export`: models and data, as other programs read them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import InputError

from . import files
from .extract import circuit
from .extract.source import Selected, SelectedAtAllTemperatures, Source
from .groups import grouped
from .output import AsJson, print_json, warn

if TYPE_CHECKING:
    from labauto.analysis.sources import Selection

app = typer.Typer()
_export = typer.Typer(
    help="Write models and data for other programs.\n\nExample: labauto export spice model.json --out fet.cir",
    rich_markup_mode=None,
)
app.add_typer(_export, name="export")
_export.add_typer(files.export)

_Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, from --save or `export model`.")]
_ModelOrDb = Annotated[str, typer.Argument(metavar="MODEL", help="A model file; for large signal, a database too.")]
_LargeSignal = Annotated[bool, typer.Option("--large-signal", help="Take the large-signal model from the database.")]
_Out = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
_Geometry = Annotated[str | None, typer.Option(help="Fingers and unit width in µm, as 4x070 or 4x070_250nm.")]
_Frequency = Annotated[
    str | None, typer.Option(metavar="START:STOP:STEP", help="By default, 201 points over the band of the fit.")
]
_Voltages = Annotated[str | None, typer.Option(metavar="START:STOP:STEP", help="A sweep, or one voltage.")]


@_export.command()
@grouped
def model(
    db: Annotated[str, typer.Argument(metavar="DB", help="A results database.")],
    *,
    out: _Out,
    scalable: Annotated[bool, typer.Option("--scalable", help="The die's scalable model, not a device's.")] = False,
    large_signal: _LargeSignal = False,
    selection: Selected,
    as_json: AsJson = False,
) -> None:
    """A model that a database holds, as a model file.

    Example: labauto export model results.db --die=0,1 --out model.json
    """
    from labauto.analysis.models import save_model, stored_large_signal_model, stored_model

    if large_signal and (scalable or selection.temperature is not None):
        raise InputError("a large-signal model is one device's, at all temperatures; drop --scalable and --temperature")
    save_model(stored_large_signal_model(db, selection) if large_signal else stored_model(db, selection, scalable), out)
    _done(out, [], as_json)


@_export.command()
@grouped
def spice(
    model: _ModelOrDb,
    *,
    out: _Out,
    vgs: circuit.Vgs = None,
    jd: circuit.Jd = None,
    vds: circuit.Vds = None,
    geometry: _Geometry = None,
    name: Annotated[str, typer.Option(help="The name of the subcircuit.")] = "fet",
    large_signal: _LargeSignal = False,
    selection: SelectedAtAllTemperatures,
    as_json: AsJson = False,
) -> None:
    """A SPICE subcircuit whose pins are gate, drain and source: linear at one bias, or a large-signal model.

    Example: labauto export spice model.json --vgs=-1.5 --vds 5 --out fet.cir
    """
    from labauto.analysis.model_export import export_spice

    found = _load(model, large_signal, selection)
    _done(out, export_spice(found, out, name=name, geometry=geometry, **circuit.bias(vgs, vds, jd)), as_json)


@_export.command("verilog-a")
@grouped
def verilog_a(
    model: _ModelOrDb,
    *,
    out: _Out,
    geometry: _Geometry = None,
    name: Annotated[str, typer.Option(help="The name of the module.")] = "fet",
    selection: SelectedAtAllTemperatures,
    as_json: AsJson = False,
) -> None:
    """A large-signal model, as a Verilog-A module whose pins are gate, drain and source.

    Example: labauto export verilog-a model.json --out fet.va
    """
    from labauto.analysis.model_export import export_verilog_a

    found = _load(model, True, selection)
    _done(out, export_verilog_a(found, out, name=name, geometry=geometry), as_json)


@_export.command()
def touchstone(
    model: _Model,
    out: _Out,
    vgs: circuit.Vgs = None,
    jd: circuit.Jd = None,
    vds: circuit.Vds = None,
    geometry: _Geometry = None,
    frequency: _Frequency = None,
    as_json: AsJson = False,
) -> None:
    """The model's S-parameters at one bias.

    Example: labauto export touchstone model.json --jd 100mA/mm --vds 5 --out fet.s2p
    """
    from labauto.analysis.model_export import export_touchstone

    where = circuit.bias(vgs, vds, jd) | {"geometry": geometry, "frequency": _sweep("--frequency", frequency)}
    _done(out, export_touchstone(_load(model), out, **where), as_json)


@_export.command()
def mdif(
    model: _Model,
    out: _Out,
    vgs: _Voltages = None,
    vds: _Voltages = None,
    geometry: _Geometry = None,
    frequency: _Frequency = None,
    as_json: AsJson = False,
) -> None:
    """The model's S-parameters at the measured biases, or over a grid.

    Example: labauto export mdif model.json --vgs=-1.75:-1:0.125 --vds 3:5:1 --out fet.mdif
    """
    from labauto.analysis.model_export import export_mdif

    grid = {"vgs": _sweep("--vgs", vgs) or (), "vds": _sweep("--vds", vds) or ()}
    warnings = export_mdif(_load(model), out, frequency=_sweep("--frequency", frequency), geometry=geometry, **grid)
    _done(out, warnings, as_json)


@_export.command("de-embedded")
@grouped
def de_embedded(
    source: Source,
    *,
    out: Annotated[Path, typer.Option(metavar="PATH", help="An .mdif file, or else a folder for Touchstone files.")],
    selection: Selected,
    as_json: AsJson = False,
) -> None:
    """Measured S-parameters with the open and the short dummy removed.

    Example: labauto export de-embedded device --out bare
    """
    from labauto.analysis.de_embedding import export_de_embedded

    _done(out, export_de_embedded(source, selection, out), as_json)


def _load(source: str | Path, large_signal: bool = False, selection: "Selection | None" = None) -> Any:
    from labauto.analysis.models import load_model, require_large_signal, stored_large_signal_model
    from labauto.analysis.sources import Selection
    from labauto.results.storage import is_database, locate

    if is_database(source):
        if large_signal:
            return stored_large_signal_model(source, selection or Selection())
        remedy = "take the model out first, with `labauto export model`" + ", or give --large-signal" * bool(selection)
        raise InputError(f"{locate(source)} is a database; {remedy}")
    if selection not in (None, Selection()):
        raise InputError(f"{source} is no database, so there is nothing to select; give only the model file")
    return require_large_signal(load_model(source)) if large_signal else load_model(source)


def _sweep(flag: str, text: str | None) -> Any:
    from labauto.units import FREQUENCY, VOLTAGE, SweepOf

    if text is None:
        return None
    parts = text.split(":")
    try:
        if len(parts) not in (1, 3):
            raise InputError("give one value, or START:STOP:STEP")
        given = dict(zip(("start", "stop", "step"), parts, strict=True)) if parts[1:] else text
        return SweepOf(FREQUENCY if flag == "--frequency" else VOLTAGE)(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _done(out: Path, warnings: list[str], as_json: bool) -> None:
    for warning in warnings:
        warn(warning)
    print_json({"file": str(out), "warnings": warnings}) if as_json else print(f"Written: {out}")

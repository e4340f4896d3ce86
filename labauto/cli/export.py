"""`labauto export`: models and data, as other programs read them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import InputError

from . import files
from .extract import circuit
from .extract.source import Device, Die, Lot, Simulated, Source, Temperature, Wafer, select
from .output import AsJson, print_json, warn

if TYPE_CHECKING:
    from labauto.circuits.fet_model import FetModel

app = typer.Typer()
_export = typer.Typer(
    help="Write models and data for other programs.\n\nExample: labauto export spice model.json --out fet.cir",
    rich_markup_mode=None,
)
app.add_typer(_export, name="export")
_export.add_typer(files.export)

_Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, from --save or `export model`.")]
_Out = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
_Geometry = Annotated[str | None, typer.Option(help="Fingers and unit width in µm, as 4x070 or 4x070_250nm.")]
_Frequency = Annotated[
    str | None, typer.Option(metavar="START:STOP:STEP", help="By default, 201 points over the band of the fit.")
]
_Voltages = Annotated[str | None, typer.Option(metavar="START:STOP:STEP", help="A sweep, or one voltage.")]


@_export.command()
def model(
    db: Annotated[str, typer.Argument(metavar="DB", help="A results database.")],
    out: _Out,
    scalable: Annotated[bool, typer.Option("--scalable", help="The die's scalable model, not a device's.")] = False,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    as_json: AsJson = False,
) -> None:
    """A model that a database holds, as a model file.

    Example: labauto export model results.db --die=0,1 --out model.json
    """
    from labauto.analysis.models import save_model, stored_model

    save_model(stored_model(db, select(lot, wafer, die, device, temperature, simulated), scalable), out)
    _done(out, [], as_json)


@_export.command()
def spice(
    model: _Model,
    out: _Out,
    vgs: circuit.Vgs = None,
    jd: circuit.Jd = None,
    vds: circuit.Vds = None,
    geometry: _Geometry = None,
    name: Annotated[str, typer.Option(help="The name of the subcircuit.")] = "fet",
    as_json: AsJson = False,
) -> None:
    """The circuit at one bias, as a SPICE subcircuit whose pins are gate, drain and source.

    Example: labauto export spice model.json --vgs=-1.5 --vds 5 --out fet.cir
    """
    from labauto.analysis.models import export_spice

    _done(out, export_spice(_load(model), out, name=name, geometry=geometry, **circuit.bias(vgs, vds, jd)), as_json)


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
    from labauto.analysis.models import export_touchstone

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
    from labauto.analysis.models import export_mdif

    grid = {"vgs": _sweep("--vgs", vgs) or (), "vds": _sweep("--vds", vds) or ()}
    warnings = export_mdif(_load(model), out, frequency=_sweep("--frequency", frequency), geometry=geometry, **grid)
    _done(out, warnings, as_json)


@_export.command("de-embedded")
def de_embedded(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="PATH", help="An .mdif file, or else a folder for Touchstone files.")],
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    as_json: AsJson = False,
) -> None:
    """Measured S-parameters with the open and the short dummy removed.

    Example: labauto export de-embedded device --out bare
    """
    from labauto.analysis.models import export_de_embedded

    _done(out, export_de_embedded(source, select(lot, wafer, die, device, temperature, simulated), out), as_json)


def _load(path: Path) -> "FetModel":
    from labauto.analysis.models import load_model
    from labauto.results.storage import is_database

    if is_database(path):
        raise InputError(f"{path} is a database; take the model out first, with `labauto export model`")
    model: FetModel = load_model(path)
    return model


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

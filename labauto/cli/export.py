"""`labauto export`: models and data, as other programs read them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labauto.errors import InputError

from . import files
from .ask import Wanted
from .extract.common import Selected, SelectedAtAllTemperatures
from .filters import FilterOptions
from .groups import grouped
from .installed import InstalledGroup
from .output import DEFAULT_DB, AsJson, Db, print_json, warn
from .values import quantity, sweep

if TYPE_CHECKING:
    from labauto.selection import Selection


class _Exports(InstalledGroup):
    prefix = "export."


app = typer.Typer()
_export = typer.Typer(
    cls=_Exports,
    help="Write models and data for other programs.\n\nExample: labauto export spice model.json --out fet.cir",
    rich_markup_mode=None,
)
app.add_typer(_export, name="export")
_export.add_typer(files.export)

_Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, from --save or `export model`.")]
_ModelOrDb = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a database that holds the model.")]
_LargeSignal = Annotated[bool, typer.Option("--large-signal", help="Take the large-signal model from the database.")]
_Kind = Annotated[str | None, typer.Option("--kind", metavar="KIND", help="Take this kind's model from the database.")]
_Volts = Annotated[str | None, typer.Option(metavar="VOLTS", help="By default, that of the highest fT.")]
_Jd = Annotated[str | None, typer.Option(metavar="DENSITY", help="In place of Vgs: a current density, as 100mA/mm.")]
_Ids = Annotated[str | None, typer.Option(metavar="CURRENT", help="In place of Vgs: the drain current, as 20mA.")]
_Currents = Annotated[str | None, typer.Option(metavar="START:STOP:STEP", help="In place of Vgs: a sweep, or one.")]
_Corner = Annotated[str | None, typer.Option(help="Of a model with a process: slow, typical, fast or measured.")]
_Ambient = Annotated[str | None, typer.Option(metavar="TEMPERATURE", help="A linear model's, such as 85C.")]
_ThermalPin = Annotated[
    bool, typer.Option("--thermal-pin", help="Give a large-signal model a fourth pin, for a package's heat.")
]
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
    kind: _Kind = None,
    selection: Selected,
    as_json: AsJson = False,
) -> None:
    """A model that a database holds, as a model file.

    Example: labauto export model results.db --die=0,1 --out model.json
    """
    from labauto.analysis.models import save_model, stored_model

    if large_signal and (scalable or selection.temperature is not None):
        raise InputError("a large-signal model is one device's, at all temperatures; drop --scalable and --temperature")
    save_model(stored_model(db, selection, _kinds(kind, large_signal, scalable)), out)
    print_written(out, [], as_json)


@_export.command()
@grouped
def spice(
    model: _ModelOrDb,
    *,
    out: _Out,
    vgs: _Volts = None,
    jd: _Jd = None,
    ids: _Ids = None,
    vds: _Volts = None,
    geometry: _Geometry = None,
    corner: _Corner = None,
    ambient: _Ambient = None,
    name: Annotated[str, typer.Option(help="The name of the subcircuit.")] = "fet",
    thermal_pin: _ThermalPin = False,
    large_signal: _LargeSignal = False,
    kind: _Kind = None,
    selection: SelectedAtAllTemperatures,
    as_json: AsJson = False,
) -> None:
    """A SPICE subcircuit whose pins are gate, drain and source: linear at one bias, or a large-signal model.

    Example: labauto export spice model.json --vgs=-1.5 --vds 5 --out fet.cir
    """
    from labauto.analysis.models import export_spice

    found = _load(model, selection, kind, large_signal)
    if large_signal:
        _require_nonlinear(found)
    where = _bias(vgs, vds, jd) | _of_linear(found, ids, corner, ambient)
    warnings = export_spice(found, out, name=name, geometry=geometry, thermal_pin=thermal_pin, **where)
    print_written(out, warnings, as_json)


@_export.command("verilog-a")
@grouped
def verilog_a(
    model: _ModelOrDb,
    *,
    out: _Out,
    geometry: _Geometry = None,
    name: Annotated[str, typer.Option(help="The name of the module.")] = "fet",
    thermal_pin: _ThermalPin = False,
    kind: _Kind = None,
    selection: SelectedAtAllTemperatures,
    as_json: AsJson = False,
) -> None:
    """A large-signal model, as a Verilog-A module whose pins are gate, drain and source.

    Example: labauto export verilog-a model.json --out fet.va
    """
    from labauto.analysis.models import export_verilog_a

    found = _load(model, selection, kind, nonlinear=True)
    print_written(out, export_verilog_a(found, out, name=name, geometry=geometry, thermal_pin=thermal_pin), as_json)


@_export.command()
def touchstone(
    model: _Model,
    out: _Out,
    vgs: _Volts = None,
    jd: _Jd = None,
    vds: _Volts = None,
    geometry: _Geometry = None,
    frequency: _Frequency = None,
    as_json: AsJson = False,
    ids: _Ids = None,
    corner: _Corner = None,
    ambient: _Ambient = None,
) -> None:
    """The model's S-parameters at one bias.

    Example: labauto export touchstone model.json --jd 100mA/mm --vds 5 --out fet.s2p
    """
    from labauto.analysis.models import export_touchstone

    where = _bias(vgs, vds, jd) | {"geometry": geometry, "frequency": _sweep("--frequency", frequency)}
    found = _load(model)
    where |= _of_linear(found, ids, corner, ambient)
    print_written(out, export_touchstone(found, out, **where), as_json)


@_export.command()
def mdif(
    model: _Model,
    out: _Out,
    vgs: _Voltages = None,
    vds: _Voltages = None,
    geometry: _Geometry = None,
    frequency: _Frequency = None,
    as_json: AsJson = False,
    jd: _Currents = None,
    ids: _Currents = None,
    corner: _Corner = None,
    ambient: _Ambient = None,
) -> None:
    """The model's S-parameters at the measured biases, or over a grid.

    Example: labauto export mdif model.json --vgs=-1.75:-1:0.125 --vds 3:5:1 --out fet.mdif
    """
    from labauto.analysis.models import export_mdif

    found = _load(model)
    swept = {"vgs": vgs, "vds": vds, "jd": jd, "ids": ids}
    where: dict[str, Any] = {name: _sweep(f"--{name}", text) or () for name, text in swept.items()}
    where |= _of_linear(found, None, corner, ambient)
    warnings = export_mdif(found, out, frequency=_sweep("--frequency", frequency), geometry=geometry, **where)
    print_written(out, warnings, as_json)


@_export.command()
@grouped
def results(
    wanted: Wanted = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet file.")],
    wide: Annotated[bool, typer.Option("--wide", help="One row for each device and temperature.")] = False,
    db: Db = DEFAULT_DB,
    as_json: AsJson = False,
    filters: FilterOptions,
) -> None:
    """Extracted numbers as a table, in SI units, for a spreadsheet or a statistics program.

    Example: labauto export results ft fmax --wide --wafer W01 --out wafer.xlsx
    """
    from labauto.analysis.result_export import export_results

    print_written(export_results(db, out, *wanted or (), wide=wide, **filters), [], as_json)


def print_written(out: Path, warnings: list[str], as_json: bool) -> None:
    """End an export: print its warnings, and name its file."""
    for warning in warnings:
        warn(warning)
    if as_json:
        print_json({"file": str(out), "warnings": warnings})
    else:
        print(f"Written: {out}")


def _kinds(kind: str | None, nonlinear: bool, of_family: bool = False) -> list[Any]:
    """The kinds whose stored model is wanted."""
    from labauto.analysis.kinds import load_kind
    from labauto.analysis.models import kinds_with

    if kind is None:
        return kinds_with("nonlinear" if nonlinear else "linear", of_family)
    return [load_kind(kind, "--kind")]


def _load(
    source: str | Path, selection: "Selection | None" = None, kind: str | None = None, nonlinear: bool = False
) -> Any:
    """The model in a file, or in a database if the command takes a `selection`."""
    from labauto.analysis.models import load_model, stored_model
    from labauto.results.storage import is_database, locate
    from labauto.selection import Selection

    if not is_database(source):
        if kind or selection not in (None, Selection()):
            raise InputError(f"{source} is no database, so there is nothing to select; give only the model file")
        return load_model(source)
    if selection is not None and (kind or nonlinear):
        return stored_model(source, selection, _kinds(kind, nonlinear))
    remedy = "take the model out first, with `labauto export model`"
    if selection is not None:
        remedy += ", or give --large-signal or --kind"
    raise InputError(f"{locate(source)} is a database; {remedy}")


def _require_nonlinear(model: object) -> None:
    from labauto.analysis.models import format_of

    if format_of(model)[0].nature != "nonlinear":
        kind = _kinds(None, nonlinear=True)[0].kind
        raise InputError(f"this needs a large-signal model; make one with `labauto extract {kind}`")


def _bias(vgs: str | None, vds: str | None, jd: str | None) -> dict[str, Any]:
    from labauto.units import CURRENT_DENSITY, VOLTAGE

    return {
        "vgs": quantity("--vgs", vgs, VOLTAGE),
        "vds": quantity("--vds", vds, VOLTAGE),
        "jd": quantity("--jd", jd, CURRENT_DENSITY),
    }


def _of_linear(model: object, ids: str | None, corner: str | None, ambient: str | None) -> dict[str, Any]:
    """Those that are given of the options that only a linear model has."""
    from labauto.analysis.models import format_of, require_linear
    from labauto.units import CURRENT, TEMPERATURE

    options = {
        "ids": quantity("--ids", ids, CURRENT),
        "corner": corner,
        "temperature": quantity("--ambient", ambient, TEMPERATURE),
    }
    given = {name: value for name, value in options.items() if value is not None}
    require_linear(format_of(model)[0], given)
    return given


def _sweep(flag: str, text: str | None) -> Any:
    from labauto.units import CURRENT, CURRENT_DENSITY, FREQUENCY, VOLTAGE

    if text is None:
        return None
    return sweep(flag, text, {"--frequency": FREQUENCY, "--jd": CURRENT_DENSITY, "--ids": CURRENT}.get(flag, VOLTAGE))

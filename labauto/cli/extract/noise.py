"""`labauto extract noise`, `noise-parameters` and `y-factor`."""

from cmath import phase
from collections.abc import Callable
from math import degrees, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import AsJson, print_table
from . import circuit
from .source import Device, Die, Each, Lot, Simulated, Source, Store, Temperature, Wafer, Workers, extract, select

if TYPE_CHECKING:
    from labauto.analysis.extraction import Extraction
    from labauto.analysis.noise.parameters import MeasuredParameters
    from labauto.analysis.noise.y_factor import NoiseFigures
    from labauto.extraction.noise.model import NoiseModel
    from labauto.extraction.noise.parameters import ParameterRow
    from labauto.readings import Point

app = typer.Typer()


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Ambient = Annotated[str | None, _option("K", "The ambient, as 296 or 23C; by default that of the data, or 296 K.")]
_InputChain = Annotated[Path | None, _option("FILE", "From the noise source to the gate, in place of the stored one.")]
_OutputChain = Annotated[Path | None, _option("FILE", "From the drain to the receiver, in place of the stored one.")]
_Enr = Annotated[Path | None, _option("FILE", "An .enr file or a table, in place of the stored ENR.")]
_EnrFrom = Annotated[str | None, _option("cold|290K", "Thot is T0·ENR above the cold temperature, or above 290 K.")]
_ColdSource = Annotated[bool, typer.Option("--cold-source", help="Use only the cold reading through the device.")]
_EnrSpread = Annotated[str | None, _option("DB", "The standard uncertainty of the ENR.")]
_LossSpread = Annotated[str | None, _option("DB", "That of each chain's loss.")]
_GainSpread = Annotated[str | None, _option("DB", "That of the device's |S21|.")]
_Report = Annotated[Path | None, _option("FILE", "Write an HTML page of the figures.")]
_ReflectionSpread = Annotated[str | None, _option("SIZE", "That of each reflection.")]


@app.command("noise")
def noise(
    source: Source,
    gate_temperature: Annotated[str | None, _option("K", "Hold Tg there; or ambient, fit, or by default auto.")] = None,
    shot: Annotated[bool, typer.Option("--shot", help="Add the shot noise of the gate current.")] = False,
    channel: Annotated[bool, typer.Option("--channel", help="Take (8/3)·kT·gm in place of a fitted Td.")] = False,
    noise_band: Annotated[str | None, _option("LOW:HIGH", "Fit only the noise figures in this band.")] = None,
    frequency: Annotated[list[str] | None, _option("FREQUENCY", "Where to give NFmin. Repeat it for more.")] = None,
    widths: Annotated[list[str] | None, _option("WIDTH", "A unit width to give NFmin at. Repeat it for more.")] = None,
    surface_voltage: Annotated[str | None, _option("vds|vgs", "The voltage of the surfaces of Tg and Td.")] = None,
    method: circuit.Method = circuit.Methods.AUTO,
    pads: circuit.Pads = circuit.Placements.AUTO,
    via: circuit.Via = None,
    band: circuit.Band = None,
    fix: circuit.Fix = None,
    bound: circuit.Bound = None,
    vth: circuit.Vth = None,
    swap_ports: circuit.SwapPorts = False,
    ambient: _Ambient = None,
    input_chain: _InputChain = None,
    output_chain: _OutputChain = None,
    enr: _Enr = None,
    enr_from: _EnrFrom = None,
    cold_source: _ColdSource = False,
    enr_uncertainty: _EnrSpread = None,
    loss_uncertainty: _LossSpread = None,
    gain_uncertainty: _GainSpread = None,
    reflection_uncertainty: _ReflectionSpread = None,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    each: Each = False,
    workers: Workers = None,
    store: Store = False,
    save: circuit.Save = None,
    report: _Report = None,
    as_json: AsJson = False,
) -> None:
    """The small-signal circuit with its noise temperatures, from S-parameters and noise figures.

    Example: labauto extract noise results.db --die=0,1 --save model.json
    """
    given = locals() | {"method": method.value, "pads": pads.value, "noise_band": noise_band and noise_band.split(":")}
    from labauto.analysis.noise.model import Noise

    given |= {"bands": circuit.by_name("--band", band, ends=True), "fix": circuit.by_name("--fix", fix, ends=False)}
    given |= {"bounds": circuit.by_name("--bound", bound, ends=True)}
    _run(Noise, given, _print_model)


@app.command("y-factor")
def y_factor(
    source: Source,
    ambient: _Ambient = None,
    input_chain: _InputChain = None,
    output_chain: _OutputChain = None,
    enr: _Enr = None,
    enr_from: _EnrFrom = None,
    cold_source: _ColdSource = False,
    enr_uncertainty: _EnrSpread = None,
    loss_uncertainty: _LossSpread = None,
    gain_uncertainty: _GainSpread = None,
    reflection_uncertainty: _ReflectionSpread = None,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    each: Each = False,
    workers: Workers = None,
    store: Store = False,
    report: _Report = None,
    as_json: AsJson = False,
) -> None:
    """The device's noise figure and gain, from Y-factor or cold-source powers.

    Example: labauto extract y-factor results.db --die=0,1 --json
    """
    given = locals()
    from labauto.analysis.noise.y_factor import YFactor

    _run(YFactor, given, _print_figures)


@app.command("noise-parameters")
def noise_parameters(
    source: Source,
    de_embed: Annotated[bool, typer.Option("--de-embed", help="Take the open and the short dummy off.")] = False,
    ambient: _Ambient = None,
    input_chain: _InputChain = None,
    output_chain: _OutputChain = None,
    enr: _Enr = None,
    enr_from: _EnrFrom = None,
    cold_source: _ColdSource = False,
    enr_uncertainty: _EnrSpread = None,
    loss_uncertainty: _LossSpread = None,
    gain_uncertainty: _GainSpread = None,
    reflection_uncertainty: _ReflectionSpread = None,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    temperature: Temperature = None,
    simulated: Simulated = False,
    each: Each = False,
    workers: Workers = None,
    store: Store = False,
    report: _Report = None,
    as_json: AsJson = False,
) -> None:
    """NFmin, the best source reflection and Rn, from a source-pull or a Touchstone file's noise data.

    Example: labauto extract noise-parameters source-pull.csv --json
    """
    given = locals()
    from labauto.analysis.noise.parameters import NoiseParameters

    _run(NoiseParameters, given, _print_parameters)


def _run(kind: "type[Extraction[Any]]", given: dict[str, Any], show: Callable[[Any], None]) -> None:
    """`given` has a command's arguments. Those that are named as the extraction's options go to it."""
    options = {name: value for name, value in given.items() if name in kind.model_fields and value is not None}
    for name in options.keys() & {"ambient", "gate_temperature"}:  # a bare number is in kelvin
        options[name] += " K" * (options[name].strip()[-1:] in "0123456789.")
    extraction, source, save, report = (
        kind.read(options, circuit.flag),
        given["source"],
        given.get("save"),
        given["report"],
    )

    def keep(model: Any) -> None:
        if save:
            from labauto.analysis.models import save_model

            save_model(model, save)
        if report:
            from labauto.report.noise_view import sections_of
            from labauto.report.page import write_sections
            from labauto.results.database import Database
            from labauto.results.storage import is_database

            title = Database(source).path.name if is_database(source) else Path(source).resolve().name
            shown = sections_of({kind.kind: extraction.document(model)}, model.warnings)
            write_sections("Noise", title, shown, model.simulated, report)

    selection = select(*(given[name] for name in ("lot", "wafer", "die", "device", "temperature", "simulated")))
    extract(
        extraction,
        source,
        selection,
        each=given["each"],
        workers=given["workers"],
        store=given["store"],
        show=None if given["as_json"] else show,
        keep=keep if save or report else None,
    )


def _number(value: float, digits: int, spread: float = float("nan")) -> str:
    text = f"{value:.{digits}f}" if isfinite(value) else "–"
    return f"{text} ± {spread:.{digits}f}" if isfinite(spread) else text


def _polar(gamma: complex) -> str:
    return f"{abs(gamma):.3f} at {degrees(phase(gamma)):.1f}°" if isfinite(abs(gamma)) else "–"


def _heading(what: str, point: "Point", simulated: bool) -> None:
    print(f"{what}{f' at {point}' if isfinite(point.vds) else ''}{', from simulated data' if simulated else ''}:")


def _print_model(model: "NoiseModel") -> None:
    from labauto.units import show

    if model.circuit:
        print(f"Noise temperatures, on the circuit by {model.circuit.method}", end="")
        print(", from simulated data:" if model.simulated else ":")
        rows = [
            [_number(p.point.vgs, 3), _number(p.point.vds, 3), show(p.point.ids, "A")]
            + [
                _number(p.sources[n], 0, p.temperatures.uncertainty[n])
                if n in p.temperatures.fitted
                else f"{p.sources[n]:.0f}, held"
                for n in ("Tg", "Td")
            ]
            + [_number(p.temperatures.error_db, 3), _number(p.source_pull_error_db, 3)]
            for p in model.measured
        ]
        print_table(["Vgs (V)", "Vds (V)", "Id", "Tg (K)", "Td (K)", "NF error (dB)", "NFmin error (dB)"], rows)
        best = model.best[len(model.best) // 2][0]
        _heading("\nThe model at its best bias," if len(rows) > 1 else "\nThe model", best.point, False)
        _print_rows(best.parameters)
    if slow := model.low_frequency:
        print(f"\nLow-frequency noise, in SI units{', from simulated data' if model.simulated else ''}:")
        for name, value in ((name, value) for name, value in slow.terms.items() if isfinite(value)):
            spread = slow.uncertainty[name]
            print(f"  {name:<4}{value:>10.4g}{f' ± {spread:.2g}' if isfinite(spread) else ''}")


def _print_figures(model: "NoiseFigures") -> None:
    from labauto.analysis.noise.y_factor import figure_rows
    from labauto.units import show

    for i, sweep in enumerate(model.sweeps):
        _heading("\n" * bool(i) + f"By {sweep.method}", sweep.point, model.simulated)
        rows = [
            [show(row["frequency"], "Hz")]
            + [_number(row[name], 3, row["uncertainty"][name]) for name in ("nf_db", "gain_db")]
            + [_polar(complex(*row["gamma_source"]))]
            + [_number(term, 3) for term in row["budget"].values()]
            for row in figure_rows(sweep)
        ]
        print_table(["Frequency", "NF (dB)", "Gain (dB)", "Source", *(f"± {c}" for c in sweep.figure.budget)], rows)


def _print_parameters(model: "MeasuredParameters") -> None:
    for i, each in enumerate(model.points):
        _heading("\n" * bool(i) + "Noise parameters", each.point, model.simulated)
        _print_rows(each.rows)


def _print_rows(rows: "list[ParameterRow]") -> None:
    from labauto.units import show

    cells = [
        [
            show(row.frequency, "Hz"),
            _number(row.nfmin_db, 3, row.uncertainty.get("nfmin_db", float("nan"))),
            _polar(row.gamma_opt),
            _number(row.rn, 2, row.uncertainty.get("rn", float("nan"))),
            _number(row.nf50_db, 3),
            _number(row.associated_gain_db, 2),
            "" if row.physical else "not physical",
        ]
        for row in rows
    ]
    print_table(["Frequency", "NFmin (dB)", "Best source", "Rn (ohm)", "NF50 (dB)", "Gain (dB)", ""], cells)

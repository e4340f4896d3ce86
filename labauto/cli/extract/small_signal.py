"""`labauto extract small-signal`."""

from math import isfinite
from typing import TYPE_CHECKING

import typer

from ..output import AsJson, print_table
from . import circuit
from .source import Device, Die, Each, Lot, Simulated, Source, Store, Temperature, Wafer, Workers, extract, select

if TYPE_CHECKING:
    from labauto.extraction.small_signal.model import SmallSignalModel

app = typer.Typer()


@app.command("small-signal")
def small_signal(
    source: Source,
    method: circuit.Method = circuit.Methods.AUTO,
    pads: circuit.Pads = circuit.Placements.AUTO,
    via: circuit.Via = None,
    band: circuit.Band = None,
    fix: circuit.Fix = None,
    bound: circuit.Bound = None,
    vth: circuit.Vth = None,
    swap_ports: circuit.SwapPorts = False,
    at: circuit.At = None,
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
    report: circuit.Report = None,
    as_json: AsJson = False,
) -> None:
    """The small-signal circuit of a FET, from its S-parameters.

    Example: labauto extract small-signal results.db --die=0,1 --json
    """
    from labauto.analysis.models import save_model
    from labauto.analysis.small_signal import SmallSignal
    from labauto.analysis.sources import read_one

    options = {"method": method.value, "pads": pads.value, "via": via, "vth": vth, "swap_ports": swap_ports}
    named = {
        "bands": circuit.by_name("--band", band, ends=True),
        "fix": circuit.by_name("--fix", fix, ends=False),
        "bounds": circuit.by_name("--bound", bound, ends=True),
    }
    extraction = SmallSignal.read({**options, **named, "at": at or ()}, circuit.flag)
    selection = select(lot, wafer, die, device, temperature, simulated)

    def keep(model: "SmallSignalModel") -> None:
        if save:
            save_model(model, save)
        if report:
            from labauto.report.page import write_model_report

            write_model_report(model, read_one(source, selection), report)

    show = None if as_json else _print_model
    extract(
        extraction,
        source,
        selection,
        each=each,
        workers=workers,
        store=store,
        show=show,
        keep=keep if save or report else None,
    )


def _print_model(model: "SmallSignalModel") -> None:
    from labauto.analysis.small_signal import UNITS
    from labauto.units import show

    for name, choice in model.choices.items():
        print(f"{name.capitalize():<9}{choice}")
    print(f"\nExtrinsic elements{', from simulated data' if model.simulated else ''}:")
    notes = {name: f"± {show(spread, UNITS[name], 2):<8}" for name, spread in model.uncertainty.items()}
    notes |= {name: f"{notes[name]} flat to {flat:.1%}" for name, flat in model.flatness.items() if isfinite(flat)}
    circuit.print_elements(model.extrinsic, notes)
    print()
    present = [name for name in model.points[0].intrinsic if any(point.intrinsic[name] for point in model.points)]
    rows = [
        {"Vgs": show(round(point.vgs, 3), "V"), "Vds": show(round(point.vds, 3), "V")}
        | {name: show(point.intrinsic[name], UNITS[name], 3) for name in present}
        | {"ft": show(point.ft, "Hz", 3), "fmax": show(point.fmax, "Hz", 3), "error": f"{point.error:.2%}"}
        for point in model.points
    ]
    print_table(list(rows[0]), [list(row.values()) for row in rows])

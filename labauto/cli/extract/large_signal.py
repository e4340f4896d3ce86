"""`labauto extract large-signal`."""

from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import AsJson, print_table
from . import circuit
from .source import Device, Die, Each, Lot, Simulated, Source, Store, Wafer, Workers, extract, select

if TYPE_CHECKING:
    from labauto.extraction.large_signal.model import LargeSignalFit

app = typer.Typer()

Rth = Annotated[str | None, typer.Option(metavar="K/W", help="In place of what the data give; 0 for no self-heating.")]
Cth = Annotated[str | None, typer.Option(metavar="J/K", help="In place of what the data give, as in 20nJ/K.")]


@app.command("large-signal")
def large_signal(
    source: Source,
    rth: Rth = None,
    cth: Cth = None,
    method: circuit.Method = circuit.Methods.AUTO,
    pads: circuit.Pads = circuit.Placements.AUTO,
    via: circuit.Via = None,
    band: circuit.Band = None,
    fix: circuit.Fix = None,
    bound: circuit.Bound = None,
    vth: circuit.Vth = None,
    swap_ports: circuit.SwapPorts = False,
    lot: Lot = None,
    wafer: Wafer = None,
    die: Die = None,
    device: Device = None,
    simulated: Simulated = False,
    each: Each = False,
    workers: Workers = None,
    store: Store = False,
    save: circuit.Save = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page of model and data.")] = None,
    as_json: AsJson = False,
) -> None:
    """The nonlinear electro-thermal model of a FET, from its DC and pulsed curves and its S-parameters over bias.

    Example: labauto extract large-signal results.db --die=0,1 --save hemt.json
    """
    from labauto.analysis.large_signal.model import LargeSignal
    from labauto.analysis.models import save_model

    options = {"method": method.value, "pads": pads.value, "via": via, "vth": vth, "swap_ports": swap_ports}
    named = {
        "bands": circuit.by_name("--band", band, ends=True),
        "fix": circuit.by_name("--fix", fix, ends=False),
        "bounds": circuit.by_name("--bound", bound, ends=True),
    }
    extraction = LargeSignal.read({**options, **named, "rth": rth, "cth": cth}, circuit.flag)

    def keep(fit: "LargeSignalFit") -> None:
        if save:
            save_model(fit, save)
        if report:
            from labauto.report.large_signal_view import sections_of
            from labauto.report.page import source_name, write_sections

            shown = sections_of(fit.model, fit.comparison)
            write_sections("Large-signal model", source_name(source), shown, fit.simulated, report)

    selection, show = select(lot, wafer, die, device, None, simulated), None if as_json else _print_fit
    kept = keep if save or report else None
    extract(extraction, source, selection, each=each, workers=workers, store=store, show=show, keep=kept)


def _print_fit(fit: "LargeSignalFit") -> None:
    from labauto.units import show

    def percent(share: float) -> str:
        return f"{share:.2%}" if isfinite(share) else "-"

    print(f"Errors of the model{', from simulated data' if fit.simulated else ''}:")
    rows = [
        [f"Drain current, {len(fit.comparison.dc)} points", percent(fit.dc_error), percent(fit.left_out["dc_error"])],
        [f"S-parameters, {len(fit.comparison.swept)} biases", percent(fit.s_error), percent(fit.left_out["s_error"])],
    ]
    print_table(["", "fitted", f"at {fit.left_out['biases']} biases left out"], rows)
    print("\nCharge residue:", ", ".join(f"{name} {percent(share)}" for name, share in fit.charge_residue.items()))
    if rth := fit.model.heating.Rth:
        print(f"Self-heating: Rth {rth:.4g} K/W, Cth {show(fit.model.extraction['Cth'], 'J/K')}")
    print("\nExtrinsic elements:")
    circuit.print_elements(fit.model.extrinsic)
    print("\nAssumed:", *(f"  {assumption}" for assumption in fit.assumptions), sep="\n")

"""`labauto extract`, with one module for each kind of model."""

import typer

from . import dc, large_signal, noise, own, power, scaling, small_signal, thermal

app = typer.Typer(
    help="Extract a model from files or a database.\n\nExample: labauto extract small-signal device.mdif",
    rich_markup_mode=None,
)
for _module in (small_signal, scaling, dc, noise, thermal, large_signal, power, own):
    app.add_typer(_module.app)

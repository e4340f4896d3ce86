"""`labauto extract noise`, `noise-parameters` and `y-factor`."""

import typer

app = typer.Typer()

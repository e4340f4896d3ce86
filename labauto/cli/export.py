"""`labauto export`: models and data, as other programs read them."""

import typer

app = typer.Typer()

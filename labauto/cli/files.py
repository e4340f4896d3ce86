"""`labauto import`."""

import typer

app = typer.Typer()

"""`labauto extract scaling`."""

import typer

app = typer.Typer()

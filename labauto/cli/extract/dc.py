"""`labauto extract dc`."""

import typer

app = typer.Typer()

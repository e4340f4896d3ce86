"""`labauto extract thermal`."""

import typer

app = typer.Typer()

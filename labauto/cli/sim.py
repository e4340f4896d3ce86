"""`labauto sim`: the twins, for other programs."""

import typer

app = typer.Typer()

"""The commands that ask a database, and that merge, back up and show one."""

import typer

app = typer.Typer()

"""The command line: parse, call, print. Commands import what they need as they run, so that `--help` is quick."""

import logging
import os
import re
import sys
from typing import Annotated

import typer

from labauto.errors import LabautoError, UnsafeBenchError, causes

from . import ask, catalogue, check, export, extract, files, housekeeping, measure, read, selftest, sim, timing
from .root import RootGroup
from .terminal import tell

_SETTINGS = {"rich_markup_mode": None, "pretty_exceptions_enable": False, "add_completion": False}

app = typer.Typer(cls=RootGroup, context_settings={"help_option_names": ["-h", "--help"]}, **_SETTINGS)  # type: ignore[arg-type]
for _command in (
    measure.demo,
    measure.init,
    catalogue.sequences,
    catalogue.drivers,
    catalogue.schema,
    check.check,
    selftest.selftest,
    measure.run,
    measure.resume,
    measure.safe,
    timing.timing,
    read.runs,
    read.query,
    read.report,
):
    app.command()(_command)
app.add_typer(extract.app, name="extract")
for _module in (ask, housekeeping, files, export):
    app.add_typer(_module.app)
app.add_typer(sim.app, name="sim")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """On-wafer transistor characterisation, from probe-down to a model.

    Example: labauto demo --out demo
    """
    if version or context.invoked_subcommand is None:
        from labauto.plugins import software

        print(software() if version else context.get_help())
        raise typer.Exit


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe has no Ω
    logging.getLogger("labauto").addHandler(_Warnings())
    sys.exit(invoke(sys.argv[1:]))


def invoke(arguments: list[str]) -> int:
    """Run a command, and return its exit status. A user's mistake is told in a line or two, with no traceback."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("labauto", arguments) as context:
            command.invoke(context)
        sys.stdout.flush()
    except typer.Exit as leaving:
        return leaving.exit_code
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except BaseException as error:
        status = _report(error)
        if status is not None:
            return status
        raise
    return 0


def _report(error: BaseException) -> int | None:
    """Tell the user why a command has ended, and return its exit status. None if that is a bug of labauto's."""
    # That a source may be live must reach the user, whatever was raised on top of it or led to it.
    unsafe = next((each for each in causes(error) if isinstance(each, UnsafeBenchError)), None)
    if unsafe:
        if unsafe.__context__ and not unsafe.__suppress_context__:
            tell(f"error: {unsafe.__context__}")
        tell(f"DANGER: {unsafe}")
        return 3
    if isinstance(error, OSError):  # a terminal that has closed sends its signal, and then refuses all output
        error = next((each for each in causes(error) if isinstance(each, KeyboardInterrupt)), error)
    if isinstance(error, KeyboardInterrupt):
        tell(f"{str(error) or 'stopped'}; what was logged is kept")
        return 128 + int(getattr(error, "number", 2))
    if isinstance(error, LabautoError | OSError):
        tell(f"error: {error}")
        return 1
    if hasattr(error, "format_message"):  # a mistake in the command itself
        usage = getattr(getattr(error, "ctx", None), "command_path", "labauto")
        message = re.sub(r"(://[^:/@\s]*):\S*@", r"\1@", error.format_message())  # it may echo a password
        if getattr(error, "option_name", None) == "--db" and usage.startswith("labauto extract"):
            message = f"this command has no --db; give the database first, as in `{usage} results.db`"
        sentence = " ".join(message.split())
        if not sentence.endswith((".", "?")):
            sentence += "."
        tell(f"error: {sentence} See `{usage} --help`.")
        return 2
    return None


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"warning: {record.getMessage()}")

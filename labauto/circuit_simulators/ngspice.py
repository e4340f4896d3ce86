"""The circuit simulator ngspice, from the PATH.

It does whatever a deck's commands say, so a deck and the files that it includes must be trusted.
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from labauto.errors import ConvergenceError, InputError

from .raw import Vectors, read_raw

_INSTALL = "install it, as with `apt install ngspice`, and put it on the PATH"
_NO_SOLUTION = re.compile(r"simulation\(s\) aborted|timestep too small", re.IGNORECASE)
_REFUSAL = re.compile(r"^\s*(fatal )?error\b|netlist line no|no such", re.IGNORECASE | re.MULTILINE)
_REMARK = re.compile(r"^.*(?:warning|stepping).*$", re.IGNORECASE | re.MULTILINE)
_LINES_SHOWN = 8


@dataclass(frozen=True)
class Run:
    """The vectors of each analysis, in the order that they were asked for; and what ngspice warned of, once each."""

    analyses: list[Vectors]
    warnings: list[str]


def simulator() -> Path:
    """Where ngspice is. Raises `InputError` if it is not installed."""
    found = shutil.which("ngspice_con") or shutil.which("ngspice")  # on Windows only the first has no window
    if not found:
        raise InputError(f"the circuit simulator ngspice is not installed; {_INSTALL}")
    return Path(found)


def version() -> str:
    """Its name with its version, as "ngspice-39"."""
    told = re.search(r"ngspice-\S+", _execute(["--version"], None, 60.0))
    return told[0] if told else "ngspice"


def run(circuit: str, analyses: Sequence[tuple[str, str]], files: Iterable[Path] = (), timeout: float = 600.0) -> Run:
    """Simulate a circuit. Each analysis is its commands, and the vectors that are wanted after them.

    The circuit may include each of the `files` by its bare name. A vector's name comes back in lower case.

    Example: `run("V1 a 0 2\\nR1 a 0 50", [("op", "i(V1)")]).analyses[0]["i(v1)"]`

    Raises `ConvergenceError` if an analysis finds no solution, or after `timeout` seconds. Raises `InputError` if
    ngspice refuses the circuit or a command.
    """
    control = []
    for number, (commands, vectors) in enumerate(analyses):
        control += [commands, f"write {number}.raw {vectors}", "destroy all"]
    deck = ["labauto", circuit, ".control", "set num_threads=1", *control, "quit", ".endc", ".end", ""]
    with tempfile.TemporaryDirectory(prefix="labauto-ngspice-") as name:
        folder = Path(name)
        for file in files:
            shutil.copyfile(file, folder / file.name)
        (folder / "labauto.deck").write_text("\n".join(deck), encoding="utf-8")
        said = run_deck(folder / "labauto.deck", timeout)
        written = [folder / f"{number}.raw" for number in range(len(analyses))]
        if not all(path.exists() for path in written):
            raise InputError(f"ngspice gives no result: {_lines_from(said, 0)}")
        return Run([read_raw(path)[0] for path in written], warnings_in(said))


def run_deck(deck: Path, timeout: float = 600.0) -> str:
    """Run a whole deck in its own folder, and return what ngspice printed. It raises as `run` does."""
    said = _execute(["-n", "-b", deck.name], deck.parent, timeout)
    # ngspice ends with 0 after most failures, so its words decide.
    failure = _NO_SOLUTION.search(said)
    refusal = _REFUSAL.search(said)
    if failure:
        raise ConvergenceError(f"ngspice finds no solution: {_lines_from(said, failure.start())}")
    if refusal:
        raise InputError(f"ngspice refuses the circuit: {_lines_from(said, refusal.start())}")
    return said


def warnings_in(said: str) -> list[str]:
    """The lines in which ngspice warns, or tells that it needed help to converge."""
    return list(dict.fromkeys(line.strip() for line in _REMARK.findall(said)))


def _lines_from(said: str, start: int) -> str:
    from_its_line = said[said.rfind("\n", 0, start) + 1 :]
    lines = [line[:200] for line in from_its_line.splitlines() if line.strip()]
    return "\n".join(lines[:_LINES_SHOWN])


def _execute(arguments: Sequence[str], folder: Path | None, timeout: float) -> str:
    program = simulator()
    try:
        done = subprocess.run(
            [str(program), *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=timeout,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ConvergenceError(f"ngspice did not finish within {timeout:.3g} s") from None
    except OSError as error:
        raise InputError(f"{program} does not start: {error.strerror}; {_INSTALL}") from None
    if done.returncode < 0:
        raise ConvergenceError(f"ngspice crashed, with the signal {-done.returncode}")
    return f"{done.stdout}\n{done.stderr}"

"""A report and an extraction, against another labauto: python benchmarks/beside_release.py OTHER_PYTHON [FOLDER]

OTHER_PYTHON is the interpreter of an environment that has release 0.2.0. That release writes the wafer of scale.py and
the demo's, and each labauto then works on its own copy, in a new process. A FOLDER keeps the databases.
"""

import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from race import Ratio

from labauto.results.logbook import Logbook

ROUNDS = 3
_WRITE_WAFER = """
import sys; from pathlib import Path; from scale import log_wafer, measure_one_device
folder = Path(sys.argv[1]); log_wafer(measure_one_device(folder / "device"), folder / "wafer.db", "W01")"""


def report(other_python: str, folder: Path) -> Ratio:
    db = folder / "wafer.db"
    if not db.exists():
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent.resolve())}
        subprocess.run([other_python, "-c", _WRITE_WAFER, folder], check=True, env=environment, cwd=folder)
    times = _in_turns(other_python, db, ["report", "--out", "report.html", "--db"])
    return Ratio("`labauto report` of 100 devices", "release 0.2.0", *times, 2.0)


def extraction(other_python: str, folder: Path) -> Ratio:
    """The fit has the bench's errors among its unknowns, which that release had not. It may take twice as long."""
    db = folder / "demo" / "results.db"
    if not db.exists():
        _processor_time(other_python, ["demo", "--out", "demo"], folder)
    times = _in_turns(other_python, db, ["extract", "small-signal", "--each", "--workers", "1", "--json"])
    return Ratio("`labauto extract small-signal` of the demo's wafer", "release 0.2.0", *times, 0.5)


def _in_turns(other_python: str, db: Path, arguments: list[str]) -> tuple[float, float]:
    """Our median time and the other's, for a command that ends with the database."""
    migrated = Path(shutil.copy(db, db.with_name("migrated.db")))
    with closing(Logbook(migrated)):  # which brings it to today's format
        pass
    ours = []
    theirs = []
    for _ in range(ROUNDS):
        ours.append(_processor_time(sys.executable, [*arguments, migrated.name], db.parent))
        theirs.append(_processor_time(other_python, [*arguments, db.name], db.parent))
    return median(ours), median(theirs)


def _processor_time(python: str, arguments: list[str], folder: Path) -> float:
    """Both keep their compiled modules, as an installed package has them. The median passes over the first round."""
    compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "compiled")}
    environment = os.environ | compiled | {"OMP_NUM_THREADS": "1"}
    before = os.times()
    subprocess.run([python, "-m", "labauto", *arguments], check=True, capture_output=True, cwd=folder, env=environment)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        place = Path(sys.argv[2] if sys.argv[2:] else temporary).resolve()
        place.mkdir(parents=True, exist_ok=True)
        for work in (report, extraction):
            print(work(sys.argv[1], place), flush=True)

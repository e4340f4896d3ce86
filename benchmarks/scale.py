"""The database, extraction and the report, from a usual wafer to a lot of ten: python benchmarks/scale.py [FOLDER]

One simulated device, with about 1,000 points and a model at 50 biases, is logged again at every die. The databases take
about 1 GB. A FOLDER keeps them, and they are used again.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from math import nan
from pathlib import Path
from shutil import copy
from tempfile import TemporaryDirectory
from timeit import timeit

from sqlalchemy import select

from labauto import Database, extract_each, run_campaign, write_report, write_template
from labauto.results import schema
from labauto.results.database import read_measurements, rows
from labauto.results.logbook import Findings, Logbook, Result

WAFERS, DIES = 10, list(product(range(10), repeat=2))
STEPS = """
[[steps]]
sequence = "output_curves"
vgs = { start = "-2 V", stop = "-0.75 V", points = 15 }
vds = { start = "0 V", stop = "6 V", points = 61 }

[[steps]]
sequence = "transfer_curves"
vgs = { start = "-2.5 V", stop = "0 V", points = 31 }
vds = "3 V"

[[steps]]
sequence = "cold_fet"
vgs = ["-0.5 V", "0 V", "0.4 V", "0.8 V"]

[[steps]]
sequence = "hot_fet"
vgs = { start = "-1.6 V", stop = "-1 V", points = 10 }
vds = { start = "2 V", stop = "6 V", points = 5 }

[[extractions]]
kind = "small-signal"
"""
QUESTIONS: dict[str, Callable[[Database], object]] = {
    "One device's traces": lambda db: db.networks(wafer="W01", die=(5, 5)),
    "One device's points, in SQL": lambda db: db.query(
        "SELECT p.* FROM points p JOIN runs r ON r.id = p.run_id JOIN devices d ON d.id = r.device_id "
        "WHERE d.lot = 'L001' AND d.wafer = 'W01' AND d.die_x = 5 AND d.die_y = 5"
    ),
    "One wafer's map": lambda db: db.results("ft", wafer="W01", vgs=-1, vds=5),
    "One wafer's map, in SQL": lambda db: db.query(
        "SELECT die_x, die_y, value FROM results "
        "WHERE lot = 'L001' AND wafer = 'W01' AND name = 'ft' AND vgs_set = -1 AND vds_set = 5"
    ),
    "The same, without its lot": lambda db: db.query(
        "SELECT die_x, die_y, value FROM results WHERE wafer = 'W01' AND name = 'ft' AND vgs_set = -1 AND vds_set = 5"
    ),
}


def measure_one_device(folder: Path) -> Database:
    campaign = write_template(folder)
    head = campaign.read_text(encoding="utf-8").partition("[[steps]]")[0].replace(", [1, 0], [0, 1]]", "]")
    campaign.write_text(f'{head}{STEPS}\n[simulation]\npreset = "gan-60nm"\ndead_fraction = 0\n', encoding="utf-8")
    run_campaign(campaign, folder / "device.db", simulate=True)
    return Database(folder / "device.db")


def log_wafer(device: Database, path: Path, wafer: str) -> float:
    """The processor time that it takes. Points are not synced, since waiting for the disk would hide any growth."""
    runs = [(run, read_measurements(device, [run["id"]])) for run in rows(device, select(schema.run))]
    [found] = rows(device, select(schema.extraction))
    results = [Result(**row) for row in rows(device, select(*schema.result.c[tuple(Result.__dataclass_fields__)]))]
    start = time.process_time()
    with closing(Logbook(path, sync=False)) as logbook:
        campaign = logbook.add_campaign(wafer, time.time(), simulated=True, mode={}, plan={}, files={})
        for die in DIES:
            about = {"device_id": logbook.find_device("L001", wafer, die, "4x050", True, 4, 50e-6, 60e-9)}
            about |= {"campaign_id": campaign, "temperature": found["temperature"]}
            ids = {}
            for run, measurements in runs:
                own = {name: run[name] for name in ("stage", "step", "sequence", "stress", "parameters", "instruments")}
                ids[run["id"]] = run_id = logbook.begin_run(time.time(), **about, **own)
                for measurement in measurements:
                    logbook.add_point(replace(measurement, run_id=run_id), time.time(), {})
                logbook.end_run(run_id, "done", time.time())
            moved = [replace(result, run_id=ids[result.run_id]) for result in results]
            findings, how = Findings(found["method"], moved, model=found["model"]), {"options": found["options"]}
            logbook.add_extraction(findings, list(ids.values()), time.time(), kind=found["kind"], **how, **about)
    return time.process_time() - start


def figures(folder: Path) -> Iterator[tuple[str, str, float, float]]:
    """What is measured, its unit, and its value for the wafer and for the lot."""
    wafer, lot = folder / "wafer.db", folder / "lot.db"
    if not lot.exists():
        device = measure_one_device(folder)
        first = log_wafer(device, wafer, "W01")
        copy(wafer, lot)
        yield "Logging", "s", first, first + sum(log_wafer(device, lot, f"W{n + 1:02}") for n in range(1, WAFERS))
    small, large = Database(wafer), Database(lot)
    for table in ("point", "trace", "result"):
        few, many = (db.query(f"SELECT COUNT(*) AS n FROM {table}")["n"][0] for db in (small, large))
        yield f"{table.capitalize()}s", "", few, many
    for question, ask in QUESTIONS.items():
        assert len(ask(small)) == len(ask(large)) > 0
        few, many = (1e3 * min(_cpu(partial(ask, db)) for _ in range(5)) for db in (small, large))
        yield question, "ms", few, many
    for what, work in (("The report", _report), ("Small-signal extraction, in one process", _extract)):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as apart:
            times, peaks = zip(*apart.map(_with_peak, [work] * 2, (wafer, lot)), strict=True)
        yield from ((what, "s", *times), ("Its peak memory", "MB", *peaks))
    yield (
        "The same on all cores, by the clock",
        "s",
        *(timeit(partial(_extract, db, None), number=1) for db in (wafer, lot)),
    )
    yield "The report's file", "MB", *(db.with_suffix(".html").stat().st_size / 1e6 for db in (wafer, lot))


def _report(db: Path) -> None:
    write_report(db, db.with_suffix(".html"))


def _extract(db: Path, workers: int | None = 1) -> None:
    assert not any(found.error for found in extract_each("small-signal", db, workers=workers))


def _with_peak(work: Callable[[Path], None], db: Path) -> tuple[float, float]:
    """Only Linux tells the peak of memory."""
    seconds, status = _cpu(partial(work, db)), Path("/proc/self/status")
    return seconds, float(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024e-6 if status.exists() else nan


def _cpu(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"  # in the children, where idle BLAS threads would count as processor time
    print(f"| | One wafer | {WAFERS} wafers | Ratio |\n|---|---|---|---|")
    with TemporaryDirectory() as temporary:
        for what, unit, few, many in figures(Path(sys.argv[1] if sys.argv[1:] else temporary)):
            print(f"| {what} | {few:,.0f} {unit} | {many:,.0f} {unit} | {many / few:.2f} |", flush=True)

"""Logging and loading, beside QCoDeS and bare sqlite3. Every database is new, and in the folder for temporary files."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from qcodes import dataset
from race import Ratio, race

from labauto import Database, Point, Run, Station, Trace, sequence, write_template

Work = Iterator[Callable[[], object]]

POINTS, BUFFERED_POINTS, TRACES, LOADED = 2000, 20_000, 300, 1000
NUMBERS = ("vgs", "vds", "igs", "ids", "vgs_smu", "vds_smu", "vgs_set", "vds_set")
NAMES = ("time", "temperature", *NUMBERS)
FREQUENCY = np.linspace(0.1e9, 50e9, 801)
_random = np.random.default_rng(0)
READINGS = _random.normal(size=(BUFFERED_POINTS, len(NUMBERS))).tolist()
SWEEPS = _random.normal(size=(LOADED, len(FREQUENCY), 2, 2, 2)) @ np.array([1, 1j])
_race = partial(race, apart=True)  # QCoDeS sends each float that its process gives sqlite3 through Python


def ratios() -> Iterator[Ratio]:
    yield from _race(
        f"Logging {POINTS:,} points, each synced",
        partial(_labauto, POINTS),
        {"QCoDeS, flushing each": (partial(_qcodes, POINTS), 1.8), "bare `sqlite3`": (partial(_bare, POINTS), 0.75)},
    )
    yield from _race(
        f"Logging {BUFFERED_POINTS:,} points, each committed but not synced",
        partial(_labauto, BUFFERED_POINTS, sync=False),
        {"QCoDeS, with its 5 s buffer": (partial(_qcodes, BUFFERED_POINTS, flush=False), 1.5)},
    )
    yield from _race(
        f"Logging {TRACES} traces of 801 points, each synced",
        partial(_labauto, TRACES, traces=True),
        {"QCoDeS, cache off, flushing each": (partial(_qcodes, TRACES, traces=True), 1.5)},
    )
    with _labauto(LOADED, traces=True) as ours, _qcodes(LOADED, traces=True) as theirs:
        path, peer = ours(), partial(_loading, _load_qcodes, theirs())
        yield from _race(
            f"Loading {LOADED:,} such traces, as arrays", partial(_loading, _load_arrays, path), {"QCoDeS": (peer, 4)}
        )
        yield from _race(
            "The same, as scikit-rf networks",
            partial(_loading, _load_networks, path),
            {"QCoDeS, as arrays": (peer, None)},
        )


@contextmanager
def _labauto(count: int, traces: bool = False, sync: bool = True) -> Work:
    """The time includes beginning and ending the run, and so the bench's guard and the checkpoint."""

    @sequence
    def logging(run: Run) -> None:
        for n in range(count):
            run.log(Point(*READINGS[n]), s=Trace(FREQUENCY, SWEEPS[n]) if traces else None)

    with TemporaryDirectory() as folder:
        with Station(write_template(Path(folder)), Path(folder, "results.db"), simulate=True, sync=sync) as station:
            station.probe((0, 0))
            yield lambda: station.run(logging).database.path
        assert station.database.points()[list(NUMBERS)].to_numpy().tolist() == READINGS[:count]
        assert not traces or np.array_equal(_load_arrays(station.database.path), SWEEPS[:count])


@contextmanager
def _qcodes(count: int, traces: bool = False, flush: bool = True) -> Work:
    """With its own settings of SQLite, which are labauto's. It gets the same numbers, laid out as one row a point.

    A trace is one array, which QCoDeS writes and reads faster than four.
    """
    setpoints, measured = (NAMES, "s") if traces else (NAMES[:-1], NAMES[-1])
    axis = np.broadcast_to(FREQUENCY[:, None, None], SWEEPS[0].shape)
    with TemporaryDirectory() as folder:
        dataset.initialise_or_create_database_at(path := Path(folder, "qcodes.db"))
        with closing(dataset.connect(path)) as connection:
            measurement = dataset.Measurement(dataset.new_experiment("logging", "W01", conn=connection))
            for name in setpoints:
                measurement.register_custom_parameter(name)
            if traces:
                measurement.register_custom_parameter("frequency", paramtype="array")
                measurement.register_custom_parameter("s", paramtype="array", setpoints=[*setpoints, "frequency"])
            else:
                measurement.register_custom_parameter(measured, setpoints=setpoints)

            def work() -> Path:
                with redirect_stdout(StringIO()), measurement.run(in_memory_cache=False) as saver:
                    for n in range(count):
                        arrays = [("frequency", axis), ("s", SWEEPS[n])] if traces else []
                        saver.add_result(*zip(NAMES, (time.time(), 296.0, *READINGS[n]), strict=True), *arrays)
                        if flush:
                            saver.flush_data_to_database()
                return path

            yield work
        stored = _load_qcodes(path, measured)
        assert np.allclose(stored, SWEEPS[:count] if traces else np.array(READINGS)[:count, -1], rtol=1e-14, atol=0)


@contextmanager
def _bare(count: int) -> Work:
    """The same row under the same key, with nothing checked."""
    with TemporaryDirectory() as folder, closing(sqlite3.connect(Path(folder, "bare.db"), isolation_level=None)) as db:
        db.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;
            CREATE TABLE point (run_id, n, {", ".join(NAMES)}, flags, structure, PRIMARY KEY (run_id, n))"""
        )
        insert = f"INSERT INTO point VALUES (1, ?, {'?, ' * len(NAMES)} '', NULL)"

        def work() -> None:
            for n in range(count):
                db.execute(insert, (n, time.time(), 296.0, *READINGS[n]))

        yield work
        assert list(map(list, db.execute(f"SELECT {', '.join(NUMBERS)} FROM point"))) == READINGS[:count]


@contextmanager
def _loading(load: Callable[[Path], Any], path: Path) -> Work:
    loaded = []
    yield lambda: loaded.append(load(path))
    assert np.array_equal(loaded[0], SWEEPS)


def _load_arrays(path: Path) -> list[Any]:
    return [each.values for each in Database(path).series("s")["s"]]


def _load_networks(path: Path) -> list[Any]:
    return [network.s for network in Database(path).networks()]


def _load_qcodes(path: Path, name: str = "s") -> Any:
    with closing(dataset.connect(path)) as connection:
        return dataset.load_by_id(1, connection).get_parameter_data(name)[name][name]

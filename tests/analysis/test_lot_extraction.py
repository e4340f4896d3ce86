"""Extraction over a lot gives the same wherever it runs, and beside a campaign it never holds up the prober."""

import json
import os
import pickle
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import pytest
from conftest import Files
from lot import Bench

import labauto
from labauto import Database, InputError, extract_each, plugins, resume_campaign, run_campaign, store_each
from labauto.analysis import spreading, workers
from labauto.campaign import runner
from labauto.campaign.extracting import Extractor
from labauto.extractions.dc.extraction import Dc

PAGES = ("modelling/extractions.md", "extending/own-extraction.md")
MANUAL = "".join((Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8") for page in PAGES)
PLUG_IN = """
import os, socket
from types import SimpleNamespace
from labauto import Extraction, ExtractionError, Findings, Result

class Trial(Extraction):
    kind, builds_on = "trial", ("trial",)
    raises: int = -1
    dies: int = -1
    waits_on: int = 0

    def model(self, data):
        print("an extraction may print")
        if (x := data.device["die_x"]) == self.dies:
            os._exit(9)
        if self.waits_on:
            socket.create_connection(("127.0.0.1", self.waits_on)).recv(1)
        about = {"pid": os.getpid(), "blas": os.environ.get("MKL_NUM_THREADS"), "run": data.measurements[0].run_id}
        tries = data.models.get("trial", {}).get("tries", 0) + 1
        return SimpleNamespace(value=1 / (x - self.raises), tries=tries, warnings=[], **about)

    def document(self, model):
        return {"value": model.value}

    def findings(self, model):
        return Findings("trial", [Result("value", model.value, "", model.run)], model={"tries": model.tries})
"""
DEVICES = 7
STEP = '[[steps]]\nsequence = "transfer_curves"\nvgs = { start = -2.5, stop = 0, step = 0.25 }\nvds = 3\n'
DC = '[[extractions]]\nkind = "dc"\n'


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A laboratory's package, with the extraction `trial`."""
    (about := tmp_path / "site" / "trial-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: trial\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[labauto.extractions]\ntrial = trial_plug_in:Trial\n")
    (about.parent / "trial_plug_in.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(about.parent)
    plugins.installed.cache_clear()
    yield os.environ | {"PYTHONPATH": str(about.parent)}
    plugins.installed.cache_clear()
    sys.modules.pop("trial_plug_in", None)


@pytest.fixture
def db(tmp_path):
    with closing(Bench(tmp_path / "lot.db")) as bench:
        for x in range(DEVICES):
            bench.measure("W1", x, None)
    return tmp_path / "lot.db"


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("wafer")).edit("[[0, 0], [1, 0], [0, 1]]", "[[0, 0], [1, 0]]")
    files.edit("# frequency", "frequency").edit("points = 100", "points = 34")
    run_campaign(files.campaign, files.db, simulate=True)
    return files.db


def stored(db, name="value"):
    return Database(db).query("SELECT value FROM results WHERE name = ? ORDER BY extraction_id", name).value.tolist()


@pytest.mark.slow
@pytest.mark.xdist_group("wafer")
def test_processes_and_a_dask_cluster_give_what_one_process_gives(wafer, cli):
    distributed = pytest.importorskip("distributed")
    command = ("extract", "small-signal", wafer, "--each", "--json", "--workers")
    alone = cli(*command, 1)
    assert [found["device"]["die_x"] for found in alone.json()] == [0, 1]
    assert alone.out == json.dumps(alone.json(), indent=2) + "\n"
    assert cli(*command, 2).out == alone.out
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        printed = cli(*command, cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert printed.out == alone.out


@pytest.mark.slow
@pytest.mark.xdist_group("wafer")
def test_the_manuals_examples_run(wafer, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labauto.back_up(wafer, "results.db")
    for line in re.findall(r"\$ labauto (extract .*)", MANUAL):
        assert cli(*shlex.split(line)).status == 0
    exec("\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), names := {"__name__": __name__})
    assert names["failed"] == []
    assert [ratio > 100 for ratio in stored("results.db", "on_off")] == [True, True]


@pytest.mark.parametrize("kind", sorted(plugins.installed("extraction")))
def test_every_kind_can_go_to_a_worker(kind):
    required = {"compact": {"model": "bsim4"}}
    extraction = plugins.load("extraction", kind, "")(**required.get(kind, {}))
    assert extraction.is_installed() and pickle.loads(pickle.dumps(extraction)) == extraction


@pytest.mark.slow
def test_a_device_that_fails_or_kills_its_worker_costs_no_other(installed, db):
    found = store_each("trial", db, workers=2, raises=1, dies=3)
    assert [each.device["die_x"] for each in found] == list(range(DEVICES))
    assert found[1].error == "ZeroDivisionError: division by zero"
    assert "two workers died on it, with the exit status 9" in found[3].error
    assert stored(db) == [1 / (x - 1) for x in (0, 2, 4, 5, 6)]
    assert [each.model.tries for each in extract_each("trial", db)] == [2, 1, 2, 1, 2, 2, 2]


@pytest.mark.slow
def test_what_a_broken_executor_loses_is_done_here(installed, db, caplog, monkeypatch):
    monkeypatch.setattr(spreading, "cores", lambda: 1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        assert [each.error for each in store_each("trial", db, workers=pool)] == [None] * DEVICES
    assert stored(db) == [1 / (x + 1) for x in range(DEVICES)]
    assert caplog.text.count("is done on this computer") == 1


def test_only_a_few_devices_are_read_ahead():
    read = count()
    with ThreadPoolExecutor(2) as pool:
        for done, (item, square) in enumerate(
            spreading.spread(lambda x: x * x, (next(read) for _ in range(50)), pool, False)
        ):
            assert (item, square) == (done, done**2)
            if done == 20:
                break
        assert next(read) == 20 + 5
        assert pool.submit(int).result() == 0


@pytest.mark.slow
def test_a_handful_starts_no_process_and_a_lot_takes_the_cores(installed, db, monkeypatch):
    monkeypatch.setattr(spreading, "cores", lambda: 2)
    monkeypatch.setattr(spreading, "perf_counter", count(step=0.3).__next__)
    assert {each.model.pid for each in extract_each("trial", db)} == {os.getpid()}
    monkeypatch.setattr(spreading, "perf_counter", count(step=5).__next__)
    first, *rest = (each.model for each in extract_each("trial", db))
    assert first.pid == os.getpid() and os.getpid() not in {model.pid for model in rest}
    assert {model.blas for model in rest} == {"1"}


def test_a_program_that_embeds_python_is_not_started_again(installed, db, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert {each.model.pid for each in extract_each("trial", db, workers=2)} == {os.getpid()}


@pytest.mark.slow
def test_a_script_without_a_guard_runs_once(installed, db, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os, sys, labauto, trial_plug_in\n"
        "print('driving the bench', file=sys.stderr)\n"
        "class Mine(trial_plug_in.Trial): pass\n"
        "for kind in ('trial', Mine):\n"
        f"    [found] = labauto.extract_each(kind, {str(db)!r}, die=(0, -1), workers=2)\n"
        "    print('here', found.model.pid == os.getpid())\n"
    )
    done = subprocess.run([sys.executable, script], env=installed, capture_output=True, text=True, check=True)
    assert done.stderr.count("driving the bench") == 1
    assert re.findall(r"here (\w+)", done.stdout) == ["False", "True"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_no_busy_worker_outlives_the_program(installed, db, how):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        options = ["--each", "--workers=2", "--die=0,-1", f"--set=waits_on={server.getsockname()[1]}"]
        command = [sys.executable, "-m", "labauto", "extract", "own", "trial", db, *options]
        with subprocess.Popen(command, env=installed, stderr=subprocess.PIPE, text=True) as program:
            with server.accept()[0] as worker:
                program.send_signal(getattr(signal, how))
                worker.settimeout(120)
                assert worker.recv(1) == b""
            assert "Traceback" not in program.stderr.read()


def test_mistakes_are_named(installed, db, cli, monkeypatch):
    for wrong in (0, -1, "all", 1.5):
        with pytest.raises(InputError, match="give a number from 1"):
            store_each("dc", db, workers=wrong)
    with pytest.raises(InputError, match="wafr: unknown key"):
        extract_each("dc", db, wafr="W1")
    assert "add --each" in cli("extract", "dc", db, "--workers", 2).err
    assert "--set rases: unknown key; did you mean 'raises'" in cli("extract", "own", "trial", db, "--set=rases=1").err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "labauto[dask]" in cli("extract", "dc", db, "--each", "--workers", "tcp://127.0.0.1:1").err


def extract_as_on_a_real_bench(monkeypatch):
    monkeypatch.setattr(runner, "Extractor", lambda work, beside: Extractor(work, True))


@pytest.fixture
def held_back(monkeypatch):
    """No DC extraction ends before this is set."""
    extract_as_on_a_real_bench(monkeypatch)
    monkeypatch.setattr(workers, "_is_plain_python", lambda: False)
    go = threading.Event()
    monkeypatch.setattr(Dc, "model", lambda self, data, model=Dc.model: go.wait(120) and model(self, data))
    yield go
    go.set()


@pytest.mark.slow
def test_the_prober_does_not_wait_for_an_extraction(files, held_back):
    def progress(_, doing):
        if doing == "the last extractions":
            assert len(Database(files.db).points(simulated=True)) == 3 * 11 and stored(files.db, "vth") == []
            held_back.set()

    files.steps(STEP + DC, "[[0, 0], [1, 0], [0, 1]]")
    summary = run_campaign(files.campaign, files.db, simulate=True, progress=progress)
    assert [device.error for device in summary.devices] == [None] * 3
    order = "SELECT device_id FROM {} ORDER BY id"
    assert Database(files.db).query(order.format("extraction")).equals(Database(files.db).query(order.format("run")))


@pytest.mark.slow
def test_resuming_does_the_extractions_that_a_stop_lost(files, held_back):
    def stop(_, doing):
        if doing == "the last extractions":
            raise KeyboardInterrupt

    files.steps(STEP + DC, "[[0, 0], [1, 0]]")
    with pytest.raises(KeyboardInterrupt):
        run_campaign(files.campaign, files.db, simulate=True, progress=stop)
    assert stored(files.db, "vth") == []
    held_back.set()
    resume_campaign(files.db)
    assert len(stored(files.db, "vth")) == len(Database(files.db).runs()) == 2


@pytest.mark.slow
def test_a_replay_stores_what_was_extracted_beside_the_bench(installed, files, tmp_path, monkeypatch):
    trial = '[[extractions]]\nkind = "trial"\n'
    files.steps(STEP + DC + trial + trial + "raises = -2\n", "[[0, 0], [1, 0]]")
    with monkeypatch.context() as real:
        extract_as_on_a_real_bench(real)
        run_campaign(files.campaign, files.db, simulate=True, record=tmp_path / "bench.jsonl")
    run_campaign(files.campaign, tmp_path / "replay.db", replay=tmp_path / "bench.jsonl")
    asked = "SELECT e.id, kind, time, model, name, value FROM extraction e JOIN result ON e.id = extraction_id"
    recorded, replayed = (Database(db).query(asked) for db in (files.db, tmp_path / "replay.db"))
    assert recorded.equals(replayed)
    assert [json.loads(text)["tries"] for text in recorded.model[recorded.kind == "trial"]] == [1, 2, 1, 2]

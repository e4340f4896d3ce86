"""Runs the examples of the manual, straight from its Markdown, and every template. It checks the output that is shown.

    python tests/manual.py                  everything
    python tests/manual.py docs/extending/python.md   some pages

A page runs from top to bottom, in a process and a folder of its own. docs/extending/architecture.md says what becomes
of each kind of block. No example can open a VISA library or a database server, or connect to a port that it does not
serve.
"""

import io
import logging
import os
import re
import runpy
import shlex
import shutil
import site
import subprocess
import sys
import threading
import time
import tomllib
import types
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import pytest
from filelock import FileLock

from labauto import Database, plugins, run_campaign, write_template
from labauto.bench import laboratory
from labauto.bench.file import bench_text
from labauto.cli import invoke
from labauto.templates import TEMPLATES

# A page's process does not have tests/ on its path, where the folders would hide packages of the same names.
agrees = runpy.run_path(str(Path(__file__).with_name("shown_output.py")))["agrees"]

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FROM_THE_CLONE = ("examples", "tests/reference")
SHOWN_ONLY = ("text", "json", "csv", "spice", "verilog")
_BLOCK = re.compile(r"(?ms)(?:^ *<!-- not run: ([^\n]+) -->\n+)?^( *)```([^\n]*)\n(.*?)^ *```")
_OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check")


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    name: str
    """The word after the language: a file to save it as, or the template that it fits into."""
    text: str
    not_run: str | None

    def __str__(self):
        return f"{self.page}, line {self.line}"


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for found in _BLOCK.finditer(text):
        not_run, indent, heading, body = found.groups()
        language, _, name = heading.strip().partition(" ")
        line = text.count("\n", 0, found.start(4))
        yield Block(page, line, language, name, re.sub(f"(?m)^{indent}", "", body), not_run)


class Reader:
    """Somebody who tries a page in the current folder. The long rehearsals are done once, and kept in `shared`."""

    def __init__(self, shared):
        self._shared = shared
        self._folder = Path.cwd()
        self._printed_by_python = ""
        self._script = sys.modules["page"] = types.ModuleType("page")

    def follow(self, block):
        if "." in block.name:
            Path(block.name).parent.mkdir(parents=True, exist_ok=True)
            Path(block.name).write_text(block.text, encoding="utf-8")
        elif block.language == "sh":
            for line in block.text.replace("\\\n", " ").splitlines():
                self.type(*shlex.split(line, comments=True))
        elif block.language == "console":
            for exchange in re.split(r"(?m)^\$ ", block.text.replace("\\\n", " "))[1:]:
                line, _, shown = exchange.partition("\n")
                self._console(block, line, shown)
        elif block.language == "python":
            with _terminal() as screen:
                self._python(block)
            self._printed_by_python = screen.getvalue()
        elif block.language == "output":
            self.compare(block, block.text, self._printed_by_python)
        elif block.language == "sql":
            latest = max(self._folder.rglob("*.db"), key=lambda path: path.stat().st_mtime)
            assert len(Database(latest).query(block.text)), f"it finds nothing in {latest}"
        elif block.language == "toml":
            self._rehearse_in(block.name or "basic", tomllib.loads(block.text))
        else:
            assert block.language in SHOWN_ONLY, "say what it is: sh, console, python, output, sql, toml, or text"

    def compare(self, block, shown, printed):
        assert agrees(shown, printed), f"{block} shows\n\n{shown}\nbut the example prints\n\n{printed}"

    def _console(self, block, line, shown):
        words = shlex.split(line, comments=True)
        with _terminal() as screen:
            if line.endswith("# fails"):
                assert words[0] == "labauto" and invoke(words[1:]) == 1, f"`{line}` does not fail"
            elif words[:3] == ["labauto", "sim", "serve"]:
                _serve(words[1:], screen)
            else:
                self.type(*words, may_copy=not shown.strip())
        if shown.strip():
            self.compare(block, shown, screen.getvalue())

    def type(self, *words, may_copy=True):
        """Run a command. With `may_copy`, the rehearsal of an unchanged template is copied, and prints nothing."""
        match words:
            case []:
                pass
            case ["cd", folder]:
                os.chdir(folder)
            case ["labauto", "demo", "--out", folder]:
                shutil.copytree(self._rehearsal("demo"), folder, dirs_exist_ok=True)
                print((self._shared / "demo.txt").read_text(encoding="utf-8"))
            case ["labauto", "run", campaign, "--db", db, "--simulate"] if (
                may_copy and _template_of(Path(campaign)) and not Path(db).exists()
            ):
                shutil.copy(self._rehearsal(_template_of(Path(campaign))) / "results.db", db)
            case ["labauto", *arguments]:
                assert invoke(arguments) == 0, f"`{shlex.join(words)}` fails"
            case ["pytest", *arguments]:
                assert pytest.main(["-q", *arguments]) == 0
            case ["pip", "install", package] if Path(package).is_dir():
                target = self._folder / "site"
                subprocess.run([sys.executable, "-m", *words, *_OFFLINE, "--target", target], check=True)
                site.addsitedir(target)
                plugins.installed.cache_clear()
            case ["ngspice", *_]:
                streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
                print(subprocess.run(words, check=True, text=True, **streams).stdout)
            case _:
                raise AssertionError(f"only labauto, cd, pytest, ngspice and pip of a folder are run, not {words[0]}")

    def try_template(self, name):
        folder = self._rehearsal(name)
        self.type("labauto", "check", str(folder / "campaign.toml"))
        self.type("labauto", "report", "--db", str(folder / "results.db"), "--out", "report.html")

    def _python(self, block):
        names = vars(self._script)
        names["__file__"] = str(tests := Path(f"test_line_{block.line}.py").resolve())
        exec(compile("\n" * block.line + block.text, block.page, "exec"), names)
        if ours := [name for name in names if name.startswith("test_")]:
            tests.write_text("from page import *\n")
            self.type("pytest", str(tests))
            for name in ours:
                del names[name]

    def _rehearse_in(self, template, fragment):
        """Put some tables into a template's bench file or campaign, and rehearse that on one die."""
        campaign = write_template(mkdtemp(dir="."), template)
        for saved in Path().glob("*.py"):  # the page's own drivers
            campaign.with_name(saved.name).write_bytes(saved.read_bytes())
        bench = campaign.with_name("bench.toml")
        tables, roles = (tomllib.loads(path.read_text(encoding="utf-8")) for path in (campaign, bench))
        if "dies" in tables.get("wafer", {}):
            tables["wafer"]["dies"] = tables["wafer"]["dies"][:1]
        else:
            tables["select"] = {"region": [[0, 0], [0, 0]]}
        if "steps" in fragment:
            tables.pop("extractions", None)
        for key, given in fragment.items():
            if isinstance(given, dict) and "driver" in given:
                roles[key] = given
            else:
                tables[key] = tables.get(key, {}) | given if isinstance(given, dict) else given
        campaign.write_text(bench_text(tables), encoding="utf-8")
        bench.write_text(bench_text(roles), encoding="utf-8")
        _rehearse(campaign)

    def _rehearsal(self, template):
        folder = self._shared / template
        with FileLock(self._shared / f"{template}.lock"):
            if not folder.exists():
                draft = Path(mkdtemp(dir=self._shared))
                if template == "demo":
                    with chdir(draft), redirect_stdout(io.StringIO()) as screen:
                        assert invoke(["demo", "--out", "demo"]) == 0
                    (self._shared / "demo.txt").write_text(screen.getvalue(), encoding="utf-8")
                    draft = draft / "demo"
                else:
                    _rehearse(write_template(draft, template))
                draft.rename(folder)
        return folder


@contextmanager
def _terminal():
    """Collects what a user would see: the output, the errors and the warnings."""
    screen = io.StringIO()
    warnings = logging.StreamHandler(screen)
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("labauto").addHandler(warnings)
    try:
        with redirect_stdout(screen), redirect_stderr(screen):
            yield screen
    finally:
        logging.getLogger("labauto").removeHandler(warnings)
        print(screen.getvalue(), end="")


def _serve(arguments, screen):
    """Leave `labauto sim serve` running, as in a second terminal."""
    server = threading.Thread(target=invoke, args=(arguments,), daemon=True)
    server.start()
    while "Serving until" not in screen.getvalue():
        assert server.is_alive(), "`labauto sim serve` fails"
        time.sleep(0.05)


def _rehearse(campaign):
    summary = run_campaign(campaign, campaign.with_name("results.db"), simulate=True)
    assert summary.devices and not summary.damage, summary
    assert not [device for device in summary.devices if device.error and device.bin in ("good", None)], summary
    assert any(not device.error for device in summary.devices), summary


def _template_of(campaign):
    """The template that this campaign is, if nothing in it has been changed."""

    def contents(*paths):
        return [path.read_bytes() for path in paths if path.exists()]

    given = contents(campaign, campaign.with_name("bench.toml"))
    return next((n for n, at in TEMPLATES.items() if given == contents(at / "campaign.toml", at / "bench.toml")), None)


def _shut_the_world_out():
    served = weakref.WeakSet()

    def refuse(*_):
        raise SystemExit("an example may not reach a real instrument or a server; simulate it, or mark it as not run")

    def ports():
        for each in list(served):
            with suppress(OSError):
                yield each.getsockname()[:2]

    def watch(event, arguments):
        if event == "socket.bind":
            served.add(arguments[0])
        if event in ("socket.connect", "socket.sendto") and arguments[1][:2] not in ports():
            refuse()
        if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
            refuse()

    laboratory.ResourceManager = refuse
    sys.modules["psycopg"] = None  # it connects in C, where the hook is not called
    sys.addaudithook(watch)


def _work(job, shared):
    _shut_the_world_out()
    reader = Reader(Path(shared))
    if job in TEMPLATES:
        reader.try_template(job)
        return
    for name in FROM_THE_CLONE:
        shutil.copytree(ROOT / name, name)
    for block in (block for block in blocks(Path(job)) if not block.not_run):
        print(f"--- {block}", flush=True)
        reader.follow(block)


def main(pages):
    pages = [Path(page).resolve() for page in pages]
    jobs = [*([] if pages else TEMPLATES), *(page for page in pages or PAGES if any(blocks(page)))]
    with TemporaryDirectory() as shared, ThreadPoolExecutor(os.cpu_count()) as pool:

        def attempt(job):
            command = [sys.executable, "-P", "-u", Path(__file__).resolve(), "--work", job, shared]
            streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            done = subprocess.run(command, cwd=mkdtemp(dir=shared), errors="replace", timeout=1800, **streams)
            last = done.stdout[max(done.stdout.rfind(f"--- {job}"), 0) :]
            print(f"FAILED {job}\n{last}" if done.returncode else f"ok     {job}", flush=True)
            return done.returncode == 0

        passed = list(pool.map(attempt, jobs))
    for block in (block for page in pages or PAGES for block in blocks(page) if block.not_run):
        print(f"not run: {block}: {block.not_run}")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(_work(*sys.argv[2:]) if sys.argv[1:2] == ["--work"] else main(sys.argv[1:]))

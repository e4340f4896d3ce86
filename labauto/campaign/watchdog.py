"""A small process that outlives a campaign which is killed outright, and brings its bench down.

The campaign sends it orders through a pipe, one JSON object on each line. It acts when that pipe closes, or when the
campaign's process is gone. It imports the rest of labauto only if it has to act.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from labauto.bench.lock import hold
from labauto.errors import LabautoError

# It must be out of reach of the terminal's Ctrl-C and of its closing. It gets a session of its own; or on Windows a
# console of its own that has no window. (With DETACHED_PROCESS, a virtual environment's launcher opens a visible one.)
_WINDOWS_FLAGS = ("CREATE_NO_WINDOW", "CREATE_NEW_PROCESS_GROUP")
_READY = "ready\n"
_LOOK_EVERY = 0.1  # seconds

_on_duty: set["Watchdog"] = set()


class Watchdog:
    """The campaign's end of the pipe."""

    def __init__(self, addresses: list[str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *addresses],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
            creationflags=sum(getattr(subprocess, flag, 0) for flag in _WINDOWS_FLAGS),
        )
        assert self._process.stdin and self._process.stdout
        self._pipe = self._process.stdin
        with self._process.stdout as answer:
            if answer.readline() != _READY:
                self.close()
                raise LabautoError(
                    "the watchdog process does not start; check that labauto is installed in this Python"
                )
        _on_duty.add(self)

    def tell(self, **orders: Any) -> None:
        """It acts only while it has a `bench`: the text of the bench file.

        With that go the file's `path`, the `ramp`, the device's `off_levels`, the `db`, the `campaign_id`, and
        how to `notify` the user.
        """
        try:
            print(json.dumps(orders), file=self._pipe, flush=True)
        except OSError as error:
            raise LabautoError("the watchdog process has been ended; resume the campaign to start another") from error

    def close(self, in_doubt: bool = False) -> None:
        """With the bench `in_doubt`, it now tries to bring it down, and this waits for that."""
        _on_duty.discard(self)
        with suppress(LabautoError):
            if not in_doubt:
                self.tell(bench=None)
            self.tell(last=True)  # a forked process may keep the pipe open
        with suppress(OSError):
            self._pipe.close()
        self._process.wait()


def _end_with_the_campaign() -> None:
    """In a process that a sequence has forked, as a `ProcessPoolExecutor` does.

    It has copies of the campaign's locks and connections. If it outlived a kill, it would keep the watchdog and
    `labauto safe` from the instruments.
    """
    campaign = os.getppid()

    def watch() -> None:
        while os.getppid() == campaign:
            time.sleep(_LOOK_EVERY)
        os._exit(1)

    if _on_duty:
        threading.Thread(target=watch, daemon=True).start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_end_with_the_campaign)


def _watch(addresses: list[str]) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    campaign = os.getppid()
    with hold(addresses, "watchdog", wait=10):  # the next campaign waits for this lock
        with suppress(OSError):
            print(end=_READY, flush=True)
        orders = _take_orders(campaign)
        if orders.get("bench"):
            _report(orders, _act(orders))


def _take_orders(campaign: int) -> dict[str, Any]:
    """Returns when the campaign has ended."""
    orders: dict[str, Any] = {}

    def listen() -> None:
        # It has no buffer, since a buffer's lock would hold up the exit.
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
            for line in pipe:
                with suppress(ValueError):  # the kill may cut a line
                    orders.update(json.loads(line))
                if orders.get("last"):
                    return

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    while listener.is_alive() and os.getppid() == campaign:
        listener.join(_LOOK_EVERY)
    listener.join(2 * _LOOK_EVERY)  # for what was still in the pipe
    return orders


def _act(orders: dict[str, Any]) -> str:
    from labauto.bench.file import read_bench
    from labauto.bench.limits import Ramp

    from .safe import bring_bench_down

    try:
        bench = read_bench(Path(orders["path"]), orders["bench"], as_far_as_possible=True)
        bring_bench_down(bench, Ramp(**orders["ramp"]), orders.get("off_levels", {}), attempts=5)
    except Exception as error:
        return f"DANGER: the watchdog could not bring the whole bench down: {error}"
    return "the campaign ended with its bench in doubt, and the watchdog brought it down"


def _report(orders: dict[str, Any], text: str) -> None:
    now = time.time()
    from labauto.results.logbook import Logbook
    from labauto.results.storage import is_database

    from .notify import send

    send(orders.get("notify"), "stopped" if orders.get("last") else "killed", text)
    with suppress(OSError):  # the terminal may be gone
        print(f"labauto: {text}", file=sys.stderr, flush=True)
    if "campaign_id" in orders and is_database(orders["db"]):
        with suppress(LabautoError), closing(Logbook(orders["db"])) as logbook:
            logbook.add_event(orders["campaign_id"], now, text)


if __name__ == "__main__":
    _watch(sys.argv[1:])

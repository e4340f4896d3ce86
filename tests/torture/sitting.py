"""One `labauto run` or `labauto resume`, in a process of its own that can be stopped and killed.

Starting Python and importing labauto would take several times as long as the campaign. So the process is forked from
this one, and so is its watchdog. Both then run labauto's own code, unchanged.
"""

import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from functools import cache
from importlib import import_module
from pathlib import Path

import typer

from labauto import Run
from labauto.cli import app, invoke
from labauto.results.logbook import Logbook

_HUNG = 300.0  # real seconds
_LATEST_SIGNAL = 0.005


@cache
def warm_up():
    """Import and build here, once, what each sitting would otherwise do for itself. Returns the command line."""
    for module in ("bench.served", "campaign.runner", "campaign.safe", "cli.progress"):
        import_module(f"labauto.{module}")
    with tempfile.TemporaryDirectory() as folder:
        Logbook(Path(folder, "results.db")).close()
    return typer.main.get_command(app)


class Sitting:
    """Make it while the twins' server is paused: a fork must not copy a lock that another thread holds."""

    def __init__(self, folder, arguments, plant, random):
        """`plant` is called in the new process first, and may break labauto there."""
        self._random = random
        self._timers = []
        self._stops_sent = 0
        self.has_hung = False
        self._lifeline, held_by_children = os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            _exit_with(lambda: _sit(folder, arguments, plant, held_by_children))
        os.close(held_by_children)

    def send_signal(self, name, at_once=False):
        """Unless `at_once`, it comes up to a few milliseconds later, so that it can also land inside a commit."""
        self._stops_sent += name == "SIGSTOP"
        if at_once:
            os.kill(self._pid, getattr(signal, name))
            return
        self._after(self._random.uniform(0, _LATEST_SIGNAL), lambda: os.kill(self._pid, getattr(signal, name)))

    def wait(self, when_suspended, when_ended):
        """Return the exit status, once the watchdog has ended too. `when_suspended` is told whether by Ctrl-Z."""
        self._after(_HUNG, self._end_hung)
        # The process is not reaped until its last signal has been sent, so that its id is still its own.
        while os.waitid(os.P_PID, self._pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT).si_code == os.CLD_STOPPED:
            when_suspended(by_ctrl_z=not self._stops_sent)
            self._stops_sent = max(self._stops_sent - 1, 0)
            os.kill(self._pid, signal.SIGCONT)
        when_ended()
        for timer in self._timers:
            timer.cancel()
            timer.join()
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        os.read(self._lifeline, 1)
        os.close(self._lifeline)
        return status

    def _after(self, seconds, action):
        timer = threading.Timer(seconds, action)
        timer.start()
        self._timers.append(timer)

    def _end_hung(self):
        self.has_hung = True
        os.kill(self._pid, signal.SIGKILL)


def _sit(folder, arguments, plant, lifeline):
    os.setpgid(0, 0)  # as a shell's job; the system would drop SIGTSTP if this process had no such group
    os.closerange(3, lifeline)
    os.closerange(lifeline + 1, 4096)
    for name in ("SIGTERM", "SIGHUP", "SIGTSTP"):
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)  # for the locks
    nothing = os.open(os.devnull, os.O_RDWR)
    _use_streams([nothing, nothing, _open_to_append(folder / "printed")])
    plant()
    _fork_next_module()
    _keep_journal(_open_to_append(folder / "journal"))
    command_line = warm_up()
    typer.main.get_command = lambda _: command_line
    return invoke(arguments)


def _keep_journal(journal):
    """Note each point once `run.log` has returned, since from then on it must be in the database."""
    log = Run.log

    def log_and_note(run, *point, **values):
        log(run, *point, **values)
        ids = point[0].ids if point else float("nan")
        os.write(journal, f"{json.dumps([run.id, ids])}\n".encode())

    Run.log = log_and_note


def _fork_next_module():
    """Let a fork stand in for the next `python -m labauto...` that this process starts, which is its watchdog.

    The fork is made at once, so that it holds none of the locks, sockets and databases that the campaign opens.
    """
    ours, theirs = socket.socketpair()
    pid = os.fork()
    if pid == 0:
        ours.close()
        _exit_with(lambda: _run_module_when_told(theirs))
    theirs.close()
    fork_exec = subprocess._fork_exec

    def hand_over(command, *details):
        if "-m" not in command:
            return fork_exec(command, *details)
        subprocess._fork_exec = fork_exec
        stdin, _, _, stdout, _, stderr = details[5:11]
        streams = [given if given >= 0 else own for own, given in enumerate([stdin, stdout, stderr])]
        socket.send_fds(ours, [json.dumps(command[command.index("-m") + 1 :]).encode()], streams)
        return pid

    subprocess._fork_exec = hand_over


def _run_module_when_told(connection):
    message, streams, _, _ = socket.recv_fds(connection, 1 << 16, 3)
    if message:
        os.setsid()
        _use_streams(streams)
        sys.argv = json.loads(message)
        sys.modules.pop(sys.argv[0], None)
        runpy.run_module(sys.argv[0], run_name="__main__")
    return 0


def _use_streams(descriptors):
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
    for descriptor in set(descriptors) - {0, 1, 2}:
        os.close(descriptor)
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = os.fdopen(1, "w", buffering=1, closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)


def _open_to_append(path):
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)


def _exit_with(work):
    """A fork must never return into the code of the process that it was copied from."""
    status = 1
    try:
        status = work()
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else 1
    except KeyboardInterrupt:  # it came as the command ended
        status = 130
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)

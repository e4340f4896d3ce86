"""The progress bar, which steps aside while the operator is asked for something."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from labauto.bench.operator import Operator, Request

from .terminal import silence_errors, tell


class ProgressBar(Operator):
    """In a terminal it is a bar with the time left. In a log file it is a line for each tenth."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = (
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("left  {task.description}", markup=False),
        )
        self._bar = Progress(
            *columns, console=console, transient=True, disable=not console.is_interactive, speed_estimate_period=3600
        )
        self._task = self._bar.add_task("connecting", total=1)
        self._tenths = 0

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.disable:
            return
        try:
            self._bar.stop()
        except OSError:  # the terminal has closed
            silence_errors()

    def show(self, done: float, doing: str) -> None:
        self._bar.update(self._task, completed=done, description=doing)
        if self._bar.disable and int(10 * done) > self._tenths:
            self._tenths = int(10 * done)
            seconds = self._bar.tasks[0].time_remaining
            left = "" if seconds is None else f"{seconds:.0f} s left  "
            tell(f"[{'#' * self._tenths:<10}] {done:4.0%}  {left}{doing}")

    def ask(self, request: Request) -> bool:
        self.__exit__()
        answer = super().ask(request)
        self.__enter__()
        return answer

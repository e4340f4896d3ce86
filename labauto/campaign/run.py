"""One sequence on one device, as that sequence sees it."""

from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import asdict, dataclass, field, replace
from math import nan
from numbers import Real
from typing import TypeVar

import numpy as np

from labauto.analysis.marks import MARKS
from labauto.errors import InputError
from labauto.interrupts import uninterrupted
from labauto.readings import Measurement, Point, Series, Trace
from labauto.readings.plots import Plot
from labauto.readings.sample import Sample
from labauto.results import schema
from labauto.results.logbook import Result

from .session import Session
from .step import Step

T = TypeVar("T")

_COLUMNS = {*Point.__dataclass_fields__, "run_id", "n", "time", "temperature", "simulated", "calibration_id"}
_UNBIASED = Point(0.0, 0.0)
_NO_BIAS_KNOWN = Point(nan, nan)


@dataclass
class Conclusions:
    """What a sequence has concluded. It is stored with the end of its run, so an interrupted one concludes nothing."""

    results: list[Result] = field(default_factory=list)
    bin: str | None = None
    rejection: str | None = None
    limits: list[str] = field(default_factory=list)
    doubt: str | None = None
    """Why the run, though finished, may not have been what was asked for."""


class Run:
    """What a sequence gets as `run`: it stores what the sequence measures, and tells the time.

        for point in run.progress(bias.grid(vgs, vds)):
            run.log(point, s=vna.measure())

    Each point is in the database as soon as it is logged. Results and bins are stored when the sequence has ended.
    """

    def __init__(
        self,
        session: Session,
        step: Step,
        run_id: int,
        device_id: int | None,
        temperature: float,
        report: Callable[[float], None],
        conclusions: Conclusions,
        call: Callable[[Step], None],
    ) -> None:
        self.id = run_id
        self.temperature = temperature
        """Of the wafer, in kelvin."""
        self._session = session
        self._logbook = session.logbook
        self._clock = session.clock
        self._history = session.history
        self._step = step
        self._device_id = device_id
        self._report = report
        self._conclusions = conclusions
        self._call = call
        """Runs a readout, with this run and the same guards."""
        self._count = 0
        self._plots: list[Plot] = []
        self._logged_before: list[int | None] = []
        """For each result, the last point that was logged before it."""
        self._in_readout: dict[str, float | str] = {}
        """What each point gets besides, while a readout runs."""

    def log(
        self,
        point: Point = _UNBIASED,
        *,
        s: Trace | None = None,
        structure: str | None = None,
        **values: float | str | Series,
    ) -> None:
        """Store a point, with its S-parameters and any further numbers, text or `Series`.

        It is committed when this returns. `structure` says what the probes were on, if it was not the transistor.
        """
        if not isinstance(point, Point) or not (s is None or isinstance(s, Trace)):
            raise InputError("run.log takes a point from `bias`, and as `s` a trace from `vna`")
        further: dict[str, float | str] = dict(self._in_readout)
        if isinstance(point, Sample):
            further |= point.further
        series: dict[str, Series] = {}
        for name, value in values.items():
            if name in _COLUMNS or not isinstance(value, Real | str | Series):
                raise InputError(f"run.log: `{name}` must be a number, text or a Series, not named as a point's own")
            if isinstance(value, str):
                further[name] = str(value)
            elif not isinstance(value, Series):
                further[name] = float(value)
            elif np.shape(value.values)[:1] == np.shape(value.axis):
                series[name] = value
            else:
                raise InputError(f"run.log: the Series `{name}` must have as many values as its axis has")
        further |= MARKS[self._step.sequence.extract]
        with uninterrupted():
            measurement = Measurement(point, s, self.id, self._count, self.temperature, structure, series=series)
            self._logbook.add_point(measurement, self._clock.now(), further)
            self._count += 1
            if self._step.sequence.reads_out and not self._in_readout:  # a rehearsal too may go on after a kill
                self._session.keep_simulated_wafer()

    def plot(
        self,
        x: str,
        y: str | Iterable[str],
        by: str | Iterable[str] = (),
        *,
        log_x: bool = False,
        log_y: bool = False,
        title: str = "",
    ) -> None:
        """Say how the points are to be drawn: `y` against `x`, with one curve for each value of `by`.

            run.plot("vgs", "igs", log_y=True, title="Gate leakage")

        Each name is one of a point's own, such as `ids` or `vds_set`, or that of a value that `log` was given.
        """
        plot = Plot(x, _names(y), _names(by), log_x, log_y, title)
        if plot not in self._plots and not self._in_readout:
            self._plots.append(plot)
            self._logbook.update(schema.run, self.id, plots=[asdict(each) for each in self._plots])

    def result(self, name: str, value: float, unit: str, uncertainty: float = nan, **conditions: float | str) -> None:
        """Store a figure for the `results` view, such as a threshold. Give its `value` in SI units.

        One name may be given several times. Each value then belongs to the point that was logged last before it, whose
        bias is its condition. Other `conditions` are logged as a point of their own, which the value belongs to.
        """
        if not isinstance(value, Real):
            raise InputError(f"run.result: `{name}` must be a real number")
        if conditions:
            self.log(_NO_BIAS_KNOWN, s=None, structure=None, **conditions)
        last = self._count - 1 if self._count else None
        results = self._conclusions.results
        results.append(Result(name, float(value), unit, self.id, last if conditions else None, float(uncertainty)))
        self._logged_before.append(last)
        namesakes = [i for i, result in enumerate(results) if result.name == name]
        if len(namesakes) > 1:
            for i in (namesakes[0], namesakes[-1]):
                results[i] = replace(results[i], n=self._logged_before[i])

    def read_out(self, since: float, **conditions: float | str) -> dict[str, Result]:
        """Run the step's `readouts`, and return the figure of each result that they give, by its name.

        Their points get the `conditions`. Each figure is logged as a point too, so that an interrupted run keeps it,
        with its `readout_delay` from the time `since`. The label of a readout goes before the names of its figures.
        """
        figures: dict[str, Result] = {}
        concluded = self._conclusions.results, self._logged_before
        try:
            for step in self._step.readouts:
                self._conclusions.results = []
                self._logged_before = []
                self._in_readout = {**conditions, "readout": step.label or step.sequence.name}
                self._call(step)
                delay = self.now() - since
                for result in self._conclusions.results:
                    name = step.name_figure(result.name, figures)
                    figures[name] = result
                    self.log(_NO_BIAS_KNOWN, figure=name, value=result.value, unit=result.unit, readout_delay=delay)
        finally:
            self._conclusions.results, self._logged_before = concluded
            self._in_readout = {}
        return figures

    def cut_short(self) -> list[Measurement]:
        """Return the points that this step logged on this device before it was cut short.

        There are none unless the campaign is resumed with `--continue-stress`.
        """
        return self._history.cut_short(self._step, self._device_id, self._session.temperature)

    def limit_reached(self, text: str) -> None:
        """Say that a limit cut the measurement short. It is stored with the run, and a rehearsal reports it."""
        self._conclusions.limits.append(text)

    def earlier(self) -> list[Measurement]:
        """Return the points that this step logged when it was first finished under the present calibration.

        A check compares with them to find drift. The first time, there are none.
        """
        return self._history.earlier(self._step, self._device_id)

    def from_setup(self, sequence: str) -> list[Measurement]:
        """Return the points that a `sequence` under [[setup]] or [[checks]] last logged in this campaign, if any."""
        return self._history.latest(sequence, None)

    def from_step(self, sequence: str) -> list[Measurement]:
        """Return the points that an earlier step with this `sequence` logged on this device, if there was one."""
        return self._history.latest(sequence, self._device_id)

    def progress(self, items: Iterable[T]) -> Iterator[T]:
        """Loop over the items, and move the progress bar."""
        for i, item in enumerate(items, 1):
            yield item
            if isinstance(items, Sized) and not self._in_readout:
                self._report(i / len(items))

    def wait(self, seconds: float) -> None:
        """Wait on the bench's clock. A rehearsal counts the time, and does not spend it."""
        if not seconds >= 0:
            raise InputError(f"run.wait cannot wait for {seconds} s")
        self._clock.sleep(seconds)

    def now(self) -> float:
        """Return the time on the bench's clock, in seconds."""
        return self._clock.now()

    def bin(self, name: str) -> None:
        """Put the device in the bin of this `name`, such as "good". It still gets its further steps."""
        self._conclusions.bin = name

    def reject(self, reason: str, bin: str = "rejected") -> None:
        """Bin the device, and leave it out of all further steps. The sequence itself goes on to its end."""
        self._conclusions.bin = bin
        self._conclusions.rejection = reason


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)

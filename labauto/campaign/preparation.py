"""Keeping the bench fit to measure: the chuck's temperature, the steps of `[[setup]]`, and the `[[checks]]`."""

from collections.abc import Callable
from functools import partial
from math import inf

from labauto.bench.operator import Request
from labauto.errors import DriftError
from labauto.units import celsius

from .retries import retrying, run_step
from .session import Session
from .step import Step
from .step_runner import CHUCK_TOLERANCE, StepRunner

_SAME_TEMPERATURE = 1.0


class Preparation:
    """`say` is told what is being done, for the progress bar."""

    def __init__(self, session: Session, steps: StepRunner, say: Callable[[str], None]) -> None:
        self._session = session
        self._steps = steps
        self._bench = session.bench
        self._campaign = session.campaign
        self._say = say
        self._checked_at: dict[Step, float] = {}

    def is_at(self, temperature: float) -> bool:
        reading = retrying(self._session, "the chuck", self._bench.read_temperature)
        return abs(reading - temperature) < _SAME_TEMPERATURE

    def go_to(self, temperature: float, resumed: bool) -> None:
        """Reach a temperature, and make the bench ready there. After a stop, nothing is taken as settled or aligned."""
        self._session.temperature = temperature
        if self._campaign.settings.chuck:
            self._heat(temperature, self._campaign.settings.chuck.soak, resumed)
        self._set_up(again=False)
        self._checked_at.clear()
        self.check_if_due()

    def check_if_due(self) -> None:
        session = self._session
        for step in self._campaign.checks:
            if step in self._checked_at and session.now() < self._checked_at[step] + (step.every or inf):
                continue
            try:
                self._run_for_bench(step)
            except DriftError as error:
                session.warn(f"{step}: {error}. What was measured since the last check that passed may be off.")
                if step.on_drift == "pause":
                    retrying(session, "lifting", self._bench.lift)
                    self._bench.ask(Request(f"Paused: {error}. See to the probes and the VNA.", "attend"))
                self._set_up(again=True)
                self._run_for_bench(step)
            self._checked_at[step] = session.now()

    def finish(self) -> None:
        """Leave the probes up, and the chuck on its way back to the ambient."""
        ambient = self._campaign.ambient
        retrying(self._session, "lifting", self._bench.lift)
        if self._campaign.settings.chuck and abs(self._session.temperature - ambient) > CHUCK_TOLERANCE:
            retrying(self._session, "the chuck", partial(self._bench.set_temperature, ambient))

    def _heat(self, temperature: float, soak: float, resumed: bool) -> None:
        session = self._session
        self._say(f"the chuck goes to {celsius(temperature)}")
        has_moved = resumed or not self.is_at(temperature)
        retrying(session, "the chuck", partial(self._bench.set_temperature, temperature))
        retrying(session, "the chuck", self._bench.wait_for_chuck)
        self._say(f"soaking at {celsius(temperature)}")
        with session.clock.counted_as("the chuck"):
            session.clock.sleep(soak)
        session.note(f"the chuck is at {celsius(temperature)}, and has soaked for {soak:g} s")
        if has_moved and not self._campaign.bench.stage.height_compensation:
            text = f"The wafer is at {celsius(temperature)} and has moved. Align it, and set the contact height."
            self._bench.ask(Request(text, "realign"))

    def _set_up(self, again: bool) -> None:
        for step in self._campaign.setup:
            if again or self._session.history.due(step, None, self._session.temperature):
                self._run_for_bench(step)

    def _run_for_bench(self, step: Step) -> None:
        self._say(step.sequence.name)
        retrying(self._session, str(step), partial(run_step, self._steps, step, None, lambda _: None))

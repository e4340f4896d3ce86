"""Taking a campaign round its wafer: at each temperature, once for each stretch of steps between two judgements."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Literal

from labauto.errors import DeadDeviceError, InputError, InstrumentError, LabautoError
from labauto.layout import Site
from labauto.results import schema
from labauto.results.database import Row

from .alignment import confirm_alignment
from .extracting import Extractor
from .families import extract_families
from .history import Skip
from .preparation import Preparation
from .retries import retrying, run_step
from .session import Session, device_at
from .step import Step
from .step_runner import StepRunner

Progress = Callable[[float, str], None]
"""Is told the share of the campaign that is done, and what is being done now."""


class Scheduler:
    """Decides what is measured next. It goes by the database, so a `resumed` campaign is no special case."""

    def __init__(self, session: Session, extractor: Extractor, progress: Progress, resumed: Row | None) -> None:
        self._session = session
        self._campaign = session.campaign
        self._history = session.history
        self._resumed = resumed
        self._extractor = extractor
        self._progress = progress
        self._steps = StepRunner(session)
        self._preparation = Preparation(session, self._steps, partial(self._report, 0.0))
        self._visits = 0
        self._share_of_a_visit = 1.0
        self._is_ready = False
        """Whether the bench has been made ready at the present temperature."""
        self._temperatures: list[float] = []
        self._dead_in_a_row: list[int] = []
        self._has_met_a_live_device = False
        self._in_contact: Site | None = None
        """Where the contact was last found good."""
        self.devices = self._choose_devices()
        """The id in the database of each site's device."""

    def run(self) -> None:
        """Whatever stops it is written down, and the probes are lifted if that is safe and takes no operator."""
        session = self._session
        try:
            self._run()
        except BaseException as error:
            is_fault = isinstance(error, Exception)
            with suppress(LabautoError):
                session.note(f"stopped: {error}" if is_fault else str(error) or "stopped")
            if is_fault and session.bench.motorised and session.bench.site in self.devices:
                with suppress(LabautoError):
                    session.bench.lift()
            with suppress(LabautoError):
                self._extractor.store()
            raise

    def _choose_devices(self) -> dict[Site, int]:
        """Bins change as the campaign goes, so those that it began with are kept in its plan."""
        session = self._session
        select = self._campaign.settings.select
        with session.logbook.together():
            devices = {site: session.register(site) for site in self._campaign.sites}
        if select.bin:
            plan = self._history.plan()
            if "chosen" not in plan:
                plan["chosen"] = [i for i in devices.values() if select.takes_bin(self._history.device(i)["bin"])]
                session.logbook.update(schema.campaign, session.campaign_id, plan=plan)
            devices = {site: i for site, i in devices.items() if i in plan["chosen"]}
        if not devices:
            session.logbook.end_campaign(session.campaign_id, session.now())
            where = self._campaign.file.locate(("select", "bin"))
            raise InputError(f"{where}: {session.database.path} has no device of this wafer in that bin; check the bin")
        return devices

    def _run(self) -> None:
        session = self._session
        if self._resumed:
            session.note("resumed")
        self._check_before_the_first_device()
        stretches = _stretches(self._campaign.steps)
        self._share_of_a_visit = 1 / (len(self._campaign.temperatures) * len(stretches) * len(self.devices))
        self._temperatures = self._order_of_temperatures()
        for temperature in self._temperatures:
            session.temperature = temperature
            self._is_ready = False
            for steps in stretches:
                for site in self.devices:
                    self._visit(site, steps)
                    self._extract(site, is_last_visit=steps is stretches[-1])
                    self._visits += 1
                if steps and steps[-1].sequence.judge:
                    self._judge(steps[-1])
        self._preparation.finish()
        if self._dead_in_a_row and not self._has_met_a_live_device and not self._resumed:
            session.warn("no device worked at all, which may be the bench: check its cables, and the devices' polarity")
        self._report(0.0, "the last extractions")
        self._extractor.store(wait=True)
        extract_families(session)
        session.logbook.end_campaign(session.campaign_id, session.now())
        self._progress(1.0, "done")

    def _check_before_the_first_device(self) -> None:
        """Whatever can be refused is refused now."""
        session = self._session
        campaign = self._campaign
        for step in campaign.all_steps:
            retrying(session, str(step), partial(self._steps.prepare_instruments, step, bool(campaign.setup)))
        swept = [step for step in campaign.steps if "vna" in step.roles]
        swept_at = [t for t in campaign.temperatures if any(step.select.takes_temperature(t) for step in swept)]
        if len(swept_at) > 1 and not campaign.checks:
            session.warn("the calibration is not verified after a change of temperature; add [[checks]]")
        retrying(session, "alignment", partial(confirm_alignment, campaign, session.bench))

    def _order_of_temperatures(self) -> list[float]:
        """Those that are begun, then one that the chuck is at, then the rest as they are listed."""
        begun = [each for each in self._history.temperatures() if each in self._campaign.temperatures]
        others = [each for each in self._campaign.temperatures if each not in begun]
        return begun + sorted(others, key=lambda temperature: not self._preparation.is_at(temperature))

    def _report(self, done: float, doing: str) -> None:
        self._progress((self._visits + done) * self._share_of_a_visit, doing)

    def _visit(self, site: Site, steps: list[Step]) -> None:
        device_id = self.devices[site]
        has_measured = False
        together: list[Step] = []  # these have had their turn, even if a later one has since made them due
        for i, step in enumerate(steps):
            due = self._due(step, site)
            if isinstance(due, Skip):
                self._steps.skip(step, device_id, due.reason)
            elif due and step not in together:
                if not has_measured:
                    self._get_ready()
                    has_measured = True
                if step.may_keep_bias and self._campaign.settings.ramp.between_steps != "off":
                    together = list(takewhile(lambda each: each.may_keep_bias, steps[i:]))
                    self._take_under_one_bias(together, site, steps)
                else:
                    take = partial(self._take, step, site, steps)
                    retake = partial(self._take_those_due, [step], site, steps)
                    retrying(self._session, f"{site}, {step}", take, retake)
        if has_measured:
            self._count_dead(device_id)

    def _take_under_one_bias(self, together: list[Step], site: Site, visit: list[Step]) -> None:
        """They are retried as one, so that the bias is down before anything waits."""
        names = str(together[0])
        if len(together) > 1:
            names += f" to {together[-1]}"
        take = partial(self._take_those_due, together, site, visit)
        retrying(self._session, f"{site}, {names}", partial(self._session.bench.keep_bias_within, take))

    def _due(self, step: Step, site: Site) -> Literal["run"] | Skip | None:
        if not self._is_for(step, site):
            return None
        return self._history.due(step, self.devices[site], self._session.temperature)

    def _extract(self, site: Site, is_last_visit: bool) -> None:
        self._extractor.store()
        if not is_last_visit:
            return
        reached = self._temperatures[: self._temperatures.index(self._session.temperature) + 1]
        verdict = self._verdict(self.devices[site])
        if verdict and verdict["temperature"] in reached:  # once resumed, a verdict may be of a later temperature
            return
        is_last_temperature = reached == self._temperatures
        wanted = [each for each in self._campaign.extractions if is_last_temperature or not each.across_temperatures]
        if wanted:
            if self._is_ready:  # what was measured before a resume passes in no time, and would spoil the time left
                self._report(1.0, f"{site}: {', '.join(extraction.kind for extraction in wanted)}")
            self._extractor.begin(wanted, self.devices[site])

    def _is_for(self, step: Step, site: Site) -> bool:
        select = step.select
        return (
            select.takes_die(site.die)
            and select.takes_device(device_at(site))
            and select.takes_temperature(self._session.temperature)
            and (not select.bin or select.takes_bin(self._history.device(self.devices[site])["bin"]))
        )

    def _get_ready(self) -> None:
        """The chuck changes only once there is something to measure at its new temperature."""
        if not self._is_ready:
            self._preparation.go_to(self._session.temperature, resumed=bool(self._resumed))
            self._is_ready = True
        self._preparation.check_if_due()

    def _take(self, step: Step, site: Site, visit: list[Step]) -> None:
        """`visit` has all the steps of this visit to the site, for the progress bar."""

        def report(done: float) -> None:
            self._report((visit.index(step) + done) / len(visit), f"{site}: {step.sequence.name}")

        if not step.needs_device or self._land(site, step):
            report(0.0)
            with suppress(DeadDeviceError):  # the run has recorded it, and binned the device
                run_step(self._steps, step, site, report)

    def _take_those_due(self, steps: list[Step], site: Site, visit: list[Step]) -> None:
        """A step that is finished is no longer due, and neither is a stress that was begun."""
        for step in steps:
            if self._due(step, site) == "run":
                self._take(step, site, visit)

    def _land(self, site: Site, step: Step) -> bool:
        """Whether the probes are in contact with a device that works. If not, the step fails, and it is binned dead."""
        session = self._session
        faults = self._campaign.settings.faults
        if not faults.check_contact or site == session.bench.site == self._in_contact:
            return True
        self._in_contact = None
        for landing in range(1, faults.landings + 1):
            session.probe(site)
            try:
                session.bench.check_contact()
            except DeadDeviceError as error:
                if landing == faults.landings:
                    self._steps.fail(step, self.devices[site], DeadDeviceError(f"{error} (found by the contact check)"))
            else:
                self._in_contact = site
                return True
        return False

    def _verdict(self, device_id: int) -> Row | None:
        return self._history.verdict(self._history.runs(device_id))

    def _count_dead(self, device_id: int) -> None:
        verdict = self._verdict(device_id)
        if not verdict or verdict["verdict"] != "dead":
            self._dead_in_a_row = []
            self._has_met_a_live_device = True
            return
        self._dead_in_a_row.append(device_id)
        if len(self._dead_in_a_row) >= self._campaign.settings.faults.dead_in_a_row:
            verdicts = [self._verdict(each) for each in self._dead_in_a_row]
            with self._session.logbook.together():
                for run in filter(None, verdicts):
                    self._steps.bin_device(run["id"], run["device_id"], None)
            raise InstrumentError(
                f"{len(verdicts)} devices in a row seem dead (the last: {verdict['error']}), so a probe is probably "
                "broken, or a cable off. They are not binned: see to the probes, or raise faults.dead_in_a_row, and "
                "`labauto resume`"
            )

    def _judge(self, step: Step) -> None:
        """Devices are judged among those of their name. All that finished the step count, so it can be done twice."""
        assert step.sequence.judge
        wanted = {
            "campaign_id": self._session.campaign_id,
            "stage": step.stage,
            "step": step.number,
            "temperature": self._session.temperature,
            "status": "done",
        }
        populations: dict[str, list[Row]] = defaultdict(list)
        for site, device_id in self.devices.items():
            populations[site.device.name] += self._history.runs(device_id, **wanted)[-1:]
        for runs in filter(None, populations.values()):
            results = [self._history.results(run["id"], step.sequence.name) for run in runs]
            for run, reason in zip(runs, step.sequence.judge(results, step.parameters), strict=True):
                if reason and not run["verdict"]:
                    self._steps.bin_device(run["id"], run["device_id"], "rejected", error=reason)


def _stretches(steps: list[Step]) -> list[list[Step]]:
    """The steps, cut after each that has a judge. The last stretch has none, and may be empty."""
    stretches: list[list[Step]] = [[]]
    for step in steps:
        stretches[-1].append(step)
        if step.sequence.judge:
            stretches.append([])
    return stretches

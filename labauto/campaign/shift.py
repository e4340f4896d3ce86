"""A bench and a database, open together for one campaign. The runner and the station both work through this."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import select

from labauto.analysis.extraction import Extraction, M
from labauto.analysis.sources import read_device
from labauto.bench.bench import Bench
from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Operator
from labauto.device import Device
from labauto.errors import DatabaseError, DeadDeviceError, ExtractionError, InputError, LabautoError
from labauto.interrupts import stop_on_signals, uninterrupted
from labauto.layout import Site
from labauto.results import schema
from labauto.results.database import Database, rows
from labauto.results.logbook import Findings, Logbook, Status
from labauto.results.storage import Location

from .file import Campaign, Step
from .laboratories import Mode, open_laboratory
from .run import Conclusions, Run


def connect(campaign: Campaign, laboratory: Laboratory) -> Bench:
    """Connect, and check the campaign's biases against what the instruments can do."""
    settings = campaign.settings
    bench = Bench(campaign.bench, laboratory, settings.limits, settings.ramp, settings.vna)
    for device in settings.devices:
        for step in campaign.steps:
            step.check_biases(bench.bias_for(device).check)
    return bench


class Shift:
    def __init__(self, campaign: Campaign, db: Location, mode: Mode, operator: Operator | None) -> None:
        self.campaign = campaign
        with ExitStack() as held:
            # The database goes first: if another campaign has it, that one's bench must not be brought down.
            self._logbook = held.enter_context(closing(Logbook(db)))
            self._logbook.take_over()
            self.database = Database(db)
            self.laboratory = held.enter_context(closing(open_laboratory(campaign, mode, operator)))
            self.bench = connect(campaign, self.laboratory)
            self._campaign_id = self._logbook.add_campaign(
                campaign.name,
                self.bench.clock.now(),
                files=campaign.texts(),
                simulated=self.laboratory.simulated,
                mode={},
                plan={},
            )
            self._held = held.pop_all()
        self._device_id = 0
        self.site: Site | None = None

    def close(self) -> None:
        self._held.close()

    def probe(self, site: Site) -> None:
        device_id = self.register(site)
        with stop_on_signals():
            self.bench.step_to(site)
        self._device_id, self.site = device_id, site

    def register(self, site: Site) -> int:
        wafer = self.campaign.settings.wafer
        assert isinstance(site.device, Device)
        return self._logbook.device_id(wafer.lot, wafer.name, site.die, site.device, self.laboratory.simulated)

    def instruments(self, step: Step) -> dict[str, Any]:
        """Each role's identity and settings. A VNA that the step needs is set up and checked here, before any bias."""
        record = {
            name: {"identity": self.bench.drivers[name].identity, **role.options.model_dump()}
            for name, role in self.campaign.bench.roles.items()
        }
        if self.bench.vna and "vna" in step.sequence.roles:
            record["vna"] |= self.bench.vna.prepare()
        return record

    def _begin(self, step: Step, instruments: dict[str, Any]) -> int:
        about = {
            "campaign_id": self._campaign_id,
            "device_id": self._device_id,
            "step": step.number,
            "stress": step.sequence.stress,
            "temperature": self.campaign.ambient,
        }
        settings = to_jsonable_python(
            {"parameters": step.parameters, "instruments": instruments}, inf_nan_mode="null", fallback=repr
        )
        return self._logbook.begin_run(self.bench.clock.now(), sequence=step.sequence.name, **about, **settings)

    def run_step(self, step: Step, report: Callable[[float], None]) -> int:
        if self.site is None:
            raise InputError("no device is under the probes; call probe(die) first")
        assert isinstance(self.site.device, Device)
        step.check_biases(self.bench.bias_for(self.site.device).check)
        moves = "probes" in step.sequence.roles
        if not moves and self.bench.site != self.site:
            self.probe(self.site)
        run_id = None
        with stop_on_signals():
            try:
                instruments = self.instruments(step)
                with uninterrupted():
                    run_id = self._begin(step, instruments)
                found, now = Conclusions(), self.bench.clock.now
                run = Run(self._logbook, run_id, self.bench.clock, self.campaign.ambient, report, found)
                with (
                    self.bench.probing(self.campaign.layout, self.site.die) if moves else self.bench.guarded() as guard
                ):
                    roles = self.bench.drivers | {"run": run, "bias": guard, "probes": guard, "vna": self.bench.vna}
                    step.sequence(*(roles[name] for name in step.sequence.roles), **step.parameters)
                with self._logbook.together():
                    if found.bin:
                        self._logbook.set_bin(self._device_id, found.bin)
                    if found.results:
                        self._logbook.add_extraction(
                            Findings(step.sequence.name, list(found.results.values())),
                            [run_id],
                            now(),
                            device_id=self._device_id,
                            temperature=run.temperature,
                            kind=step.sequence.name,
                            options={},
                        )
                    self._logbook.end_run(run_id, "done", now(), found.rejection)
                    done, run_id = run_id, None
            except BaseException as error:
                if run_id is not None:
                    self._record_failure(run_id, error)
                raise
        return done

    def _record_failure(self, run_id: int, error: BaseException) -> None:
        status: Status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        text = str(error) if isinstance(error, LabautoError | KeyboardInterrupt) else f"{type(error).__name__}: {error}"
        with uninterrupted(), suppress(DatabaseError):  # the error at hand matters more, and may be this very one
            self._logbook.end_run(run_id, status, self.bench.clock.now(), text)
            if isinstance(error, DeadDeviceError):
                self._logbook.set_bin(self._device_id, "dead")

    def skip(self, step: Step) -> None:
        with uninterrupted():
            self._logbook.end_run(self._begin(step, {}), "skipped", self.bench.clock.now())

    def extract(self, extraction: Extraction[M]) -> M | ExtractionError:
        [device] = rows(self.database, select(schema.device).filter_by(id=self._device_id))
        return extraction.attempt(
            read_device(self.database, device, self.campaign.ambient), self._logbook, self.bench.clock.now()
        )

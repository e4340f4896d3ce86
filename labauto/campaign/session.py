"""A bench and a database, open together for one campaign. The scheduler and the station both work through this."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import select

from labauto.bench.bench import Bench
from labauto.bench.laboratory import Laboratory
from labauto.bench.operator import Operator
from labauto.bench.rules import Rules
from labauto.bench.under_probes import off_levels
from labauto.device import Device
from labauto.interrupts import stop_on_signals, uninterrupted
from labauto.layout import Site
from labauto.results import schema
from labauto.results.database import Database, Row, rows
from labauto.results.logbook import Logbook
from labauto.results.storage import Location

from .file import Campaign
from .history import History
from .laboratories import Mode, open_laboratory
from .plan import plan_of, require_unchanged
from .step import located
from .watched_bench import WatchedBench

_log = logging.getLogger(__name__)


def connect(campaign: Campaign, laboratory: Laboratory, when_locked: Callable[[], None] = lambda: None) -> Bench:
    """Connect, and check the campaign's biases against what the instruments can do."""
    with ExitStack() as held:
        bench = held.enter_context(closing(Bench(campaign.bench, laboratory, _rules_of(campaign), when_locked)))
        _check_steps(campaign, bench)
        held.pop_all()
    return bench


def _rules_of(campaign: Campaign) -> Rules:
    settings = campaign.settings
    return Rules(settings.limits, settings.ramp, settings.vna, settings.faults.check_wiring)


def _check_steps(campaign: Campaign, bench: Bench) -> None:
    for device in campaign.settings.devices:
        for step in campaign.steps_for(device):
            step.check_biases(partial(bench.check_levels, device))
    for step in campaign.all_steps:
        if "rf" in step.sequence.roles:
            with located(step.locate(())):
                bench.check_drive(step.parameters)


def device_at(site: Site) -> Device:
    assert isinstance(site.device, Device)
    return site.device


class Session:
    """Opens the database, posts the watchdog and connects the bench; `close` undoes it all.

    `resumed` is the database's row of a campaign to go on with. One that is not `resumable` is a script's.
    """

    def __init__(
        self,
        campaign: Campaign,
        db: Location,
        mode: Mode,
        operator: Operator | None,
        resumed: Row | None = None,
        repeat_stress: bool = False,
        resumable: bool = True,
        continue_stress: bool = False,
    ) -> None:
        self.campaign = campaign
        self.temperature = campaign.ambient
        """The one that the wafer is meant to be at."""
        self.site: Site | None = None
        """The device last probed. A sequence may have taken the probes from it to a structure."""
        self._wafer = {"lot": campaign.settings.wafer.lot, "wafer": campaign.settings.wafer.name}
        self._ids: dict[Site, int] = {}
        with ExitStack() as held, stop_on_signals():
            self.logbook = held.enter_context(closing(Logbook(db, mode.sync)))
            self.logbook.take_over()
            if resumed:
                self.logbook.claim(resumed["id"])
            self.database = Database(db)
            self.laboratory = held.enter_context(closing(open_laboratory(campaign, mode, operator)))
            self.clock = self.laboratory.watched_clock
            self._watched = WatchedBench(campaign.bench, self.laboratory, db=self._database_for_the_watchdog())
            held.callback(self._watched.close)
            self.bench = self._connect()
            self.campaign_id = self._go_on_with(resumed) if resumed else self._begin_campaign(mode, resumable)
            self.history = History(self.database, self.campaign_id, repeat_stress, continue_stress)
            self._restore()
            self._watched.tell(campaign_id=self.campaign_id)
            self._held = held.pop_all()

    def close(self) -> None:
        with stop_on_signals(), uninterrupted():
            self._held.close()

    def now(self) -> float:
        return self.clock.now()

    def note(self, text: str) -> None:
        """Add to the campaign's account of itself, the `events` view."""
        self.logbook.add_event(self.campaign_id, self.now(), text)

    def warn(self, text: str) -> None:
        """Tell the user now, and note it too."""
        _log.warning("%s", text)
        self.note(text)

    def register(self, site: Site) -> int:
        """The id of the device at a site, which is added to the database if it is new."""
        if site not in self._ids:
            lot, wafer = self._wafer.values()
            self._ids[site] = self.logbook.device_id(lot, wafer, site.die, device_at(site), self.laboratory.simulated)
        return self._ids[site]

    def probe(self, site: Site) -> None:
        with stop_on_signals():
            self.site = None
            self.bench.step_to(site)
            self.site = site
            self._watched.tell(off_levels=off_levels(device_at(site)))

    def tell_after_a_kill(self, orders: dict[str, Any] | None) -> None:
        """Have the watchdog notify the user if it has to act."""
        self._watched.tell(notify=orders)

    def keep_simulated_wafer(self) -> None:
        """Store what a simulated wafer has been through, so that a resumed rehearsal finds it so."""
        state = self.laboratory.wafer_state()
        if state is not None:
            self.logbook.keep_wafer(**self._wafer, state=state)

    def _connect(self) -> Bench:
        bench = self.laboratory.overhear("bench", self._watched.connect)(_rules_of(self.campaign))
        _check_steps(self.campaign, bench)
        return bench

    def _database_for_the_watchdog(self) -> str:
        """It goes through a pipe. As an argument, a server's password would be there for all to list."""
        place = self.database.path
        return str(place.resolve()) if isinstance(place, Path) else place.url

    def _restore(self) -> None:
        calibration = self.history.calibration()
        if calibration:
            self.bench.restore_calibration(calibration)
        for row in rows(self.database, select(schema.simulated_wafer).filter_by(**self._wafer)):
            self.laboratory.restore_wafer(row["state"])

    def _begin_campaign(self, mode: Mode, resumable: bool) -> int:
        campaign = self.campaign
        started: dict[str, Any] = {}
        if resumable:
            for name, how in {"campaign": campaign.file.path, **vars(mode)}.items():
                started[name] = str(how.resolve()) if isinstance(how, Path) else how
        campaign_id = self.logbook.add_campaign(
            campaign.name,
            self.now(),
            files=campaign.texts(),
            simulated=self.laboratory.simulated,
            mode=started,
            plan=plan_of(campaign, mode.simulate) | {"instruments": self.bench.identities},
        )
        self.logbook.claim(campaign_id)
        return campaign_id

    def _go_on_with(self, row: Row) -> int:
        require_unchanged(row["plan"], {"instruments": self.bench.identities}, set())
        plan = row["plan"] | plan_of(self.campaign, row["mode"]["simulate"])  # a sequence may have been mended
        self.logbook.update(schema.campaign, row["id"], plan=plan, files=self.campaign.texts(), finished=None)
        if row["cables"]:
            self.bench.cables = row["cables"]
        return int(row["id"])

"""A campaign's extractions, which run beside the measurement, so that the prober never waits for one.

The campaign's own thread reads the clock for them and stores them, always between two devices and in their order.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import select

from labauto.analysis.extraction import Extraction, joined
from labauto.analysis.sources import DeviceData, read_device
from labauto.analysis.spreading import result_of
from labauto.analysis.workers import Workers, cores
from labauto.errors import ExtractionError
from labauto.results import schema
from labauto.results.database import Row, latest_runs, rows, temperatures
from labauto.results.logbook import Findings

from .session import Session


@dataclass(frozen=True)
class _Order:
    extraction: Extraction[Any]
    temperatures: list[float]
    time: float


_Found = list[tuple[_Order, DeviceData, Findings]]


class Extractor:
    """Runs the extractions of each device, and stores what they find.

    With `beside`, they run in other processes while the bench goes on. A rehearsal or a replay has no need of that.
    """

    def __init__(self, session: Session, beside: bool) -> None:
        self._session = session
        portable = all(extraction.is_installed() for extraction in session.campaign.extractions)
        self._workers = None
        if beside:
            count = max(cores() - 1, 1) if portable else 1
            self._workers = Workers(count, portable)
        self._begun: deque[Future[_Found]] = deque()

    def begin(self, extractions: list[Extraction[Any]], device_id: int) -> None:
        """Those of a device that the database lacks. Until its turn comes, none of its data are in memory."""
        session = self._session
        orders = []
        for extraction in extractions:
            if extraction.reads_neighbours or self._is_for_other_devices(extraction, device_id):
                continue
            at = temperatures(session.database, device_id) if extraction.across_temperatures else [session.temperature]
            if self._is_due(extraction, device_id, at):
                orders.append(_Order(extraction, at, session.now()))
        if orders:
            extract = partial(self._extract, session.history.device(device_id), orders)
            if self._workers:
                self._begun.append(self._workers.threads.submit(extract))
            else:
                done: Future[_Found] = Future()
                done.set_result(extract())
                self._begun.append(done)

    def store(self, wait: bool = False) -> None:
        """What is finished, up to the first device that is not."""
        session = self._session
        while self._begun and (wait or self._begun[0].done()):
            for order, data, found in result_of(self._begun.popleft()):
                order.extraction.store(found, data, session.logbook, order.time, campaign_id=session.campaign_id)

    def close(self) -> None:
        """What is not stored by now is due again when the campaign is resumed."""
        if self._workers:
            self._workers.close()

    def _is_for_other_devices(self, extraction: Extraction[Any], device_id: int) -> bool:
        """One that fits no device of the campaign is tried all the same, so that its failure says why."""
        kinds = extraction.device_kinds
        fits_some = any(site.device.kind in kinds for site in self._session.campaign.sites)
        return fits_some and self._session.history.device(device_id)["kind"] not in kinds

    def _is_due(self, extraction: Extraction[Any], device_id: int, at: list[float]) -> bool:
        """Whether the device has points, and this campaign has not tried these options on the last of them."""
        database = self._session.database
        run = schema.run.c
        made = schema.extraction.c
        runs = [run_id for temperature in at for run_id in latest_runs(database, device_id, temperature)]
        logged = select(run.id).where(run.id.in_(runs), select(schema.point).filter_by(run_id=run.id).exists())
        last = rows(database, logged.order_by(run.id.desc()).limit(1))
        if not last:
            return False
        tried = select(made.options).filter_by(
            campaign_id=self._session.campaign_id, device_id=device_id, temperature=at[0], kind=extraction.kind
        )
        tried = tried.join(schema.extraction_run).filter_by(run_id=last[0]["id"])
        return {"options": extraction.model_dump(mode="json")} not in rows(database, tried)

    def _extract(self, device: Row, orders: list[_Order]) -> _Found:
        """No failure of an extraction is worth a night at the bench: the data are safe, and it can be done again."""
        found: _Found = []
        for order in orders:
            extraction = order.extraction
            read = partial(read_device, self._session.database, device, builds_on=extraction.builds_on)
            data = joined(list(map(read, order.temperatures)))
            fresh = {}  # the models of this round, which are not in the database yet
            for earlier, its_data, its_findings in found:
                if its_data.temperature == data.temperature:
                    fresh[earlier.extraction.kind] = its_findings.model
            models = {kind: fresh.get(kind, data.models.get(kind)) for kind in extraction.builds_on}
            data = replace(data, models={kind: model for kind, model in models.items() if model is not None})
            attempt = partial(_findings, extraction, data)
            try:
                findings = self._workers.call(attempt) if self._workers else attempt()
            except ExtractionError as lost:
                findings = Findings(error=str(lost))
            found.append((order, data, findings))
        return found


def _findings(extraction: Extraction[Any], data: DeviceData) -> Findings:
    return extraction.attempt(data)[1]

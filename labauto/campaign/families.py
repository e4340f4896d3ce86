"""A campaign's extractions of the kinds that take all the devices of a die together."""

from typing import Any

from sqlalchemy import select

from labauto.analysis.extraction import Extraction
from labauto.analysis.family import Family
from labauto.analysis.provenance import runs_of
from labauto.analysis.sources import DeviceData, read_family
from labauto.errors import InputError
from labauto.results import schema
from labauto.results.database import rows
from labauto.results.storage import Location
from labauto.selection import Selection

from .session import Session


def extract_families(session: Session) -> None:
    """For each die and temperature, once all is measured. A die that gives no model is noted, and costs no other."""
    campaign = session.campaign
    wafer = campaign.settings.wafer
    with_neighbours = [each for each in campaign.extractions if each.reads_neighbours]
    for extraction in (*campaign.family_extractions, *with_neighbours):
        made = select(schema.extraction_run.c.run_id).join(schema.extraction)
        made = made.filter_by(campaign_id=session.campaign_id, kind=extraction.kind)
        read_before = {row["run_id"] for row in rows(session.database, made)}  # before it was resumed
        for die in dict.fromkeys(site.die for site in campaign.sites):
            for temperature in campaign.temperatures:
                chosen = Selection(wafer.lot, wafer.name, die, None, session.laboratory.simulated, temperature)
                try:
                    groups = _read(extraction, session.database.path, chosen)
                except InputError as error:
                    session.warn(f"die {die} has no {extraction.kind} result: {error}")
                    continue
                for data in groups:
                    if read_before.issuperset(runs_of(data.measurements)):
                        continue
                    found = extraction.attempt(data)[1]
                    extraction.store(found, data, session.logbook, session.now(), campaign_id=session.campaign_id)
                    if found.error:
                        session.warn(f"die {die} has no {extraction.kind} result: {found.error}")


def _read(extraction: Extraction[Any], db: Location, die: Selection) -> list[DeviceData]:
    """The die as one family, or else in the groups that the kind makes of it."""
    if extraction.takes_family:
        return [Family.of(db, read_family(db, die))]
    return extraction.data_of_each(db, die)

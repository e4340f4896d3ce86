"""A campaign's extractions of the kinds that take all the devices of a die together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import select

from labauto.analysis.extraction import Extraction
from labauto.analysis.family import Family, FamilyExtraction
from labauto.analysis.provenance import runs_of
from labauto.analysis.sources import DeviceData, read_family
from labauto.errors import InputError
from labauto.results import schema
from labauto.results.database import rows
from labauto.results.storage import Location
from labauto.selection import Selection

from .session import Session


def extract_families(session: Session) -> None:
    """Extract once all is measured. A die that gives no model is noted, and costs no other."""
    campaign = session.campaign
    with_neighbours = [each for each in campaign.extractions if each.reads_neighbours]
    for extraction in (*campaign.family_extractions, *with_neighbours):
        made = select(schema.extraction_run.c.run_id).join(schema.extraction)
        made = made.filter_by(campaign_id=session.campaign_id, kind=extraction.kind)
        read_before = {row["run_id"] for row in rows(session.database, made)}  # before it was resumed
        for place, chosen in _selections(session, extraction):
            try:
                groups = _read(extraction, session.database.path, chosen)
            except InputError as error:
                session.warn(f"{place} has no {extraction.kind} result: {error}")
                continue
            for data in groups:
                if read_before.issuperset(runs_of(data.measurements)):
                    continue
                found = extraction.attempt(data)[1]
                extraction.store(found, data, session.logbook, session.now(), campaign_id=session.campaign_id)
                if found.error:
                    session.warn(f"{place} has no {extraction.kind} result: {found.error}")


def _selections(session: Session, extraction: Extraction[Any]) -> list[tuple[str, Selection]]:
    """Each die at each temperature, with its name. A kind may take the temperatures together, or the whole wafer."""
    campaign = session.campaign
    names = campaign.settings.wafer
    wafer = Selection(names.lot, names.name, simulated=session.laboratory.simulated)
    dies = list(dict.fromkeys(site.die for site in campaign.sites))
    temperatures: Sequence[float | None] = campaign.temperatures
    if isinstance(extraction, FamilyExtraction) and extraction.joins_dies_from:
        if len(dies) >= extraction.joins_dies_from:
            return [(f"wafer {names.name}", wafer)]
        temperatures = [None]
    if extraction.across_temperatures:
        temperatures = [None]
    return [(f"die {die}", replace(wafer, die=die, temperature=at)) for die in dies for at in temperatures]


def _read(extraction: Extraction[Any], db: Location, die: Selection) -> list[DeviceData]:
    """The die as one family, or else in the groups that the kind makes of it."""
    if isinstance(extraction, FamilyExtraction):
        return [extraction.family_in(db, die)]
    if extraction.takes_family:
        return [Family.of(db, read_family(db, die))]
    return extraction.data_of_each(db, die)

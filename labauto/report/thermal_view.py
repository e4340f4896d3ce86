"""The thermal sections of a device's page."""

from labauto.results.database import Database, Row

from .section import Section


def sections(database: Database, device: Row, temperature: float) -> list[Section]:
    return []

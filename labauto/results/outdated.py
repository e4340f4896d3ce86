"""Which results are older than the runs beside them."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from . import schema
from .filters import Condition

_run = schema.run.c


def outdated_extractions(connection: Connection, devices: Sequence[Condition]) -> set[int]:
    """The extractions of these devices that read a run which a later campaign has measured again.

    An import adds to a device, and replaces nothing.
    """
    later_run = schema.run.alias()
    later_campaign = schema.campaign.alias()
    later = later_run.c
    alike = [later[name] == _run[name] for name in ("device_id", "sequence", "temperature")]
    again = select(later.id).select_from(later_run.join(later_campaign))
    again = again.where(*alike, later.status == "done", ~later.excluded)
    again = again.where(later_campaign.c.entered > schema.campaign.c.entered)
    replaced = select(_run.id).join(schema.campaign).join(schema.device)
    replaced = replaced.where(*devices, _run.sequence != schema.IMPORT, again.exists())
    runs = list(connection.scalars(replaced.limit(1)))
    if not runs:  # as is usual
        return set()
    used = schema.extraction_run.c
    return set(connection.scalars(select(used.extraction_id).where(used.run_id.in_(replaced))))

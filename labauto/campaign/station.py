"""The bench at a script's or a notebook's command, one device and one sequence at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from sqlalchemy import select

from labauto.errors import InputError, suggest
from labauto.readings.plots import Plot
from labauto.results import schema
from labauto.results.database import Database, read_measurements, rows
from labauto.results.storage import Location

from .file import Campaign
from .laboratories import File, Mode
from .plotting import ShowsItself, draw
from .sequence import Sequence
from .session import Session
from .step_runner import StepRunner

if TYPE_CHECKING:
    import pandas as pd
    import skrf
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class FinishedRun(ShowsItself):
    id: int
    database: Database

    @property
    def points(self) -> "pd.DataFrame":
        return self.database.points(self.id)

    @property
    def networks(self) -> "list[skrf.Network]":
        return self.database.networks(self.id)

    def plot(self, x: str = "", y: str = "", by: str = "", *, log_x: bool = False, log_y: bool = False) -> "Figure":
        """A Plotly figure of the points, as the sequence says, or else of `y` against `x`. Its `show()` opens it."""
        if bool(x) != bool(y):
            raise InputError('name both x and y, as in plot("vgs", "ids"), or neither')
        if x:
            plots = [Plot(x, (y,), (by,) if by else (), log_x, log_y)]
        else:
            [row] = rows(self.database, select(schema.run.c.plots).filter_by(id=self.id))
            plots = [Plot.from_json(each) for each in row["plots"] or ()]
        return draw(read_measurements(self.database, [self.id]), plots)


class Station:
    """The bench, wafer and limits of a campaign file, at a script's command. Use it in a `with` block.

        with Station("campaign.toml", "results.db", simulate=True) as station:
            station.probe((0, 0))
            print(station.run("transfer_curves", vgs=[-2, -1, 0], vds=3).points)

    Nothing is live between two calls: each run brings its own bias up, and down again. Without `sync`, a point does
    not wait for the disk, so a power cut can lose points of the run that is under way.
    """

    def __init__(
        self,
        campaign: File,
        db: Location,
        *,
        simulate: bool = False,
        record: File | None = None,
        replay: File | None = None,
        sync: bool = True,
        exact: bool = False,
    ) -> None:
        mode = Mode(simulate, record, replay, sync, exact)
        self._session = Session(Campaign(campaign), db, mode, operator=None, resumable=False)
        self._steps = StepRunner(self._session)
        self.database = self._session.database

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the instruments and the database. The probes stay where they are."""
        self._session.close()

    def probe(self, die: tuple[int, int], device: str | None = None) -> None:
        """Lift the probes, step to a die, and land on the device of that name, or on the campaign's first."""
        devices = {each.name: each for each in self._session.campaign.settings.devices}
        if device is not None and device not in devices:
            raise InputError(f"the campaign has no device '{device}'; {suggest(device, devices)}")
        site = self._session.campaign.layout.site((int(die[0]), int(die[1])), devices[device or next(iter(devices))])
        self._session.register(site)
        self._session.probe(site)

    def lift(self) -> None:
        """Lift the probes. That is refused unless every source is off."""
        self._session.bench.lift()
        self._session.site = None

    def run(self, sequence: Sequence[...] | str, /, **parameters: Any) -> FinishedRun:
        """Run a sequence on the device under the probes. Parameters are as in a campaign file, or bare SI numbers.

        One that is done only once to a device, as burn-in is, returns its earlier run if there is one.
        """
        step = self._session.campaign.step(sequence, parameters)
        site = self._session.site
        if site and step.sequence.once:
            done = self._session.history.runs(self._session.register(site), sequence=step.sequence.name, status="done")
            if done:
                return FinishedRun(done[0]["id"], self.database)
        return FinishedRun(self._steps.run(step, site), self.database)

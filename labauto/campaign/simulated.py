"""A station for tests. Unlike a sequence or an extraction, a test may ask the simulated wafer for the truth."""

from collections import deque
from os import PathLike
from typing import Any

from labauto.errors import InputError, suggest
from labauto.results.storage import Location

from .station import Station


class SimulatedStation(Station):
    def __init__(self, campaign: str | PathLike[str], db: Location) -> None:
        super().__init__(campaign, db, simulate=True)
        simulation: Any = self._session.laboratory
        self._simulation = simulation
        wafer = simulation.wafer
        wafer.history = deque(wafer.history, maxlen=100_000)  # a rehearsal, which nobody asks, keeps fewer
        self._session.probe(self._session.campaign.sites[0])

    @property
    def damage(self) -> list[str]:
        """Each harm that a device or a probe has come to."""
        return list(self._simulation.wafer.damage)

    @property
    def history(self) -> list[Any]:
        """What the device saw after each change: `time`, `vgs`, `vds`, `igs` and `ids`."""
        return list(self._simulation.wafer.history)

    def inject(self, role: str, fault: str, when: str = "", *, skip: int = 0, times: float = 1) -> None:
        """Plant a fault on the messages to a role's instrument in which the pattern `when` is found.

        It is a "timeout", "late reply", "cut block", "dropped connection", "queued error" or "open interlock", and
        strikes `times` times, once `skip` such messages have passed.
        """
        ports = self._simulation.ports
        if role not in ports:
            raise InputError(f"the bench has no instrument '{role}'; {suggest(role, ports)}")
        ports[role].inject(fault, when, skip=skip, times=times)

    def true_elements(self, vgs: float, vds: float) -> dict[str, float]:
        """The extrinsic and intrinsic elements of the device under the probes, at this bias."""
        if self._session.bench.site is None:
            raise InputError("no device is under the probes; call probe(die) first")
        return dict(self._simulation.wafer.true_elements(self._session.bench.site, vgs, vds))

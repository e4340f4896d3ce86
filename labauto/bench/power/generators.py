"""The generators under guard: a level is read back before it is given, and they are off only once they say so."""

from collections.abc import Mapping
from contextlib import suppress

from labauto.bench.roles.rf_drive import Generator
from labauto.errors import InstrumentError
from labauto.units import show

GENERATORS = ("rf_drive", "rf_drive_2")
Carriers = Mapping[str, tuple[float, float]]
"""The frequency and the dBm of each generator, by role."""
_LEVEL_SLACK = 0.02  # dB


class Generators:
    def __init__(self, drivers: Mapping[str, Generator]) -> None:
        self.drivers = drivers
        self._live = set(drivers)

    @property
    def live(self) -> bool:
        """False only while all are confirmed off. Nothing is known of them at first."""
        return bool(self._live)

    def give(self, carriers: Carriers) -> None:
        for name, carrier in carriers.items():
            self.drivers[name].set_carrier(*carrier)
        self._require_set(carriers)
        for name in (name for name in carriers if name not in self._live):
            self._live.add(name)
            self.drivers[name].switch_rf(True)
        for name, (frequency, level) in carriers.items():
            if not self.drivers[name].is_levelled():
                raise InstrumentError(
                    f"the generator of [{name}] cannot hold {level:.2f} dBm at {show(frequency, 'Hz')}; lower the "
                    "drive, and give the most that it can as its `max_power`"
                )

    def confirm(self, carriers: Carriers) -> None:
        """After a reading: it was taken with these carriers, and no others."""
        self._require_set(carriers)
        for name, driver in self.drivers.items():
            if (on := driver.is_rf_on()) != (name in carriers):
                self._live.add(name)
                raise InstrumentError(f"[{name}] has gone {'on' if on else 'off'}; leave its front panel alone")

    def is_on(self) -> bool:
        self._live |= (on := {name for name, driver in self.drivers.items() if driver.is_rf_on()})
        return bool(on)

    def shut_down(self) -> None:
        """Each is tried, whatever becomes of the other."""
        problems = []
        for name in sorted(self._live):
            with suppress(Exception):  # only the read-back counts
                self.drivers[name].switch_rf(False)
            try:
                if self.drivers[name].is_rf_on():
                    raise InstrumentError(f"[{name}] does not switch its RF off")
                self._live.remove(name)
            except InstrumentError as error:
                problems.append(str(error))
        if problems:
            raise InstrumentError("; ".join(problems))

    def _require_set(self, carriers: Carriers) -> None:
        """Generators clip what is out of range, often without an error."""
        for name, (frequency, level) in carriers.items():
            found = self.drivers[name].read_carrier()
            if not (abs(found[0] - frequency) <= 1 and abs(found[1] - level) <= _LEVEL_SLACK):
                raise InstrumentError(
                    f"[{name}] is at {show(found[0], 'Hz')} and {found[1]:g} dBm, and not {show(frequency, 'Hz')} and "
                    f"{level:.2f} dBm; keep within its range, and leave its front panel alone"
                )

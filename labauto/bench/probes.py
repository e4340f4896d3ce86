"""The probes under guard, for a sequence that visits calibration standards or dummies."""

from collections.abc import Callable, Iterable

from labauto.errors import InputError, InstrumentError, suggest
from labauto.structure import Structure

from .bias.source import Source
from .clock import Clock
from .pulsed.head import PulseHead
from .pulsed.scope_calibration import Comparison, ScopeCalibration
from .roles.smu import Reading

_MOST_VOLTAGE = 1.0
_SETTLE = 0.2


class Probes:
    """What a sequence gets as `probes`: it moves them to the standards and dummies of the campaign file.

        probes.land("open")
        run.log(s=vna.measure(), structure="open")

    Such a sequence has no `bias`.
    """

    def __init__(
        self,
        structures: Iterable[Structure],
        land: Callable[[Structure | None], None],
        sources: Iterable[Source],
        clock: Clock,
        on_a_short: Callable[[], bool],
        head: PulseHead | None,
    ) -> None:
        self._head = head
        self.structures = {structure.name: structure for structure in structures}
        """Those of the campaign file, by name."""
        self._land = land
        """It lifts the probes if it is given None."""
        self._sources = tuple(sources)
        self._clock = clock
        self._on_a_short = on_a_short

    def land(self, name: str) -> Structure:
        """Switch the RF off, lift, and land on a structure: on the present die, unless it has a die of its own."""
        if name not in self.structures:
            raise InputError(f"the campaign has no [[structures]] named '{name}'; {suggest(name, self.structures)}")
        self._land(self.structures[name])
        return self.structures[name]

    def measure_cables(self, current: float) -> dict[str, tuple[float, list[Reading]]]:
        """Measure the resistance of the gate's and the drain's cable, with the probes on a short.

        The `current` goes both ways, so that offsets cancel. For `gate` and for `drain` it returns the resistance and
        the two readings. Voltages at the device are corrected by these resistances from then on.
        """
        if not self._on_a_short():
            raise InputError("the cables can be measured only with the probes on a short")
        found = {}
        for source in self._sources:
            source.switch_on(min(current, source.path.max_current, source.smu.max_current(_MOST_VOLTAGE)))
            forward = self._drive(source, sign=1)
            reverse = self._drive(source, sign=-1)
            source.shut_down()
            voltage = forward.voltage - reverse.voltage
            flowing = forward.current - reverse.current
            if not flowing > voltage / 1e3:
                raise InstrumentError(f"the {source.role} probe makes no contact with the short; check its cable")
            source.resistance = max(voltage / flowing, 0.0)
            found[source.role] = (source.resistance, [forward, reverse])
        return found

    def calibrate_scope(self, signs: tuple[int, ...], log: Callable[[Comparison], None]) -> ScopeCalibration:
        """Lift the probes, and calibrate the scope and the sense resistor against the drain's SMU.

        `signs` has 1 for positive voltages, and -1 for negative ones. `log` is called with each comparison. Pulses are
        corrected by this calibration from then on.
        """
        if self._head is None:
            raise InputError("the scope is calibrated at the pulse head; add [pulse] and [scope] to the bench file")
        self._land(None)
        return self._head.calibrate(signs, log)

    def _drive(self, source: Source, sign: int) -> Reading:
        source.ramp_to(sign * min(_MOST_VOLTAGE, source.path.max_voltage))
        self._clock.sleep(_SETTLE)
        return source.measure()

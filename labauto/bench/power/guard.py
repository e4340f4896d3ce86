"""The guard of the RF drive. Every watt that reaches a device from the power bench passes through here.

The drive comes on last, low, and only on a device that has its bias. It climbs in steps, with the SMUs read at each.
It goes off first: before any change of bias or load, and after the reading in which a current is at its compliance.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from math import ceil, inf
from typing import Any

import numpy as np

from labauto.bench.bias.guard import Bias
from labauto.bench.bias.source import Source
from labauto.bench.clock import Clock
from labauto.bench.envelope import Envelope
from labauto.bench.roles.tuner import Tuner
from labauto.circuits.decibels import watts
from labauto.circuits.twoport import Complex, matrix
from labauto.errors import InputError, InstrumentError, LimitError
from labauto.interrupts import uninterrupted
from labauto.readings import Measurement, Point

from .generators import GENERATORS, Generators
from .receivers import MATCHED, TOO_WEAK, PowerReading, Receivers
from .wiring import Signal, Wiring, asked_for

__all__ = ["NoDriveError", "PowerReading", "RfDrive", "Signal"]

_BACK_OFF = 20.0  # dB: it comes on at least this far below the limit
_STEP = 3.0  # dB between two readings of the bias

_log = logging.getLogger(__name__)


class NoDriveError(LimitError):
    """At this bias and load the device oscillates, or is at a compliance, before it has any drive."""


class RfDrive:
    """What a sequence gets as `rf`: the generators, sensors and load tuner of the power bench.

        rf.prepare(Signal(8e9), drives=[0.0])
        bias.apply(-1.5, 8.0)
        reading = rf.apply(0.0)
        run.log(reading.point, **reading.logged())

    A drive is the dBm available at the gate, in each tone.
    """

    def __init__(
        self,
        wiring: Wiring,
        generators: Generators,
        drivers: Mapping[str, Any],
        gate: Source,
        drain: Source,
        clock: Clock,
        driven: Callable[[], tuple[Bias, Envelope] | None],
    ) -> None:
        """`driven` gives the device under guard, or None on a thru, and raises anywhere else."""
        self._wiring = wiring
        self._generators = generators
        self._receivers = Receivers(wiring, drivers, clock)
        self._gate = gate
        self._drain = drain
        self._driven = driven
        self._tuner: Tuner | None = drivers.get("load_tuner")
        self._by_hand = getattr(self._tuner, "by_hand", False)
        self._signal: Signal | None = None
        self._drive = -inf
        self._sent_to: tuple[float, complex] | None = None
        self._tuned: Complex | None = None
        """The tuner's S-parameters, with port 1 at the device, once it has arrived where it was sent."""
        self.roles = frozenset(wiring.options)
        """Those that this power bench has."""

    def prepare(self, signal: Signal, drives: Iterable[float], two_tier: Sequence[Measurement] = ()) -> None:
        """Get ready for a `signal`: check the `drives`, bring the load to 50 Ω, and zero the sensors.

        Call it before any bias. For chains that end at the bias tees, give `run.from_setup("two_tier")` as `two_tier`.
        """
        self._driven()
        if self._drain.live:
            raise InputError("rf.prepare zeroes the sensors, which an oscillation would spoil; call it before any bias")
        self.switch_off()
        self._signal = None
        self._wiring.two_tier = two_tier
        self._wiring.check(signal)
        for drive in drives:
            self._check(signal, drive)
        self._generators.confirm({})
        if self._tuner:
            self._move(signal.frequency, self._match(signal.frequency))
        self._receivers.prepare(signal)
        self._signal = signal

    def check_step(self, parameters: Mapping[str, Any]) -> None:
        """Raise `LimitError` if a step asks for more than the tuner or a generator can do. labauto calls this."""
        for signal, drives in asked_for(parameters):
            if self._tuner:
                self._tuner.reflections(signal.frequency)
            if drives and not self._wiring.has_tees:
                self._require_reached(signal, drives[0])

    def loads(self) -> Complex:
        """Return the reflections that the tuner can show the drain, at the frequency that was prepared."""
        frequency = self._prepared().frequency
        if self._tuner is None:
            raise InputError("a load other than 50 Ω needs a tuner; add [load_tuner] to the bench file")
        return self._wiring.load(np.array([frequency]), matrix(self._tuner.reflections(frequency), 1, 1, 0))[0]

    def tune(self, load: complex) -> None:
        """Move the tuner to that one of its `loads` which is nearest to the reflection `load`.

        The RF goes off first, and a device is left pinched off.
        """
        nearest = np.abs(self.loads() - load).argmin()
        frequency = self._prepared().frequency
        assert self._tuner is not None
        self.switch_off()
        bias = self._bias()
        if bias and self._drain.live:  # on its way the tuner passes loads that may be unstable
            bias.apply(bias.device.pinch_off, 0.0 if self._by_hand else self._drain.level)
        self._move(frequency, complex(self._tuner.reflections(frequency)[nearest]))

    def apply(self, drive: float) -> PowerReading:
        """Go to a `drive` in dBm, and read the powers and the bias.

        A reading with a flag may be of a lower drive, and leaves the RF off.
        """
        signal = self._prepared()
        with self._off_on_failure():
            self._check(signal, drive)
            if not self._generators.live:
                self._require_quiet(signal)
                first = self._drive = max(min(drive, self._wiring.limit - _BACK_OFF), self._lowest(signal))
                steps = np.linspace(first, drive, ceil((drive - first) / _STEP) + 1)
            else:
                steps = np.linspace(self._drive, drive, max(ceil((drive - self._drive) / _STEP), 1) + 1)[1:]
            for step in map(float, steps):
                self._bound_dissipation(len(signal.driven) * watts(max(step, self._drive)))
                self._drive = step
                self._generators.give(self._wiring.carriers(signal, step))
                point = self._point()
                if point.flags:
                    break
            return self._read(signal, point)

    def measure(self) -> PowerReading:
        """Read the powers and the bias again, with the RF on or off."""
        with self._off_on_failure():
            return self._read(self._prepared(), self._point())

    def switch_off(self) -> None:
        """Switch the RF of every generator off."""
        self._generators.shut_down()

    def rest(self) -> None:
        """Put the tuner back to 50 Ω, so that the next device does not meet a load that was chosen for this one.

        labauto calls this once all outputs are down.
        """
        self._signal = None
        if not self._sent_to or abs(self._sent_to[1]) < MATCHED:
            return
        if not self._by_hand:
            with suppress(InstrumentError, LimitError):  # an error at hand matters more
                self._move(self._sent_to[0], self._match(self._sent_to[0]))
                return
        _log.warning("the load tuner may not be at 50 Ω; see to that before the next measurement")

    def _prepared(self) -> Signal:
        if self._signal is None:
            raise InputError("the RF drive has no signal yet; call rf.prepare first, and again after each landing")
        return self._signal

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        """A sequence may catch the error, and must not find the drive where that left it."""
        try:
            yield
        except BaseException:
            with uninterrupted(), suppress(InstrumentError):  # the way down tries again, and tells the user
                self.switch_off()
            raise

    def _check(self, signal: Signal, drive: float) -> None:
        self._wiring.carriers(signal, drive)
        self._require_reached(signal, drive)
        bias = self._bias()
        if bias and len(signal.driven) * watts(drive) >= self._most_power():
            raise LimitError(f"{drive:g} dBm alone would heat {bias.device.name} beyond limits.power; lower it")

    def _require_reached(self, signal: Signal, drive: float) -> None:
        lowest = self._lowest(signal)
        if drive < lowest - 1e-9:
            raise LimitError(
                f"{drive:g} dBm is less than the {lowest:.2f} dBm that the generator's lowest level gives at the "
                "device; raise the drive, or put a pad in its chain"
            )

    def _lowest(self, signal: Signal) -> float:
        tones = zip(GENERATORS, signal.lines[signal.driven], strict=False)
        return max(self._generators.drivers[name].lowest_level + self._wiring.gain(name, f) for name, f in tones)

    def _require_quiet(self, signal: Signal) -> None:
        self._tuner_state()
        bias = self._bias()
        if bias is None:
            return
        if not (self._gate.live and self._drain.live):
            raise InputError("the RF drive goes only into a device that has its bias; call bias.apply(vgs, vds) first")
        point = self._point()
        if point.flags:
            raise NoDriveError(f"{point} is beyond a limit on current or power, so it gets no RF drive")
        if not self._receivers.is_quiet(signal.frequency):
            bias.apply(bias.device.pinch_off, self._drain.level)
            raise NoDriveError(f"the device oscillates at {point}, so it gets no RF drive there")

    def _bound_dissipation(self, available: float) -> None:
        """All of the drive may turn into heat, so the drain's compliance leaves room for it."""
        bias = self._bias()
        vds = self._drain.level
        if bias and vds:
            self._drain.limit_current(min(bias.drain_limit(vds), (self._most_power() - available) / abs(vds)))

    def _bias(self) -> Bias | None:
        """That of the device under the probes; None on a thru."""
        device = self._driven()
        return device[0] if device else None

    def _most_power(self) -> float:
        device = self._driven()
        assert device is not None
        _, envelope = device
        return envelope.amount("power")

    def _point(self) -> Point:
        bias = self._bias()
        return bias.measure() if bias else Point(0.0, 0.0)

    def _read(self, signal: Signal, point: Point) -> PowerReading:
        on = self._generators.live
        reading = self._receivers.read(signal, point, watts(self._drive) if on else 0.0, self._tuner_state())
        self._generators.confirm(self._wiring.carriers(signal, self._drive) if on else {})
        if reading.point.flags - {TOO_WEAK}:
            self.switch_off()
        return reading

    def _tuner_state(self) -> Complex | None:
        if self._tuner and self._tuned is None:
            raise InstrumentError("the load tuner has not arrived, so the load is not known; tune it again")
        return self._tuned

    def _match(self, frequency: float) -> complex:
        assert self._tuner is not None
        return complex(min(self._tuner.reflections(frequency), key=abs))

    def _move(self, frequency: float, reflection: complex) -> None:
        assert self._tuner is not None
        if self._by_hand and self._tuned is not None and self._sent_to == (frequency, reflection):
            return
        if self._generators.is_on():
            self.switch_off()
        self._sent_to = (frequency, 1.0)  # until it has arrived, it may be anywhere
        self._tuned = None
        self._tuned = self._tuner.tune(frequency, reflection)[::-1, ::-1]
        self._sent_to = (frequency, reflection)

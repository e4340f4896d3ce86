"""What every source has in common: it is live until its instrument says that it is off."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from typing import Any, ClassVar, Literal, get_args

from labauto.bench.clock import Activity, Clock
from labauto.bench.limits import Ramp
from labauto.errors import InputError, InstrumentError, suggest

Kind = Literal["drive", "signal", "supply", "hold", "auxiliary"]
"""In the order in which they come down."""


@dataclass(frozen=True)
class Hookup:
    """What an output is made from."""

    role: str
    driver: Any
    options: Any
    clock: Clock
    ramp: Ramp
    require_ours: Callable[[], None]
    """Raises once `labauto safe --force` has taken the bench away."""


class Output:
    """A source under guard. Subclass it to guard one of your own, and name the class in its `Role`.

    labauto then switches it off on connecting, after each step, after a kill and on `labauto safe`, and asks it before
    the probes move. A sequence that names the role gets this object, so give it the methods that sequences need.

        class Lamp(Output):
            def shine(self):
                self.go_live()
                self.driver.switch(True)

            def switch_off(self):
                self.driver.switch(False)

            def is_on(self):
                return self.driver.is_on()
    """

    kind: ClassVar[Kind] = "supply"
    """What it does to a device, which decides when it comes down:

    - "drive": RF or pulses that can heat the device. These go first.
    - "signal": too weak for that, as a network analyser's RF.
    - "supply": it powers the device, as the drain's SMU does.
    - "hold": it holds the device off, as the gate's SMU does. It stays on until every drive and supply is off.
    - "auxiliary": it is no danger to a device, as a noise source. These go last.
    """
    outlasts: ClassVar[tuple[str, ...]] = ()
    """Further roles that must be confirmed off before this one is switched off."""

    @classmethod
    def check_class(cls) -> None:
        """Raise `InputError` for a mistake in a subclass, before any instrument depends on it."""
        name = cls.__name__
        if cls.kind not in get_args(Kind):
            raise InputError(f"{name}.kind is {cls.kind!r}; {suggest(str(cls.kind), get_args(Kind))}")
        if not isinstance(cls.outlasts, tuple | list):
            raise InputError(f'{name}.outlasts must be a tuple of roles, as in ("gate",), with its comma')
        if cls.is_on is Output.is_on:
            raise InputError(f"{name} needs a method is_on")
        if cls.switch_off is Output.switch_off and cls.shut_down is Output.shut_down:
            raise InputError(f"{name} needs a method switch_off")

    def __init__(self, hookup: Hookup) -> None:
        self.role = hookup.role
        self.driver = hookup.driver
        self.options = hookup.options
        """Its table in the bench file."""
        self.clock = hookup.clock
        self.ramp = hookup.ramp
        """The campaign's `[ramp]` table."""
        self.live = True
        """False only while it is confirmed off. Nothing is known of it at first."""
        self.level = 0.0
        """The voltage that it was last set to, if it is a DC source."""
        self._require_ours = hookup.require_ours

    def is_on(self) -> bool:
        """Say whether the output is on. Ask the instrument; never answer from memory."""
        raise NotImplementedError

    def switch_off(self) -> None:
        """Bring it down and switch it off, from whatever state it is in. Another program may have left it on."""
        raise NotImplementedError

    def go_live(self) -> None:
        """Tell labauto that the output may be on from now on. Call this before each command that switches it on."""
        self._require_ours()
        self.live = True

    def ramp_levels(self, start: float, end: float) -> Iterator[float]:
        """Give the voltages of a ramp from `start` to `end`, in the steps and at the rate of the campaign's `[ramp]`.

        for level in self.ramp_levels(self.level, 5.0):
            self.driver.set_voltage(level)
        """
        distance = end - start
        steps = ceil(abs(distance) / self.ramp.step - 1e-9)
        for i in range(1, steps + 1):
            self.level = end if i == steps else start + distance * i / steps
            sent_at = self._time_for_overlap()
            yield self.level
            self._wait_out(abs(distance) / steps / self.ramp.rate, "ramps", since=sent_at)

    def _wait_out(self, seconds: float, activity: Activity, since: float) -> None:
        """Wait for what is left of so many seconds, which began at an earlier `_time_for_overlap`."""
        passed = max(self._time_for_overlap() - since, 0.0)  # the computer's clock may have been set back
        with self.clock.counted_as(activity):
            self.clock.sleep(max(seconds - passed, 0.0))

    def _time_for_overlap(self) -> float:
        """Without `ramp.overlap` this stands still, so that no time counts towards a wait."""
        return self.clock.now() if self.ramp.overlap else 0.0

    def says_on(self) -> bool:
        """Call `is_on`, and refuse an answer that is None or text. So a forgotten `return` does not count as off."""
        answer: object = self.is_on()
        if answer is None or isinstance(answer, str | bytes):
            raise InstrumentError(f"{type(self).__name__}.is_on gave {answer!r}; it must return True or False")
        return bool(answer)

    def shut_down(self) -> None:
        """Switch it off, and raise `InstrumentError` unless the instrument confirms that."""
        with suppress(Exception):  # only the read-back counts: an old queued error must not hide a success
            self.switch_off()
        if self.says_on():
            raise InstrumentError("its output stays on")
        self.live = False
        self.level = 0.0

    def hold_off(self, levels: Mapping[str, float], supplied: float) -> None:
        """For a "hold": turn the device off, before its supplies come down.

        `levels` has the voltage that does so for each role where it is known. `supplied` is that of the supplies.
        """

    def for_sequences(self) -> object:
        """Return what a sequence gets if it names the role. By default that is this object."""
        return self

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.role

    @property
    def doubt(self) -> str:
        """What the user is told if it cannot be confirmed off."""
        return f"the {self.label} may be LIVE"

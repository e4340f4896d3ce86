"""Moving the probes, by the prober's motors or by the operator's hands. Nothing moves while a source is on."""

from collections.abc import Callable

from labauto.errors import InstrumentError
from labauto.layout import Site
from labauto.structure import Structure

from .clock import Clock
from .operator import Operator, Request
from .roles.prober import Prober

# For a structure that is put in place by hand, by its plane
_PUTTING_ON = {"tips": "Move to {}, and lower the probes.", "coaxial": "Connect {} to the VNA's cables."}
_TAKING_OFF = {"tips": "Lift the probes", "coaxial": "Take the standard off"}
_PUTTING_BACK = {"tips": "put the wafer back under them", "coaxial": "connect the bias tees and probes again"}


class Socket:
    """Takes the place of the prober on a bench that has none. Its one packaged part is always connected."""

    def __init__(self) -> None:
        self._is_in_use = False

    def in_contact(self) -> bool:
        return self._is_in_use

    def contact(self) -> None:
        self._is_in_use = True

    def separate(self) -> None:
        self._is_in_use = False

    def move_to(self, site: Site) -> None:
        """There is nowhere else to go."""


class Positioner:
    def __init__(
        self,
        prober: Prober | Socket,
        motorised: bool,
        operator: Operator,
        require_all_off: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._prober = prober
        self._motorised = motorised
        self._operator = operator
        self._require_all_off = require_all_off
        self._by_hand: Structure | None = None
        """What the operator has put in the wafer's place."""
        self.site: Site | None = None
        """Where the probes are down, if that is known."""

    def hover(self, site: Site) -> None:
        """Go over a site, and stay at separation."""
        self.lift()
        with self._clock.counted_as("the prober"):
            self._prober.move_to(site)

    def land(self, site: Site) -> None:
        pads = site.device
        if isinstance(pads, Structure) and pads.by_hand and (self._motorised or pads.plane == "coaxial"):
            self.lift(going_to=pads)
            self._by_hand = pads
            self._operator.ask(Request(_PUTTING_ON[pads.plane].format(site), "land", site))
        else:
            self.hover(site)
            self._require_all_off()
            with self._clock.counted_as("the prober"):
                self._prober.contact()
            if not self._prober.in_contact():
                raise InstrumentError(f"the prober did not reach contact at {site}; check its contact height")
        self.site = site

    def lift(self, going_to: Structure | None = None) -> None:
        self._require_all_off()
        self.site = None
        if self._by_hand:
            plane = self._by_hand.plane
            text = _TAKING_OFF[plane]
            if going_to is None or going_to.plane != plane:
                text += f", and {_PUTTING_BACK[plane]}"
            self._operator.ask(Request(f"{text}.", "lift"))
            self._by_hand = None
        if self._prober.in_contact():
            with self._clock.counted_as("the prober"):
                self._prober.separate()
        if self._prober.in_contact():
            raise InstrumentError(
                "the prober is still in contact, so it will not be moved; check its separation height"
            )

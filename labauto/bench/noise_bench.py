"""The known state of a noise bench: the noise source and the LO off, the tuner at 50 Ω, the switch at the VNA."""

from collections.abc import Callable, Mapping
from typing import Any

from labauto.errors import InstrumentError
from labauto.interrupts import uninterrupted

_RESTS: dict[str, tuple[str, Callable[[Any], object]]] = {
    "noise_source": ("the noise source may be on", lambda source: source.switch_noise(False)),
    "lo": ("the LO may be on", lambda lo: lo.switch_off()),
    "tuner": ("the tuner may not be at 50 Ω", lambda tuner: tuner.park()),
    "switch": ("the switch may not be at the VNA", lambda switch: "vna" in switch.routes and switch.select("vna")),
}


def put_to_rest(drivers: Mapping[str, Any]) -> None:
    """Of those among these roles that need no operator, each is seen to, whatever fails. The bias must be down."""
    problems = []
    with uninterrupted():
        for role, (doubt, rest) in _RESTS.items():
            if (driver := drivers.get(role)) is not None and not getattr(driver, "by_hand", False):
                try:
                    rest(driver)
                except Exception as error:  # a driver's bug must not stop the rest
                    problems.append(f"{doubt} ({error})")
    if problems:
        raise InstrumentError(f"{'; '.join(problems)}. See to that before the next measurement")

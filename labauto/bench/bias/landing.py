"""The guard that each kind of device gets when the probes land on it, and its contact check."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from labauto.bench.checks import Check, Makes
from labauto.bench.envelope import Envelope

from .bipolar import BipolarBias, Junctions
from .contact import require_channel, require_two_terminals
from .device_bias import DeviceBias, Interlocks
from .guard import Bias
from .source import Source
from .terminals import Terminals


@dataclass(frozen=True)
class Landing:
    bias: DeviceBias
    envelope: Envelope
    require_contact: Callable[[], None]
    """Raises `DeadDeviceError` unless the probes are on a device that works."""
    rest: Callable[[], bool] = lambda: False
    """Leaves the device on for the next step, or returns False if it must come down."""


def prepare_landing(
    envelope: Envelope, sources: Mapping[str, Source], interlocks: Interlocks, makes: Makes, check_wiring: bool
) -> Landing:
    """Make the guard for this kind of device. Nothing is sent to an instrument."""
    kind = envelope.device.kind
    if envelope.missing_roles or envelope.missing_limits():  # no step biases it, so nothing can check it
        return Landing(DeviceBias(envelope, sources, interlocks), envelope, lambda: None)
    tries_wiring = check_wiring and makes(Check.WIRING)
    if kind == "fet":
        terminals = Terminals(sources["gate"], sources["drain"], envelope, tries_wiring, makes(Check.GENTLE_GATE))
        fet = Bias(terminals, sources, interlocks, makes)
        rest = partial(terminals.rest, sources.get("bulk"))
        return Landing(fet, envelope, partial(require_channel, fet, terminals), rest)
    if kind == "bipolar":
        bipolar = BipolarBias(Junctions(sources["gate"], sources["drain"], envelope, tries_wiring), sources, interlocks)
        return Landing(bipolar, envelope, bipolar.require_contact)
    bias = DeviceBias(envelope, sources, interlocks)
    return Landing(bias, envelope, partial(require_two_terminals, bias, envelope))

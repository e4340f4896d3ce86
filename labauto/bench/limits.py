"""The campaign's `[limits]` and `[ramp]` tables: what a device and the bench may be put through."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from labauto import units
from labauto.device import Device
from labauto.errors import InputError
from labauto.settings import IN_FILE, MisplacedError, Table, Written, within
from labauto.units import Dbm, Kind, Seconds, Volts, VoltsPerSecond

from .kinds import TERMINALS


@dataclass(frozen=True)
class Amount:
    """A limit that is given for the whole device, or per area. A plain number is per metre of width."""

    value: float
    per: Literal["device", "area"]


def _limit(kinds: tuple[Kind, Kind, Kind], low: float, high: float, span: str) -> BeforeValidator:
    """`kinds` read a limit per width, for the whole device and per area. `low` to `high` is per width."""
    per_width, whole, per_area = kinds
    forms = f'"{whole.example}" for the whole device, "{per_width.example}" per width or "{per_area.example}" per area'

    def read(given: object, info: ValidationInfo) -> float | Amount:
        spelling = "".join(str(given).split()).lstrip("+-−.0123456789eE")
        if spelling in whole.spellings:
            amount = Amount(whole(given, info), "device")
        elif spelling in per_area.spellings:
            amount = Amount(per_area(given, info), "area")
        elif spelling.isalpha() and isinstance(given, str):
            raise InputError(f'"{given}" is not {whole.name}; write it as in {forms}')
        elif not spelling and info.context == IN_FILE:
            raise InputError(f"{given} needs its unit, as in {forms}")
        else:
            value = per_width(given, info)
            if not low <= value <= high:
                raise ValueError(f"it must be from {span}; check the value and its unit")
            return value
        if amount.value <= 0:
            raise ValueError("it must be above zero, whatever the polarity")
        return amount

    return BeforeValidator(read)


_AMPERES = (units.CURRENT_DENSITY, units.CURRENT, units.CURRENT_PER_AREA)
_WATTS = (units.POWER_DENSITY, units.POWER, units.POWER_PER_AREA)
_SmallCurrent = Annotated[float | Amount, _limit(_AMPERES, 1e-9, 1e3, "1 pA/mm to 1 A/mm"), Written(*_AMPERES)]
_Current = Annotated[float | Amount, _limit(_AMPERES, 1e-6, 1e4, "1 nA/mm to 10 A/mm"), Written(*_AMPERES)]
_Power = Annotated[float | Amount, _limit(_WATTS, 1e-6, 1e5, "1 nW/mm to 100 W/mm"), Written(*_WATTS)]
_Magnitude = Annotated[Volts, AfterValidator(abs)]


class DeviceLimits(Table):
    """Currents, powers and the voltages of drain and collector are magnitudes, whatever the polarity.

    Which of them must be given depends on the kind of device; see `Envelope.missing_limits`.
    """

    vgs_min: Volts = 0.0
    """The lowest Vgs. A FET needs it."""
    vgs_max: Volts = 0.0
    """The highest Vgs. A FET needs it."""
    vds_max: _Magnitude = 0.0
    """The highest Vds, as a magnitude. A FET needs it."""
    vds_reverse: _Magnitude = 0.0
    """How far Vds may go with the other sign."""
    vbs_min: Volts = 0.0
    """The lowest Vbs, if the bench has a [bulk]."""
    vbs_max: Volts = 0.0
    """The highest Vbs, if the bench has a [bulk]."""
    gate_current: _SmallCurrent = 0.0
    """The most gate current. A FET needs it."""
    drain_current: _Current = 0.0
    """The most drain current. A FET needs it."""
    bulk_current: _SmallCurrent = 0.0
    """The most bulk current, if the bench has a [bulk]."""
    power: _Power = 0.0
    """The most DC power in the drain or the collector. A transistor needs it."""
    pulse_power: _Power | None = None
    """Takes the place of `power` within a pulse of up to 1 µs. The mean stays within `power`."""
    duty_cycle: Annotated[float, within(1e-9, 0.5, "1e-9 to 0.5, which is 50 %")] = 0.01
    """The most that a pulse's width may be of its period."""
    pinch_off_vds: Annotated[_Magnitude, within(0.01, 5, "10 mV to 5 V")] = 1.0
    """The low Vds at which pinch-off is confirmed."""
    pinch_off_current: Annotated[
        float | Amount, _limit(_AMPERES, 1e-9, 100, "1 pA/mm to 100 mA/mm"), Written(*_AMPERES)
    ] = 5.0
    """The most that a pinched-off device may pass there."""

    # Of a bipolar transistor
    vbe_min: Volts = 0.0
    """The lowest Vbe. A bipolar transistor needs it."""
    vbe_max: Volts = 0.0
    """The highest Vbe. A bipolar transistor needs it."""
    vce_max: _Magnitude = 0.0
    """The highest Vce, as a magnitude. A bipolar transistor needs it."""
    vce_reverse: _Magnitude = 0.0
    """How far Vce may go with the other sign."""
    vse_min: Volts = 0.0
    """The lowest voltage of a bipolar transistor's substrate, if the bench has a [bulk]."""
    vse_max: Volts = 0.0
    """The highest voltage of a bipolar transistor's substrate, if the bench has a [bulk]."""
    base_current: _SmallCurrent = 0.0
    """The most base current. A bipolar transistor needs it."""
    collector_current: _Current = 0.0
    """The most collector current. A bipolar transistor needs it."""
    substrate_current: _SmallCurrent = 0.0
    """The most substrate current, if the bench has a [bulk]."""

    # Of a device with two terminals
    v_min: Volts = 0.0
    """The lowest voltage. A device with two terminals needs it."""
    v_max: Volts = 0.0
    """The highest voltage. A device with two terminals needs it."""
    current: _Current = 0.0
    """The most current. A device with two terminals needs it."""

    @model_validator(mode="after")
    def _check_spans(self) -> Self:
        for terminals in TERMINALS.values():
            for terminal in terminals:
                low, high, _ = terminal.limits
                if not terminal.follows_polarity and not getattr(self, low) <= 0 <= getattr(self, high):
                    raise MisplacedError(f"{low} to {high} must include 0 V, where every ramp starts", low)
        return self

    def amount(self, key: str, device: Device) -> float:
        """A limit on a current or a power, in amperes or watts for this device."""
        limit: float | Amount = getattr(self, key)
        if not limit:
            return 0.0
        if not isinstance(limit, Amount):
            return limit * _known(device.width, key, "width", device)
        if limit.per == "area":
            return limit.value * _known(device.surface, key, "area", device)
        return limit.value


def _known(size: float, key: str, name: str, device: Device) -> float:
    if not size:
        raise InputError(
            f"limits.{key} is per {name}, and {device.name} has no `{name}`; give it one, or give it a limit for the "
            f"whole device under [limits.of.{device.name}]"
        )
    return size


class Limits(DeviceLimits):
    """The campaign's `[limits]` table."""

    rf_power: Dbm = -10.0
    """The most RF power at the VNA's ports, and the most that the power bench makes available at the gate."""
    of: dict[str, DeviceLimits] = Field(default_factory=dict)
    """Limits that take the place of the common ones, by a device's name or by a kind."""

    def for_device(self, device: Device) -> "Limits":
        """Those of its name go before those of its kind, and those before the common ones."""
        limits = self
        for name in (device.kind, device.name):
            if name in self.of:
                own = self.of[name]
                limits = limits.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
        return limits

    @property
    def highest_vds(self) -> float:
        return max(limits.vds_max for limits in (self, *self.of.values()))


class Ramp(Table):
    """The campaign's `[ramp]` table: how voltages change."""

    step: Annotated[Volts, within(1e-3, 10, "1 mV to 10 V")] = 0.5
    """The largest step of any change of voltage."""
    rate: Annotated[VoltsPerSecond, within(1e-2, 1e4, "10 mV/s to 10 V/ms")] = 20.0
    """The highest rate of any change of voltage."""
    settle: Annotated[Seconds, within(0, 600, "0 to 10 min")] = 0.02
    """The wait between reaching a bias and reading it."""
    overlap: bool = False
    """Whether waits overlap. The time that a ramp's step takes on the bus then counts towards the pause after it, and
    the pause after the last step counts towards `settle`. A reading still comes at least `settle` after the last
    change."""
    between_steps: Literal["off", "pinched off", "biased"] = "off"
    """How a FET waits between two steps that use only the SMUs and the VNA. With "pinched off" the drain goes to 0 V
    and the gate stays at pinch-off. With "biased" the next step starts from the last bias. Before and after a stress,
    and after any fault, all is off."""

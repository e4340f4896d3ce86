"""The limits of one device on one bench, terminal by terminal."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, sqrt

from labauto.device import Device
from labauto.errors import InputError, LimitError, suggest
from labauto.units import show

from .kinds import SENSE_ROLES, TERMINALS, TRANSISTORS, Terminal
from .limits import Limits
from .paths import BiasPath

_SHORT_PULSE = 1e-6
_METER_RESISTANCE = 100.0  # ohms: all that limits the current of an LCR meter's bias
_JUNCTION_OFF = 0.3  # volts up to which a junction is taken to pass next to nothing


class Envelope:
    """`paths` has the ratings of each role that can bias a device, as far as the bench has that role."""

    def __init__(self, device: Device, limits: Limits, paths: Mapping[str, BiasPath]) -> None:
        self.device = device
        self.limits = limits.for_device(device)
        self._paths = paths
        self._of_kind = {terminal.role: terminal for terminal in TERMINALS[device.kind]}
        self.terminals = dict(self._of_kind)
        """By role. A bulk is among them if the bench has its SMU and the limits have its current."""
        if "bulk" in self.terminals and not ("bulk" in paths and self.has_limit(self.terminals["bulk"].limits[2])):
            del self.terminals["bulk"]

    @property
    def roles(self) -> list[str]:
        """Those that bias this device."""
        return [*self.terminals, *(SENSE_ROLES if self.device.kelvin else ())]

    @property
    def missing_roles(self) -> list[str]:
        return [role for role in self.roles if role not in self._paths]

    def has_limit(self, key: str) -> bool:
        return key in self.limits.model_fields_set

    def missing_limits(self) -> list[str]:
        """The keys of `[limits]` that must be given before this device can have a bias."""
        needed: list[str] = []
        for terminal in self.terminals.values():
            needed += terminal.limits[1:] if terminal.follows_polarity else terminal.limits
        if self.device.kind in TRANSISTORS:
            needed.append("power")
        return [key for key in needed if not self.has_limit(key)]

    def amount(self, key: str) -> float:
        """A limit on a current or a power, in amperes or watts."""
        return self.limits.amount(key, self.device)

    # Checks

    def check(self, vgs: Iterable[float], vds: Iterable[float]) -> None:
        """Raise `LimitError` for the furthest voltage of a FET that is out of bounds."""
        self._check_voltages(self.terminals["gate"], vgs)
        self._check_voltages(self.terminals["drain"], vds)

    def check_levels(self, levels: Mapping[str, Sequence[float]]) -> None:
        """Raise unless each value of each of these voltages and currents may be forced, with any of the others."""
        if levels:
            self.require_roles()
        levels = self._without_vcb(levels)
        forced: dict[str, str] = {}
        for name, values in levels.items():
            terminal = self.terminal_of(name)
            if forced.setdefault(terminal.role, name) != name:
                raise InputError(f"the {terminal.name} takes {terminal.voltage} or {terminal.current}; remove one")
            if name == terminal.voltage:
                self._check_voltages(terminal, values)
            else:
                self._check_currents(terminal, values)
        if "igs" in levels and ("ids" in levels or any(levels.get("vds", ()))):
            raise LimitError("a forced igs cannot hold the device off, so the drain must stay at 0 V; force vgs")

    def check_meter(self, voltages: Iterable[float], level: float) -> None:
        """Raise unless an LCR meter may apply these voltages to the first terminal, with a signal of `level` V rms."""
        terminal = TERMINALS[self.device.kind][0]
        peak = sqrt(2) * level
        reached = [voltage + swing for voltage in voltages for swing in (-peak, peak)]
        try:
            self._check_voltages(terminal, reached, role="lcr")
        except LimitError as error:
            raise LimitError(f"with the {show(peak, 'V', 2)} peak of the test signal, {error}") from None
        is_fet_junction = self.device.kind == "fet" and self.device.mode == "depletion"
        if is_fet_junction or self.device.kind in ("diode", "bipolar"):
            forward = max(self.device.sign * voltage for voltage in reached)
            safe = _JUNCTION_OFF + _METER_RESISTANCE * self.amount(terminal.limits[2])
            if forward > safe:
                raise LimitError(
                    f"an LCR meter's bias has no compliance, so {forward:.3g} V forward could drive the junction "
                    f"beyond limits.{terminal.limits[2]}; stay under {safe:.3g} V, with the test signal's peak"
                )

    def require_roles(self) -> None:
        if self.missing_roles:
            role = self.missing_roles[0]
            raise InputError(f"{self.device.name} cannot be biased, since the bench has no [{role}] table; add one")

    def terminal_of(self, name: str) -> Terminal:
        """The terminal that has a voltage or a current of this name."""
        known = {each: terminal for terminal in self._of_kind.values() for each in (terminal.voltage, terminal.current)}
        if name not in known:
            device = f'{self.device.name}, of kind "{self.device.kind}",'
            remedy = f"{suggest(name, known)} (or leave this device out with `select`)"
            raise InputError(f"{device} has no `{name}`; {remedy}")
        terminal = known[name]
        if terminal.role not in self.terminals:
            needs = []
            if terminal.role not in self._paths:
                needs.append(f"a [{terminal.role}] table in the bench file")
            absent = [key for key in terminal.limits if not self.has_limit(key)]
            if absent:
                needs.append(f"{', '.join(absent)} under [limits]")
            raise InputError(f"`{name}` needs {', and '.join(needs)}")
        return terminal

    def _without_vcb(self, levels: Mapping[str, Sequence[float]]) -> Mapping[str, Sequence[float]]:
        """With the furthest Vce that a Vcb gives."""
        if "vcb" not in levels or self.device.kind != "bipolar":
            return levels
        if "vbe" not in levels or "vce" in levels:
            raise InputError("`vcb` makes the collector follow the base; give `vbe` with it, and no `vce`")
        others = {name: values for name, values in levels.items() if name != "vcb"}
        return others | {"vce": [round(end(levels["vbe"]) + end(levels["vcb"]), 12) for end in (min, max)]}

    def _check_voltages(self, terminal: Terminal, voltages: Iterable[float], role: str = "") -> None:
        role = role or terminal.role
        rating = self._path(role).max_voltage
        for voltage in sorted(voltages, key=abs, reverse=True):
            key = self._key_on_side(terminal, voltage)
            limit: float = getattr(self.limits, key)
            name = terminal.voltage.capitalize()
            if key.endswith("_reverse") and abs(voltage) > abs(limit):
                device = f"{self.device.polarity}-channel device" if self.device.kind == "fet" else "transistor"
                cause = f"{name} = {voltage:g} V has the wrong sign for the {device} {self.device.name}"
                if limit:
                    cause += f", and is beyond limits.{key} = {limit:g} V"
                raise LimitError(f"{cause}; change the sign, or the device's polarity, or allow it with limits.{key}")
            if not abs(voltage) <= abs(limit):
                raise LimitError(_beyond(name, voltage, f"limits.{key}", limit))
            if abs(voltage) > rating:
                raise LimitError(_beyond(name, voltage, f"the bench's {role}.max_voltage", rating))

    def _check_currents(self, terminal: Terminal, currents: Iterable[float]) -> None:
        name = terminal.current.capitalize()
        key = terminal.limits[2]
        limits = {f"limits.{key}": self.amount(key)}
        limits[f"the bench's {terminal.role}.max_current"] = self._path(terminal.role).max_current
        for current in sorted(currents, key=abs, reverse=True):
            for limit_name, limit in limits.items():
                if not abs(current) <= limit * (1 + 1e-9):
                    raise LimitError(_beyond(name, current, limit_name, limit, "A"))
            if not self.voltage_compliance(terminal.role, current):
                side = self._key_on_side(terminal, current or self.device.sign)
                raise LimitError(f"{name} = {current:g} A needs a voltage that limits.{side} = 0 V does not allow")

    def _key_on_side(self, terminal: Terminal, voltage: float) -> str:
        """The limit on the side of zero that this voltage is on."""
        sign = self.device.sign if terminal.follows_polarity else 1
        return terminal.limits[0] if sign * voltage < 0 else terminal.limits[1]

    # Spans and compliances

    def furthest(self, role: str, side: float) -> float:
        """How far a terminal may go on the side of zero that `side` is on, as a magnitude."""
        limit: float = getattr(self.limits, self._key_on_side(self.terminals[role], side))
        return min(abs(limit), self._path(role).max_voltage)

    def compliance(self, role: str, voltage: float) -> float:
        """The highest current that keeps both current and power in bounds, up to this voltage."""
        by_power = self._power(role) / abs(voltage) if voltage else inf
        return min(self.amount(self.terminals[role].limits[2]), by_power, self._path(role).max_current)

    def voltage_compliance(self, role: str, current: float) -> float:
        """The highest voltage that keeps both voltage and power in bounds, up to this forced current."""
        by_power = self._power(role) / abs(current) if current else inf
        return min(self.furthest(role, current or self.device.sign), by_power)

    def vgs_span(self) -> tuple[float, float]:
        """The furthest that the gate may go towards off, and towards on."""
        sign = self.device.sign
        return 0.0 - sign * self.furthest("gate", -sign), 0.0 + sign * self.furthest("gate", sign)

    def most_vds(self) -> float:
        return self.furthest("drain", self.device.sign)

    def drain_compliance(self, vds: float) -> float:
        return self.compliance("drain", vds)

    def pulse_power(self, width: float, period: float) -> float:
        """The most watts within such a pulse. Raises `LimitError` if its duty cycle is out of bounds."""
        limits = self.limits
        duty = width / period
        if duty > limits.duty_cycle * (1 + 1e-9):
            raise LimitError(
                f"{show(width, 's')} in every {show(period, 's')} is a duty cycle of {duty:.3g}, beyond "
                f"limits.duty_cycle = {limits.duty_cycle:g}; lengthen the period, or raise the limit if that is safe"
            )
        allowed = self.amount("power")
        if limits.pulse_power is None:
            return allowed
        if width <= _SHORT_PULSE * (1 + 1e-9):  # too short to heat the channel, so only the mean power counts
            allowed /= duty
        return min(self.amount("pulse_power"), allowed)

    def _power(self, role: str) -> float:
        return self.amount("power") if role == "drain" and self.has_limit("power") else inf

    def _path(self, role: str) -> BiasPath:
        return self._paths.get(role, BiasPath())


def _beyond(name: str, value: float, limit_name: str, limit: float, unit: str = "V") -> str:
    return (
        f"{name} = {value:g} {unit} is beyond {limit_name} = {limit:g} {unit}; "
        "lower the bias, or raise the limit if that is safe"
    )

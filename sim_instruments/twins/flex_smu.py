"""One SMU of a twin that speaks FLEX: its switch, its source, its ranges and its readings."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..hardware.smu import SmuHardware
from .refusals import RefusedError

_TEXTS = {
    100: "Undefined GPIB command.",
    102: "Incorrect numeric data syntax.",
    103: "Incorrect terminator position.",
    120: "Incorrect parameter value.",
    121: "Channel number must be 1 to 10.",
    124: "Incorrect range value for this channel.",
    150: "Command input buffer is full.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    201: "Compliance must be set.",
    202: "Interlock circuit must be closed.",
    204: "Cannot disable the channel in the high voltage state.",
    214: "Send MM before measurement trigger.",
    220: "Send WV or WI to set primary sweep source.",
}
_OLD_VOLTAGE_CODES = {11: 20, 12: 200, 13: 400, 14: 1000, 15: 2000}
_SERIES_RESISTOR = 1e6


class _Card(NamedTuple):
    envelope: dict[float, float]
    """The most current on each voltage range. The code of a range is ten times its volts."""
    current_codes: range
    """20 is the range of 1 A, and each below it is a decade lower."""
    noise: float
    """In amperes."""
    has_series_resistor: bool = True


_TWO_WATTS = {0.5: 0.1, 2: 0.1, 5: 0.1, 20: 0.1, 40: 0.05, 100: 0.02}
_HIGH_POWER = _Card({2: 1.0, 20: 1.0, 40: 0.5, 100: 0.125, 200: 0.05}, range(11, 21), 100e-15)
_MEDIUM_POWER = _Card(_TWO_WATTS, range(11, 20), 100e-15)
_HIGH_RESOLUTION = _Card(_TWO_WATTS, range(9, 20), 10e-15)
_HIGH_VOLTAGE = _Card({200: 8e-3, 500: 8e-3, 1500: 8e-3, 3000: 4e-3}, range(11, 19), 1e-12, False)
_CARDS = {
    **dict.fromkeys(("B1510A", "E5280B", "HPSMU"), _HIGH_POWER),
    **dict.fromkeys(("B1511A", "B1511B", "E5281B", "MPSMU"), _MEDIUM_POWER),
    **dict.fromkeys(("B1517A", "E5287A", "HRSMU"), _HIGH_RESOLUTION),
    **dict.fromkeys(("B1513A", "B1513B", "B1513C"), _HIGH_VOLTAGE),
    "B1512A": _Card({0.2: 1.0, 2: 1.0, 20: 1.0, 40: 1.0}, range(15, 21), 100e-12, False),
    "B1514A": _Card({0.2: 0.1, 2: 0.1, 20: 0.1, 40: 0.1}, range(15, 20), 100e-12, False),
}
SAFE_VOLTAGE = 42.0
OVERFLOW = 199.999e99


class FlexError(RefusedError):
    def __init__(self, code: int) -> None:
        super().__init__(code, _TEXTS[code])


@dataclass(frozen=True)
class Output:
    """`kind` is what is forced, `V` or `I`."""

    kind: str
    level: float
    compliance: float

    @property
    def voltage(self) -> float:
        """The most that it may apply."""
        return abs(self.level if self.kind == "V" else self.compliance)


ZERO = Output("V", 0.0, 100e-6)


class SmuModule:
    def __init__(self, model: str, slot: int, hardware: SmuHardware) -> None:
        self.model = model
        self.slot = slot
        self.hardware = hardware
        card = _CARDS[model]
        self.has_series_resistor = card.has_series_resistor
        self._envelope = card.envelope
        voltages = {round(10 * volts): volts for volts in card.envelope}
        voltages |= {old: voltages[code] for old, code in _OLD_VOLTAGE_CODES.items() if code in voltages}
        self._ranges = {"V": voltages, "I": {code: 10.0 ** (code - 20) for code in card.current_codes}}
        self.reset()

    @staticmethod
    def noise(model: str) -> float:
        return _CARDS[model].noise

    def reset(self) -> None:
        self.settings = {"RI": 0, "RV": 0, "CMM": 0, "AAD": 0, "SSR": 0}
        self.remembered: Output | None = None
        self.set(None)

    def set(self, output: Output | None) -> None:
        """None opens the switch."""
        self.output = output
        self.apply(output)

    def apply(self, output: Output | None) -> None:
        """A sweep moves the output without changing what it is set to."""
        self.applied = output
        if output is None:
            self.hardware.disconnect()
        elif output.kind == "V" and self.settings["SSR"]:  # roughly: no more than the resistor alone would pass
            self.hardware.force_voltage(
                output.level, min(output.compliance, abs(output.level) / _SERIES_RESISTOR + 1e-12)
            )
        elif output.kind == "V":
            self.hardware.force_voltage(output.level, output.compliance)
        else:
            self.hardware.force_current(output.level, output.compliance)

    def connected(self) -> Output:
        if self.output is None:
            raise FlexError(200)
        return self.output

    def zero(self) -> None:
        self.remembered = output = self.connected()
        self.set(replace(ZERO, compliance=min(output.compliance, ZERO.compliance)) if output.kind == "V" else ZERO)

    def full_scale(self, kind: str, code: float) -> float:
        """Of a range; auto, which is 0, starts at the lowest."""
        if code and abs(code) not in self._ranges[kind]:
            raise FlexError(124)
        return self._ranges[kind][abs(int(code))] if code else min(self._ranges[kind].values())

    def checked(self, kind: str, code: float, level: float, compliance: float | None) -> Output:
        """The output that a command asks for, if the module can give it. The compliance may be left as it was."""
        if compliance is None:
            if self.output is None or self.output.kind != kind:
                raise FlexError(201)
            compliance = self.output.compliance
        if code < 0:
            raise FlexError(124)
        output = Output(kind, level, abs(compliance))
        lowest = self.full_scale(kind, code)
        voltage = max(output.voltage, lowest if kind == "V" else 0)
        most = next((current for volts, current in self._envelope.items() if voltage <= volts), -1)
        if not compliance or abs(compliance if kind == "V" else level) > most:
            raise FlexError(120)
        return output

    def describe(self) -> str:
        """Its reply to `*LRN?`."""
        output = self.output
        if output is None:
            return f"CL{self.slot}"
        level = number(output.level)
        limit = number(output.compliance)
        codes = (self._code(output.kind, output.level), self._code(other(output.kind), output.compliance))
        return f"D{output.kind}{self.slot},{codes[0]},{level},{limit},0,{codes[1]}"

    def read(self, ranges: dict[str, float], nplc: float) -> dict[str, tuple[str, float]]:
        """The status letter and the value of each quantity in `ranges`. A negative code is a fixed range."""
        self.connected()
        reading = self.hardware.measure(nplc)
        status = "C" if reading.in_compliance else "N"
        values = {"V": reading.voltage, "I": reading.current}
        found = {}
        for kind, code in ranges.items():
            scale = self.full_scale(kind, code)
            if code >= 0:
                scale = max(self._ranges[kind].values())
            found[kind] = ("V", OVERFLOW) if abs(values[kind]) > 1.15 * scale else (status, values[kind])
        return found

    def _code(self, kind: str, value: float) -> int:
        return next(code for code, scale in self._ranges[kind].items() if abs(value) <= scale * (1 + 1e-9))


def require(holds: object) -> None:
    if not holds:
        raise FlexError(120)


def other(kind: str) -> str:
    return "I" if kind == "V" else "V"


def number(value: float, digits: int = 6) -> str:
    """The exponent is a multiple of three, so the point moves."""
    if value == OVERFLOW:
        return f"+{199.999:.{digits - 3}f}E+99"
    mantissa, exponent = f"{value if abs(value) > 1e-90 else 0.0:+.{digits - 1}E}".split("E")
    shift = int(exponent) % 3
    figures = mantissa.replace(".", "")
    return f"{figures[: 2 + shift]}.{figures[2 + shift :]}E{int(exponent) - shift:+03d}"

"""The Agilent E8257D signal generator: the LO of a noise receiver, or the drive of a power bench."""

from contextlib import suppress
from typing import ClassVar

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.lo import Mixer
from labauto.errors import InstrumentError, LimitError
from labauto.units import show

from .left_overs import LeftOvers, Usual

_SCPI = Dialect("E8257D", identity=r"(Agilent|Keysight)[^,]*,\s*E8257D")
_RANGES = {"513": 13e9, "520": 20e9, "521": 20e9, "532": 31.8e9, "540": 40e9, "550": 50e9, "567": 70e9}
_LEFT_OVERS = (  # with any of these, FREQ and POW are not what leaves the connector, and a read-back does not show it
    Usual("a power offset", "POW:OFFS"),
    Usual("a power reference", "POW:REF:STAT"),
    Usual("a power sweep", "POW:MODE", "FIX"),
    Usual("another unit of power", "UNIT:POW", "DBM"),
    Usual("its levelling off", "POW:ALC", 1),
    Usual("external levelling", "POW:ALC:SOUR", "INT"),
    Usual("a frequency multiplier", "FREQ:MULT", 1),
    Usual("a frequency offset", "FREQ:OFFS:STAT"),
    Usual("a frequency reference", "FREQ:REF:STAT"),
    Usual("a flatness correction", "CORR", remedy="the limit on its level would not hold, so switch that off"),
)
_UNLEVELLED = 2
_SETTLING = 0.05


class Carrier:
    Options: ClassVar[type[Connection]] = Connection
    models = ("E8257D",)
    _remedy = "keep within its range"

    def __init__(self, options: Connection, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._clock = laboratory.clock
        self._left_overs = LeftOvers(self._link, _LEFT_OVERS)
        self.identity = self._link.identity
        fitted = self._link.query("DIAG:CPU:INFO:OPT:DET?")
        self._lowest = 10e6 if "521" in fitted else 100e3
        tops = [top for option, top in _RANGES.items() if option in fitted]
        self._highest = max(tops) if tops else self._link.query_number("FREQ? MAX")
        self.lowest_level = -110.0 if "1E1" in fitted else -20.0  # that option is the attenuator

    def set_carrier(self, frequency: float, level: float) -> None:
        commands = self._carrier(frequency, level)
        self._left_overs.clear_once()
        self._link.send(*commands, "OUTP:MOD OFF")

    def read_carrier(self) -> tuple[float, float]:
        return self._link.query_number("FREQ?"), self._link.query_number("POW?")

    def switch_rf(self, on: bool) -> None:
        self._link.send(f"OUTP {'ON' if on else 'OFF'}")

    def is_rf_on(self) -> bool:
        return bool(self._link.query_number("OUTP?"))

    def is_levelled(self) -> bool:
        self._clock.sleep(_SETTLING)
        return not int(self._link.query_number("STAT:QUES:POW:COND?")) & _UNLEVELLED

    def _carrier(self, frequency: float, level: float) -> tuple[str, ...]:
        if not self._lowest <= frequency <= self._highest:
            raise LimitError(
                f"{show(frequency, 'Hz')} is beyond the {show(self._lowest, 'Hz')} to {show(self._highest, 'Hz')} "
                f"of {self._link}; {self._remedy}"
            )
        return "FREQ:MODE CW", f"FREQ {frequency:.3f}", f"POW {level:.2f}DBM"


class E8257D(Carrier):
    roles = ("lo", "rf_drive", "rf_drive_2")
    parts: ClassVar = {"rf_drive": Carrier, "rf_drive_2": Carrier}
    _remedy = "correct `lo` or `multiplier` under [lo.mixer]"

    class Options(Connection):
        mixer: Mixer
        """The mixer that the generator pumps."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(options, laboratory)
        self.mixer = options.mixer

    def generate(self, frequency: float) -> None:
        link = self._link
        power = self.mixer.power
        commands = self._carrier(frequency, power)
        self._left_overs.clear_once()
        link.send("OUTP OFF", *commands)
        found = self.read_carrier()
        if abs(found[0] - frequency) > 1 or abs(found[1] - power) > 0.02:
            raise InstrumentError(
                f"{link} is at {show(found[0], 'Hz')} and {found[1]:g} dBm, and not {show(frequency, 'Hz')} and "
                f"{power:g} dBm, so it stays off; keep within its range"
            )
        link.send("OUTP:MOD OFF", "OUTP ON")
        if not self.is_levelled() or not self.is_rf_on():
            self.switch_off()
            raise InstrumentError(f"{link} cannot hold {power:g} dBm at {show(frequency, 'Hz')}; lower the power")

    def switch_off(self) -> None:
        with suppress(InstrumentError):  # only the read-back counts
            self.switch_rf(False)
        if self.is_rf_on():
            raise InstrumentError(f"{self._link} does not switch its RF off")

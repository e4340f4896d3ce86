"""One channel of an Agilent E4417A power meter. Each reading sets all that it depends on, and uses its own window."""

from math import nan
from typing import Literal

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.errors import InstrumentError, LimitError
from labauto.readings import is_overflow

from .left_overs import LeftOvers, Usual

_SCPI = Dialect("E4417A", identity=r"(Agilent|Keysight)[^,]*,\s*E441[67]A")
_LEFT_OVERS = (  # each would count a part of the chain twice, or scale the reading
    Usual("a window's offset", "CALC{n}:GAIN:STAT"),
    Usual("a relative reading", "CALC{n}:REL:STAT"),
    Usual("a duty cycle", "SENS{n}:CORR:DCYC:STAT"),
    Usual("a table of offsets", "SENS{n}:CORR:CSET2:STAT"),
)
_ZEROING = 10.0  # seconds
_LONGEST_READING = 30.0  # near its noise it averages for long
_QUESTIONABLE = -231
_MOST_ERRORS = 30


class E4417A:
    roles = ("output_sensor", "reflection_sensor")
    models = ("E4416A", "E4417A")

    class Options(Connection):
        channel: Literal["A", "B"] = "A"
        """The meter's channel that the sensor is on."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._n = "AB".index(options.channel) + 1
        self._name = f"channel {options.channel} of {self._link}"
        self._left_overs = LeftOvers(self._link, _LEFT_OVERS, n=self._n)
        self.identity = self._link.identity

    @staticmethod
    def channels_of(model: str) -> tuple[str, ...]:
        return ("A",) if model == "E4416A" else ("A", "B")

    def zero(self) -> None:
        self._link.send(f"CAL{self._n}:ZERO:AUTO ONCE")
        self._link.query_numbers("*OPC?", 1, _ZEROING)
        if self._is_questionable():
            raise InstrumentError(f"{self._name} cannot be zeroed; see that no RF reaches its sensor")

    def read_power(self, frequency: float) -> float:
        n = self._n
        link = self._link
        if not 1e3 <= frequency < 1e12:
            raise LimitError(f"{self._name} takes frequencies from 1 kHz to 999 GHz; ask for that")
        link.send(
            f"CONF{n} DEF,DEF,(@{n})",  # a window may have been left showing the other channel, or a ratio
            f"INIT{n}:CONT OFF;:UNIT{n}:POW W",
            f"SENS{n}:CORR:GAIN2:STAT OFF;:SENS{n}:FREQ {frequency:.0f}",  # an offset would count a chain twice
        )
        self._left_overs.clear_once()
        [power] = link.query_numbers(f"READ{n}?", 1, _LONGEST_READING)
        return nan if self._is_questionable() or is_overflow(power) else power

    def _is_questionable(self) -> bool:
        """An overload, or a zero that failed, shows only in the error queue."""
        found = False
        for _ in range(_MOST_ERRORS):
            entry = self._link.query_match(_SCPI.status_query, _SCPI.status_reply)
            code = int(entry["code"])
            if not code:
                break
            if code != _QUESTIONABLE:
                raise InstrumentError(f"{self._link} reports error {code} ({entry['text']})")
            found = True
        return found

"""The Agilent E8257D signal generator, as the LO of a noise receiver."""

from contextlib import suppress

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.lo import Mixer
from labauto.errors import InstrumentError, LimitError
from labauto.units import show

_SCPI = Dialect("E8257D", identity=r"(Agilent|Keysight)[^,]*,\s*E8257D")
_RANGES = {"520": 20e9, "521": 20e9, "532": 31.8e9, "540": 40e9, "550": 50e9, "567": 70e9}
_UNLEVELLED = 2
_SETTLING = 0.05


class E8257D:
    roles = ("lo",)

    class Options(Connection):
        mixer: Mixer

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link, self._clock = laboratory.link(options, _SCPI), laboratory.clock
        self.identity, self.mixer = self._link.identity, options.mixer
        fitted = self._link.query("DIAG:CPU:INFO:OPT:DET?")
        self._lowest = 10e6 if "521" in fitted else 100e3
        self._highest = max((top for option, top in _RANGES.items() if option in fitted), default=20e9)

    def generate(self, frequency: float) -> None:
        link, power = self._link, self.mixer.power
        if not self._lowest <= frequency <= self._highest:
            raise LimitError(
                f"{show(frequency, 'Hz')} is beyond the {show(self._lowest, 'Hz')} to {show(self._highest, 'Hz')} "
                f"of {link}; correct `lo` or `multiplier` under [lo.mixer]"
            )
        link.send("OUTP OFF", "FREQ:MODE CW", f"FREQ {frequency:.3f}", f"POW {power:.2f}DBM")
        found = link.query_number("FREQ?"), link.query_number("POW?")
        if abs(found[0] - frequency) > 1 or abs(found[1] - power) > 0.02:
            raise InstrumentError(
                f"{link} is at {show(found[0], 'Hz')} and {found[1]:g} dBm, and not {show(frequency, 'Hz')} and "
                f"{power:g} dBm, so it stays off; keep within its range"
            )
        link.send("OUTP:MOD OFF", "OUTP ON")
        self._clock.sleep(_SETTLING)
        if int(link.query_number("STAT:QUES:POW:COND?")) & _UNLEVELLED or not self.is_rf_on():
            self.switch_off()
            raise InstrumentError(f"{link} cannot hold {power:g} dBm at {show(frequency, 'Hz')}; lower the power")

    def switch_off(self) -> None:
        with suppress(InstrumentError):  # only the read-back counts
            self._link.send("OUTP OFF")
        if self.is_rf_on():
            raise InstrumentError(f"{self._link} does not switch its RF off")

    def is_rf_on(self) -> bool:
        return bool(self._link.query_number("OUTP?"))

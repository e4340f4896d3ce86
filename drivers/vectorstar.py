"""Anritsu VectorStar MS464xA and MS464xB, also as the heart of an ME7838 broadband system."""

from contextlib import ExitStack

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Dialect
from labauto.circuits.twoport import Complex, Real
from labauto.errors import InstrumentError, LimitError

from .numbered_vna import NumberedVna
from .vna_channel import Commands, VnaOptions, fixture
from .vna_sweep import SweepPlan

_SCPI = Dialect(
    "VectorStar",
    identity=r"ANRITSU,\s*MS464\d",
    status_reply=f"No Error|{Dialect.status_reply}",
    opening=("LANG NATIVE", "SYST:ERR:CLE"),  # how its errors read is not known, so none may be left to read
)
_GREETING = "100 Connection accepted"
_SWITCH_TERMS = {"S21": "USR,A2,B2,PORT1", "S12": "USR,A1,B1,PORT2"}  # by the trace that each borrows
_MODULES_FROM = 54e9  # above this an ME7838 has its millimetre-wave modules, with a power of their own
_COMMANDS = Commands(
    binary=("FORM:DATA REAL", "FORM:BORD SWAP", "FDH1"),
    text="FORM:DATA ASC",
    hold=("SENS:HOLD:FUNC HOLD", "TRIG:SOUR AUTO"),  # without a number, it holds every channel
    frequencies="SENS{c}:FREQ:DATA?",
    data="CALC{c}:DATA:SDAT?",
    correction="SENS{c}:CORR:STAT",
    bandwidth="SENS{c}:BWID",
    read_term="SENS{c}:CORR:COEF? {term}",
    write_term="SENS{c}:CORR:COEF {term},{data}",
    terms=("ED1", "EP1S", "ET11", "ET21", "EP2L", "EX21", "ED2", "EP2S", "ET22", "ET12", "EP1L", "EX12"),
    before_terms=("SENS{c}:CORR:COEF:PORT12:FULL2",),
    fixtures=(
        fixture("a reference plane extension at port 1", "CALC{c}:REF:EXT:PORT1:TIM"),
        fixture("a reference plane extension at port 2", "CALC{c}:REF:EXT:PORT2:TIM"),
        fixture("an embedded network", "CALC{c}:FSIM:NETW"),
    ),
)


class VectorStar(NumberedVna):
    models = ("MS464x",)
    _spans = (("power", -30, 30, " dBm"), ("if_bandwidth", 1, 1e6, " Hz"))
    _most_traces = 16
    _calc = "CALC{c}"
    _sense = "SENS{c}"
    _trigger = "TRIG:SING"
    _sweep_time = "SENS{c}:SWE:TIM?"

    class Options(VnaOptions):
        channel: int = Field(default=1, ge=1, le=16)
        """The channel that holds the calibration."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _SCPI), _COMMANDS, options, options.channel)
        self.identity = self.identity.removeprefix(_GREETING).strip()

    def switch_rf(self, on: bool) -> None:
        """It has no switch but for the time in which it holds."""
        if on:
            self._refuse_stronger_channels()
        self._send(f"SYST:HOLD:RF {int(on)}", "SENS:HOLD:FUNC HOLD")

    def is_rf_on(self) -> bool:
        return bool(self._number("SYST:HOLD:RF?")) or self._word("SENS{c}:HOLD:FUNC?") != "HOLD"

    def start(self) -> None:
        if not self.is_rf_on():
            raise InstrumentError(f"{self._link} has its RF off, and a sweep would put it on; switch it on first")
        super().start()

    def measure_switch_terms(self) -> tuple[Complex, Complex]:
        self.start()
        traces = {f"CALC{{c}}:PAR{self._traces[parameter]}": parameter for parameter in _SWITCH_TERMS}
        terms = []
        with ExitStack() as afterwards:
            for trace, parameter in traces.items():
                afterwards.callback(self._send, f"{trace}:DEF {parameter}")
                self._send(f"{trace}:DEF {_SWITCH_TERMS[parameter]}")
            self._finish()
            for trace in traces:
                self._send(f"{trace}:SEL")
                terms.append(self._query_trace())
        return terms[0], terms[1]

    def _refuse_stronger_channels(self) -> None:
        """A trigger sweeps every channel on its screen, each at its own power."""
        for channel in set(range(1, round(self._number("DISP:COUN?")) + 1)) - {self._channel}:
            levels = [self._number(f"SOUR{channel}:POW:PORT{port}?") for port in (1, 2)]
            power = max(levels + self._read_module_levels(channel))
            if power > self._read_power():
                raise LimitError(
                    f"{self._link} would also sweep its channel {channel}, at {power:g} dBm; lower that, or close it"
                )

    def _plan(self, frequency: Real) -> SweepPlan:
        most = round(self._number("SYST:POIN:MAX?"))  # never set: that reboots it
        if not 2 <= len(frequency) <= most:
            raise LimitError(
                f"{self._link} sweeps 2 to {most} points, and not {len(frequency)}; change `frequency` under [vna]"
            )
        return super()._plan(frequency)

    def _count_points(self) -> int:
        self._read_sweep_type("SENS{c}:SWE:TYP?", "FSEGM")
        return round(sum(self._number(f"{root}:SWE:POIN?") for root in self._segments() or ["SENS{c}"]))

    def _segments(self) -> list[str]:
        """The headers of those that it sweeps. Each has its own power and IF bandwidth."""
        if self._word("SENS{c}:SWE:TYP?") != "FSEGM":
            return []
        count = round(self._number("SENS{c}:FSEGM:COUN?"))
        return [f"SENS{{c}}:FSEGM{n}" for n in range(1, count + 1)]

    def _set_sweep(self, plan: SweepPlan) -> None:
        levels = self._read_levels()
        bandwidth = self._read_bandwidth()
        if plan.kind == "segmented":
            self._send("SENS{c}:SWE:TYP LIN", "SENS{c}:FSEGM:CLE")
            for n, (start, stop, points) in enumerate(plan.segments, 1):
                if self._number("SENS{c}:FSEGM:COUN?") < n:  # clearing may leave one
                    self._send("SENS{c}:FSEGM:ADD")
                root = f"SENS{{c}}:FSEGM{n}"
                self._send(f"{root}:FREQ:FSTA {start!r}", f"{root}:FREQ:FSTO {stop!r}", f"{root}:SWE:POIN {points}")
                self._send(*(f"{root}:POW:PORT{port} {level!r}" for port, level in levels.items()))
            self._send("SENS{c}:SWE:TYP FSEGM")
        else:
            start, stop, points = plan.segments[0]
            self._send(
                *(f"SOUR{{c}}:POW:PORT{port} {level!r}" for port, level in levels.items()),
                f"SENS{{c}}:SWE:TYP {plan.word}",
                f"SENS{{c}}:FREQ:STAR {start!r}",
                f"SENS{{c}}:FREQ:STOP {stop!r}",
                f"SENS{{c}}:SWE:POIN {points}",
            )
        self._set_bandwidth(bandwidth)

    def _read_levels(self) -> dict[int, float]:
        roots = self._segments() or ["SOUR{c}"]
        return {port: max(self._number(f"{root}:POW:PORT{port}?") for root in roots) for port in (1, 2)}

    def _read_power(self) -> float:
        return max([*self._read_levels().values(), *self._swept_module_levels()])

    def _set_power(self, power: float) -> None:
        self._send(*(f"{root}:POW:PORT{port} {power!r}" for root in ("SOUR{c}", *self._segments()) for port in (1, 2)))
        if self._swept_module_levels():
            self._send(*(f"SOUR{{c}}:MODBB:POW:PORT{port} {power!r}" for port in (1, 2)))

    def _read_module_levels(self, channel: int) -> list[float]:
        """There are none if it does not know the command."""
        first = self._number_if_known(f"SOUR{channel}:MODBB:POW:PORT1?")
        if first is None:
            return []
        return [first, self._number(f"SOUR{channel}:MODBB:POW:PORT2?")]

    def _swept_module_levels(self) -> list[float]:
        if self._top_frequency <= _MODULES_FROM:
            return []
        levels = self._read_module_levels(self._channel)
        if levels and self._has_segments:
            raise LimitError(
                f"{self._link} sweeps segments above 54 GHz, where no command is known for their power, so the RF "
                "limit would not hold; use a linear or log sweep"
            )
        return levels

    def _read_bandwidth(self) -> float:
        return min(self._number(f"{root}:BWID?") for root in self._segments() or ["SENS{c}"])

    def _set_bandwidth(self, bandwidth: float) -> None:
        self._send(*(f"{root}:BWID {bandwidth!r}" for root in ("SENS{c}", *self._segments())))

    def _set_averages(self, averages: int) -> None:
        self._send("SENS{c}:AVER:TYP SWE")
        super()._set_averages(averages)

    def _averages_by_point(self) -> bool:
        return self._word("SENS{c}:AVER:TYP?").startswith("POIN")

    def _wrap(self, numbers: str) -> str:
        return f"#9{len(numbers):09d}{numbers}"  # text has a block header too

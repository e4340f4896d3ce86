"""Agilent and Keysight PNAs, from the E8364A on. Only the old command forms, which all of them have, are used."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.circuits.twoport import Complex
from labauto.errors import InstrumentError

from .scpi_vna import PARAMETERS, Commands, ScpiVna
from .vna_sweep import SweepPlan

_SCPI = Dialect("PNA", identity=r"(Agilent|Keysight)[^,]*,\s*(E83[56]\d|E880\d|N338\d|N52\d\d)")
_SWITCH_TERMS = {"forward": "R2B,1", "reverse": "R1A,2"}  # two receivers, and the port that drives


class Pna(ScpiVna):
    _commands = Commands(
        binary=("FORM REAL,64", "FORM:BORD SWAP"),
        text="FORM ASC,0",
        hold=("SENS{c}:SWE:MODE HOLD", "TRIG:SOUR IMM"),
        frequencies="SENS{c}:X?",
        data="CALC{c}:DATA? SDATA",
        correction="SENS{c}:CORR",
        bandwidth="SENS{c}:BWID",
        read_term="CALC{c}:DATA? {term}",
        write_term="CALC{c}:DATA {term},{data}",
        terms=tuple(f"SCORR{n}" for n in (1, 2, 3, 6, 5, 4, 7, 8, 9, 12, 11, 10)),  # its fourth is the isolation
    )

    class Options(Connection):
        channel: int = Field(default=1, ge=1, le=200)

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        super().__init__(laboratory.link(options, _SCPI), options.channel)
        self._clock, self._sweeping = laboratory.clock, False
        self._started = self._duration = 0.0

    def switch_rf(self, on: bool) -> None:
        """The switch is for all channels, and another that is sweeping would bring its own power."""
        if on:
            with suppress(InstrumentError):  # the earliest firmware may lack it
                self._send("SYST:CHAN:HOLD")
        self._send(f"OUTP {'ON' if on else 'OFF'}")

    def is_rf_on(self) -> bool:
        return bool(self._number("OUTP?"))

    def start(self) -> None:
        """One trigger is one sweep and not one average, so a whole group of sweeps is started."""
        averages = self._known_state().averages
        group = f"SENS{{c}}:SWE:GRO:COUN {averages}"
        ready, self._sweeping = self._link.knows(group) and not self._sweeping, True
        if not ready:
            self._send(*self._commands.hold)  # ends a sweep that was cut short, whose *OPC would pass for ours
            self._duration = 2 * averages * self._number("SENS{c}:SWE:TIME?")  # forward and reverse
        self._number("*ESR?")
        self._send("SENS{c}:AVER:CLE", *([] if ready else [group]), "SENS{c}:SWE:MODE GRO;*OPC")
        self._started = self._clock.now()
        if not ready:
            self._link.remember(group, lambda: self._number("SENS{c}:SWE:GRO:COUN?") == averages)

    def measure_switch_terms(self) -> tuple[Complex, Complex]:
        with ExitStack() as afterwards:
            for direction, ratio in _SWITCH_TERMS.items():
                self._define({direction: ratio})
                afterwards.callback(self._send, f"CALC{{c}}:PAR:DEL {self._name(direction)}")
            self.start()
            self._finish()
            return self._read("forward"), self._read("reverse")

    def _finish(self) -> None:
        self._link.wait_for_opc(self._duration, "its sweep", since=self._started)
        self._sweeping = False

    def _count_points(self) -> int:
        if (kind := self._word("SENS{c}:SWE:TYPE?")) not in ("LIN", "LOG", "SEGM"):
            raise InstrumentError(f"{self._link} is set to a {kind} sweep; set it to sweep frequency, and calibrate it")
        return round(sum(self._number(f"{root}:SWE:POIN?") for root in self._segments() or ["SENS{c}"]))

    def _segments(self) -> list[str]:
        """The headers of those that it sweeps."""
        count = round(self._number("SENS{c}:SEGM:COUN?")) if self._word("SENS{c}:SWE:TYPE?") == "SEGM" else 0
        return [root for n in range(1, count + 1) if self._number((root := f"SENS{{c}}:SEGM{n}") + "?")]

    def _set_sweep(self, plan: SweepPlan) -> None:
        def span(root: str, start: float, stop: float, points: int) -> tuple[str, ...]:
            return f"{root}:FREQ:STAR {start!r};STOP {stop!r}", f"{root}:SWE:POIN {points}"

        if plan.kind != "segmented":
            self._send(f"SENS{{c}}:SWE:TYPE {plan.kind[:3].upper()}", *span("SENS{c}", *plan.segments[0]))
            return
        self._send("SENS{c}:SEGM:DEL:ALL", "SENS{c}:SEGM:POW:CONT OFF")
        for n, segment in enumerate(plan.segments, 1):
            root = f"SENS{{c}}:SEGM{n}"
            self._send(f"{root}:ADD", *span(root, *segment), f"{root} ON")
        self._send("SENS{c}:SWE:TYPE SEGM")  # last: with no segment on, it falls back to linear

    def _read_power(self) -> float:
        segments = self._segments()
        roots = segments if segments and self._number("SENS{c}:SEGM:POW:CONT?") else ["SOUR{c}"]
        return max(self._number(f"{root}:POW{port}?") for root in roots for port in (1, 2))

    def _set_power(self, power: float) -> None:
        self._send(*(f"SOUR{{c}}:POW{port} {power!r}" for port in (1, 2)))
        if self._segments():
            self._send("SENS{c}:SEGM:POW:CONT OFF")

    @contextmanager
    def _receiving_terms(self) -> Iterator[None]:
        self._send("SENS{c}:CORR:COLL:METH SPARSOLT")
        yield
        self._send("SENS{c}:CORR:COLL:APPL")

    def _define_measurements(self) -> None:
        self._define({parameter: parameter for parameter in PARAMETERS})

    def _define(self, ratios: dict[str, str]) -> None:
        """Ours go beside the user's measurements, on the channel that holds the calibration."""
        catalogue = self._word("CALC{c}:PAR:CAT?").split(",")
        for parameter, ratio in ratios.items():
            if self._name(parameter).strip("'").upper() not in catalogue:
                self._send(f"CALC{{c}}:PAR:DEF {self._name(parameter)},{ratio}")

    def _select(self, parameter: str) -> None:
        self._send(f"CALC{{c}}:PAR:SEL {self._name(parameter)}")

    def _name(self, parameter: str) -> str:
        return f"'labauto{self._channel}_{parameter}'"

"""Agilent and Keysight PNAs, from the E8364A on. Only the old command forms, which all of them have, are used."""

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.vna import VnaSetup, VnaState
from labauto.circuits.twoport import matrix
from labauto.errors import InstrumentError
from labauto.readings import Flag, Trace

_SCPI = Dialect("PNA", identity=r"(Agilent|Keysight)[^,]*,\s*(E83[56]\d|E880\d|N338\d|N52\d\d)")
_PARAMETERS = ("S11", "S12", "S21", "S22")
_OPERATION_COMPLETE = 1


class Pna:
    roles = ("vna",)

    class Options(Connection):
        channel: int = Field(default=1, ge=1, le=200)

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = laboratory.link(options, _SCPI)
        self._sense, self._source, self._calc = (f"{root}{options.channel}" for root in ("SENS", "SOUR", "CALC"))
        self._names = {parameter: f"labauto{options.channel}_{parameter}" for parameter in _PARAMETERS}
        self._state: VnaState | None = None
        self._duration = 0.0
        self.identity = self._link.identity

    def read_state(self) -> VnaState:
        link, sense = self._link, self._sense
        if (kind := link.query(f"{sense}:SWE:TYPE?")) in ("POW", "CW"):  # a power sweep would escape the RF limit
            raise InstrumentError(f"{link} is set to a {kind} sweep; set it to sweep frequency, and calibrate it")
        self._define_measurements()
        link.send("FORM REAL,64", "FORM:BORD NORM")  # 32 bits would round the frequencies
        frequency = link.query_block(f"{sense}:X?", ">f8", round(link.query_number(f"{sense}:SWE:POIN?")))
        self._state = VnaState(
            frequency.astype(float),
            power=max(link.query_number(f"{self._source}:POW{port}?") for port in (1, 2)),
            if_bandwidth=link.query_number(f"{sense}:BWID?"),
            averages=round(link.query_number(f"{sense}:AVER:COUN?")) if link.query_number(f"{sense}:AVER?") else 1,
            corrected=all(self._select(parameter) for parameter in _PARAMETERS),
        )
        self._duration = 2 * self._state.averages * link.query_number(f"{sense}:SWE:TIME?")  # forward and reverse
        return self._state

    def configure(self, setup: VnaSetup) -> None:
        sense, commands = self._sense, [f"{self._sense}:SWE:MODE HOLD", "TRIG:SOUR IMM"]
        if setup.frequency:
            start, stop, points = setup.frequency[0], setup.frequency[-1], len(setup.frequency)
            commands += [
                f"{sense}:SWE:TYPE LIN",
                f"{sense}:FREQ:STAR {start!r};STOP {stop!r}",
                f"{sense}:SWE:POIN {points}",
            ]
        if setup.power is not None:
            commands += [f"{self._source}:POW{port} {setup.power!r}" for port in (1, 2)]
        if setup.if_bandwidth:
            commands += [f"{sense}:BWID {setup.if_bandwidth!r}"]
        if setup.averages:
            commands += [f"{sense}:AVER:COUN {setup.averages}", f"{sense}:AVER {'ON' if setup.averages > 1 else 'OFF'}"]
        self._link.send(*commands)

    def switch_rf(self, on: bool) -> None:
        self._link.send(f"OUTP {'ON' if on else 'OFF'}")

    def is_rf_on(self) -> bool:
        return bool(self._link.query_number("OUTP?"))

    def start(self) -> None:
        """One trigger is one sweep and not one average, so a whole group of sweeps is started."""
        sense, state = self._sense, self._state or self.read_state()
        self._link.send(f"{sense}:SWE:MODE HOLD")  # ends a sweep that was cut short, whose *OPC would pass for ours
        self._link.query_number("*ESR?")
        self._link.send(f"{sense}:AVER:CLE", f"{sense}:SWE:GRO:COUN {state.averages}", f"{sense}:SWE:MODE GRO;*OPC")

    def fetch(self) -> Trace:
        """Each parameter is read by name: the column order of the SNP query is not documented."""
        link, state = self._link, self._state or self.read_state()
        link.wait_until(
            lambda: bool(int(link.query_number("*ESR?")) & _OPERATION_COMPLETE), self._duration, "its sweep"
        )
        frequency = link.query_block(f"{self._sense}:X?", ">f8", len(state.frequency)).astype(float)
        corrected, s = [], []
        for parameter in _PARAMETERS:
            corrected.append(self._select(parameter))
            s.append(link.query_block(f"{self._calc}:DATA? SDATA", ">c16", len(frequency)))
        return Trace(frequency, matrix(*s), frozenset() if all(corrected) else frozenset({Flag.UNCORRECTED}))

    def _define_measurements(self) -> None:
        """Ours go beside the user's measurements, on the channel that holds the calibration."""
        catalogue = self._link.query(f"{self._calc}:PAR:CAT?").strip('"').split(",")
        for parameter, name in self._names.items():
            if name not in catalogue:
                self._link.send(f"{self._calc}:PAR:DEF '{name}',{parameter}")

    def _select(self, parameter: str) -> bool:
        """Select a measurement, and say whether it is corrected: a one-port calibration covers only one of them."""
        self._link.send(f"{self._calc}:PAR:SEL '{self._names[parameter]}'")
        return bool(self._link.query_number(f"{self._sense}:CORR?"))

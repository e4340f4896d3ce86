"""The twin of a PSA, or of an X-series signal analyser.

It starts as it was left: sweeping, and averaging in dB, which reads noise 2.51 dB low.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.constants import Boltzmann

from labauto.circuits.noise import T0
from labauto.circuits.twoport import Real

from ..hardware.noise import noise_bench
from ..powered_wafer import power_bench
from ..scpi import Choice, Number, Parameter, ScpiError, ScpiTwin, Switch, block
from ..twin import LeftOver
from ..wafer import Wafer

_RANGES = {"E4440A": 26.5e9, "E4443A": 6.7e9, "E4445A": 13.2e9, "E4447A": 42.98e9, "E4446A": 44e9, "E4448A": 50e9}
_X_RANGES = {"N9020A": 26.5e9, "N9010A": 26.5e9, "N9030A": 26.5e9, "N9030B": 26.5e9, "N9040B": 50e9}
_DC_ONLY = ("E4446A", "E4447A", "E4448A", "N9040B")
_STEPS = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
_FINE_BANDWIDTHS = np.outer(10.0 ** np.arange(7), _STEPS).ravel() / 10
_BANDWIDTHS = [*_FINE_BANDWIDTHS[_FINE_BANDWIDTHS <= 3e6], 4e6, 5e6, 6e6, 8e6]
_UNDER_READING = {"RMS": 1.0, "LOG": 10**-0.251, "SCAL": 10**-0.105}
_PREAMPLIFIER_TOP = 3e9
_AC_CORNER = 10e6
_AMPLIFIER_TOP = 30e6
_ALIGNMENT = 600.0  # seconds between two, if it is left to itself
_RETUNING = 0.01
_FORMATS = {"ASC": "", "REAL,32": "f4", "REAL,64": "f8", "INT,32": "i4"}
_SETTINGS: dict[str, tuple[str, Parameter, Any]] = {
    "mode": ("INSTrument[:SELect]", Choice("SA", "NFIGURE"), "SA"),
    "trigger": ("TRIGger[:SEQuence]:SOURce", Choice("IMMediate", "EXTernal", "VIDeo"), "IMM"),
    "gate": ("[:SENSe]:SWEep:EGATe[:STATe]", Switch(), False),
    "level_offset": ("DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel:OFFSet", Number(-327, 327, "DB"), 0.0),
    "frequency_offset": ("[:SENSe]:FREQuency:OFFSet", Number(-500e9, 500e9, "HZ"), 0.0),
    "corrections": ("[:SENSe]:CORRection:CSET:ALL[:STATe]", Switch(), False),
    "continuous": ("INITiate:CONTinuous", Switch(), True),
    "bandwidth": ("[:SENSe]:BANDwidth[:RESolution]", Number(1, 8e6, "HZ", clips=True), 3e6),
    "video": ("[:SENSe]:BANDwidth:VIDeo", Number(1, 50e6, "HZ", clips=True), 3e6),
    "scale": ("[:SENSe]:AVERage:TYPE", Choice("RMS", "LOG", "SCALar"), "LOG"),
    "averaging": ("[:SENSe]:AVERage[:STATe]", Switch(), False),
    "count": ("[:SENSe]:AVERage:COUNt", Number(1, 8192, whole=True), 100),
    "attenuation": ("[:SENSe]:POWer[:RF]:ATTenuation", Number(0, 70, "DB", clips=True), 10.0),
    "auto_attenuation": ("[:SENSe]:POWer[:RF]:ATTenuation:AUTO", Switch(), True),
    "preamplifier": ("[:SENSe]:POWer[:RF]:GAIN[:STATe]", Switch(), False),
    "level": ("DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel", Number(-170, 30, "DBM", clips=True), 0.0),
    "unit": ("UNIT:POWer", Choice("DBM", "W"), "DBM"),
    "time": ("[:SENSe]:SWEep:TIME", Number(1e-6, 6000, "S", clips=True), 0.066),
    "points": ("[:SENSe]:SWEep:POINts", Number(101, 8192, whole=True, clips=True), 601),
    "order": ("FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM"),
    "alignment": ("CALibration:AUTO", Choice("ON", "OFF", "ALERt", "PARTial"), "ON"),
}
_DETECTORS = Choice("NORMal", "AVERage", "POSitive", "SAMPle", "RMS")
_PSA_SETTINGS: dict[str, tuple[str, Parameter, Any]] = {
    "detector": ("[:SENSe]:DETector[:FUNCtion]", _DETECTORS, "NORM"),
    "trace": ("TRACe1:MODE", Choice("WRITe", "MAXHold", "VIEW"), "WRIT"),
    "gain": ("[:SENSe]:CORRection:OFFSet[:MAGNitude]", Number(-81.9, 81.9, "DB"), 0.0),
}
_X_SETTINGS: dict[str, tuple[str, Parameter, Any]] = {
    "detector": ("[:SENSe]:DETector:TRACe1", _DETECTORS, "NORM"),
    "trace": ("TRACe1:TYPE", Choice("WRITe", "AVERage", "MAXHold"), "WRIT"),
    "updating": ("TRACe1:UPDate[:STATe]", Switch(), True),
    "gain": ("[:SENSe]:CORRection:SA[:RF]:GAIN", Number(-120, 120, "DB"), 0.0),
    "impedance": ("[:SENSe]:CORRection:IMPedance", Number(50, 75), 50.0),
    "shape": ("[:SENSe]:BANDwidth:SHAPe", Choice("GAUSsian", "FLATtop"), "GAUS"),
    "width": ("[:SENSe]:BANDwidth:TYPE", Choice("DB3", "DB6", "NOISe"), "DB3"),
    "sweep": ("[:SENSe]:SWEep:TYPE", Choice("SWEep", "FFT"), "SWE"),
    "path": ("[:SENSe]:POWer[:RF]:MW:PATH", Choice("STD", "MPBypass"), "STD"),
    "band": ("[:SENSe]:POWer[:RF]:GAIN:BAND", Choice("LOW", "FULL"), "LOW"),
    "drive": ("SOURce:NOISe[:STATe]", Switch(), False),
}


class PsaTwin(ScpiTwin):
    models = (*_RANGES, *_X_RANGES)
    variants: ClassVar = {"the attenuator of an N9010": ("steps by 2 dB", "steps by 10 dB")}

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.hardware = noise_bench(wafer)
        self._top = (_RANGES | _X_RANGES)[self.model]
        self._is_x = self.model in _X_RANGES
        self._amplifier = next((options.amplifier for options in roles.values() if options.amplifier), None)
        self.coupling = "DC" if self._amplifier or self.model in _DC_ONLY else "AC"
        self.settings: dict[str, Any] = {}
        self.reset()
        for name, (header, kind, _) in self._table().items():
            self.on(header, partial(self._assign, name, kind))
            self.on(f"{header}?", partial(self._show, name, kind))
        if self.model not in _DC_ONLY:
            self.setting("INPut:COUPling", "coupling", Choice("AC", "DC"))
        self.on("FORMat[:TRACe][:DATA]", self._set_format)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", self._abort)
        self.on("TRACe[:DATA]?", self._fetch)
        if self._is_x:
            self._add_x_series_commands()

    def _add_x_series_commands(self) -> None:
        self.on("*OPT?", lambda: '"526,P26"' if self._top < 30e9 else '"550,P50"')
        self.on("INSTrument:CATalog?", lambda: '"SA 1, NFIGURE 219"')
        self.on("CONFigure:CATalog?", lambda: '"SAN, CHP"')
        self.on("CONFigure?", lambda: self.measurement)
        self.on("CONFigure:SANalyzer[:NDEFault]", partial(setattr, self, "measurement", "SAN"))
        self.on("CONFigure:CHPower", partial(setattr, self, "measurement", "CHP"))
        for header, end in (("[:SENSe]:FREQuency:STARt", 0), ("[:SENSe]:FREQuency:STOP", 1)):
            self.on(header, partial(self._set_end, end))
            self.on(f"{header}?", partial(self._tell_end, end))
        self.on("READ:SANalyzer1?", self._read_pairs)
        self.on("FETCh:SANalyzer1?", self._pairs)

    def identity(self) -> str:
        if self._is_x:
            return f"Agilent Technologies,{self.model},SIMULATED,A.13.15"
        return f"Agilent Technologies, {self.model}, SIMULATED, A.11.21"

    def left_overs(self) -> Mapping[str, LeftOver]:
        found: dict[str, LeftOver] = {
            "an external trigger": "TRIG:SOUR EXT",
            "a gate": "SWE:EGAT ON",
            "a reference level offset": "DISP:WIND:TRAC:Y:RLEV:OFFS -6",
            "a frequency offset": "FREQ:OFFS 100e6",
            "averaging": "AVER ON",
            "readings in watts": "UNIT:POW W",
        }
        if self._is_x:
            found |= {
                "a maximum hold": "TRAC1:TYPE MAXH",
                "a frozen trace": "TRAC1:UPD OFF",
                "an external gain": "CORR:SA:GAIN 20",
                "75 ohms": "CORR:IMP 75",
                "a flat-top filter": "BAND:SHAP FLAT",
                "a bandwidth at 6 dB": "BAND:TYPE DB6",
                "an FFT": "SWE:TYPE FFT",
                "a bypassed preselector": "POW:MW:PATH MPB",
                "another measurement": "CONF:CHP",
            }
        else:
            found |= {"a trace in view": "TRAC1:MODE VIEW", "an external gain": "CORR:OFFS 20"}
        return found | {"another mode": "INST:SEL NFIGURE"}

    def obstacles(self) -> Mapping[str, LeftOver]:
        return {"amplitude corrections": "CORR:CSET:ALL ON"}

    def reset(self) -> None:
        self.settings = {name: preset for name, (_, _, preset) in self._table().items()}
        self.measurement = "SAN"
        self._format = "ASC"
        self._trace = np.full(601, 1e-13)
        self._abort()

    def knows(self, header: str) -> bool:
        """The commands of swept analysis are unknown in another mode or measurement."""
        if self.settings["mode"] == "SA" and self.measurement == "SAN":
            return True
        return not header.startswith((":DET", ":TRAC", ":SWE"))

    def _table(self) -> dict[str, tuple[str, Parameter, Any]]:
        return {
            **_SETTINGS,
            **(_X_SETTINGS if self._is_x else _PSA_SETTINGS),
            "centre": ("[:SENSe]:FREQuency:CENTer", Number(3, self._top, "HZ", clips=True), self._top / 2),
            "span": ("[:SENSe]:FREQuency:SPAN", Number(0, self._top, "HZ", clips=True), self._top - 6),
        }

    def _show(self, name: str, kind: Parameter) -> str:
        return kind.show(self.settings[name], self)

    def _assign(self, name: str, kind: Parameter, text: str) -> None:
        settings = self.settings
        value = settings[name] = kind.parse(text)
        if name == "bandwidth":
            settings[name] = min(_BANDWIDTHS, key=lambda each: abs(np.log(each / value)))
        elif name == "attenuation":
            is_coarse = self.model == "N9010A" and self.variant["the attenuator of an N9010"] == "steps by 10 dB"
            step = 10.0 if is_coarse else 2.0
            settings[name] = step * np.ceil(value / step)
            settings["auto_attenuation"] = False
        elif (name, value) == ("alignment", "ALER") and self._is_x:
            settings[name] = "PART"
        elif name == "level" and settings["auto_attenuation"]:
            settings["attenuation"] = max(10.0, 2.0 * np.ceil(value / 2) + 10)
        elif (name, value) == ("detector", "RMS"):
            settings |= {"detector": "AVER", "scale": "RMS"}
        settings["span"] = min(settings["span"], 2 * settings["centre"], 2 * (self._top - settings["centre"]))

    def _ends(self) -> list[float]:
        return [self.settings["centre"] + side * self.settings["span"] / 2 for side in (-1, 1)]

    def _set_end(self, end: int, text: str) -> None:
        ends = self._ends()
        ends[end] = Number(3, self._top, "HZ", clips=True).parse(text)
        self.settings |= {"centre": sum(ends) / 2, "span": abs(ends[1] - ends[0])}

    def _tell_end(self, end: int, limit: str = "") -> str:
        return self.real(Number(3, self._top).parse(limit) if limit else self._ends()[end])

    def _set_format(self, kind: str, bits: str = "") -> None:
        chosen = f"{Choice('ASCii', 'REAL', 'INTeger').parse(kind)},{bits}".rstrip(",")
        if chosen not in _FORMATS:
            raise ScpiError(-224)
        self._format = chosen

    def _initiate(self) -> None:
        """The trace is that of the last sweep until this one ends."""
        if self.busy:
            raise ScpiError(-213)
        self.busy = True
        settings = self.settings
        sweeps = settings["count"] if settings["averaging"] else 1
        operation = self._operation = object()
        if settings["trigger"] != "IMM" or settings["gate"]:
            return  # nothing is wired to its trigger input

        def end() -> None:
            if operation is self._operation:
                trace = self._measure(sweeps * settings["time"])
                if settings["trace"] == "MAXH":
                    self._trace = np.maximum(trace, self._trace.max())
                elif settings["trace"] != "VIEW" and settings.get("updating", True):
                    self._trace = trace
                self.finish()

        self.clock.call_later(sweeps * (self.settings["time"] + _RETUNING), end)

    def _abort(self) -> None:
        self._operation = object()
        self.finish()

    def _measure(self, seconds: float) -> Real:
        """In watts."""
        settings = self.settings
        hardware = self.hardware
        amplifier = self._amplifier
        points = settings["points"]
        bandwidth = settings["bandwidth"]
        span = settings["span"]
        centre = settings["centre"] - settings["frequency_offset"]
        frequency = np.maximum(centre + span * np.linspace(-0.5, 0.5, points if span else 1), 1.0)
        if amplifier and frequency[-1] <= _AMPLIFIER_TOP:
            density = hardware.drain_signal(frequency, amplifier.transimpedance, amplifier.input_resistance)
            tone = np.zeros_like(frequency)
        elif power_bench(self.wafer).feeds("spectrum_analyser"):
            lines, watts = power_bench(self.wafer).received("spectrum_analyser")
            offset = np.maximum(np.abs(frequency[:, None] - lines) - span / points / 2, 0) / bandwidth
            density = np.full_like(frequency, Boltzmann * T0)
            tone = 0.5 ** ((2 * offset) ** 2) @ watts  # a Gaussian filter
        else:
            noise, tone = hardware.received(frequency, hardware.source_on, max(bandwidth, span / points), True)
            density = Boltzmann * noise
        preamplified = settings["preamplifier"] & ((frequency <= _PREAMPLIFIER_TOP) | (settings.get("band") == "FULL"))
        figure = np.where(preamplified, 7, 20 + 10 * frequency / 26.5e9) + settings["attenuation"]
        coupled = 1 / (1 + (self.coupling == "AC") * (_AC_CORNER / frequency) ** 2)
        noise = (coupled * density + Boltzmann * T0 * 10 ** (figure / 10)) * self._noise_bandwidth()
        samples = max(self._noise_bandwidth() * seconds / points, 1.0)
        if settings["detector"] == "AVER":
            noise = noise * _UNDER_READING[settings["scale"]] * self.random.gamma(samples, 1 / samples, points)
        elif settings["detector"] == "SAMP":
            noise = noise * self.random.exponential(size=points)
        else:
            noise = noise * np.maximum(np.log(samples) + self.random.gumbel(size=points), 0.01)
        step = 0.05 * np.sin(self.clock.elapsed // _ALIGNMENT) * (settings["alignment"] in ("ON", "PART"))
        return np.asarray((noise + coupled * tone) * 10 ** ((step + self._offset()) / 10))

    def _noise_bandwidth(self) -> float:
        settings = self.settings
        if not self._is_x:
            return float(1.056 * settings["bandwidth"])
        if settings["shape"] == "FLAT" or settings["width"] == "NOIS":
            return float(settings["bandwidth"])
        return float(settings["bandwidth"] * (1.065 if settings["width"] == "DB3" else 0.753))

    def _offset(self) -> float:
        """The decibels that its settings add to every reading."""
        settings = self.settings
        offset = settings["level_offset"] - settings["gain"] + 3 * settings["corrections"]
        if self._is_x:
            offset += 10 * np.log10(50 / settings["impedance"])
            offset += 3 * (settings["path"] != "STD")  # the image comes in too
        return float(offset)

    def _fetch(self, name: str) -> str | bytes:
        Choice("TRACE1").parse(name)
        return self._array(self._shown())

    def _read_pairs(self) -> str | bytes:
        self._initiate()
        self._wait()
        return self._pairs()

    def _pairs(self) -> str | bytes:
        """Each frequency, and then its reading."""
        shown = self._shown()
        start, stop = self._ends()
        return self._array(np.column_stack([np.linspace(start, stop, len(shown)), shown]).ravel())

    def _shown(self) -> Real:
        watts = self._trace
        if self.settings["continuous"]:
            watts = self._measure(self.settings["time"])
        if self.settings["unit"] == "W" and "INT" not in self._format:
            return watts
        return np.asarray(10 * np.log10(watts / 1e-3))

    def _array(self, values: Real) -> str | bytes:
        kind = _FORMATS[self._format]
        if not kind:
            return ",".join(f"{value:+.8E}" for value in values)
        if kind == "i4":
            values = np.round(1000 * values)
        order = "<" if self.settings["order"] == "SWAP" else ">"
        return block(values.astype(order + kind).tobytes())

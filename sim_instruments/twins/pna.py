"""The twin of a PNA, and of the Streamline, PXI and E5080 analysers that take its commands.

As an E8364A it knows only the old command forms, as that model is assumed to.
"""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from labauto.circuits.twoport import Complex

from ..scpi import Choice, Number, ScpiError, Switch, unquote, with_long_exponent
from ..twin import LeftOver
from ..wafer import Wafer
from .named_vna import NamedVnaTwin
from .vna import FORWARD_SWITCH, REVERSE_SWITCH, S_PARAMETER, Segment
from .vna_arrays import columns

_STREAMLINE_RANGES = {
    "P5004A": (9e3, 20e9),
    "P5004B": (9e3, 20e9),
    "P5002B": (9e3, 9e9),
    "P9374A": (300e3, 20e9),
    "M9804A": (9e3, 20e9),
    "E5080A": (9e3, 9e9),
    "E5080B": (9e3, 20e9),
}
_RANGES = {
    "E8364A": (45e6, 50e9),
    **dict.fromkeys(("E8362B", "E8362C"), (10e6, 20e9)),
    **dict.fromkeys(("E8363B", "E8363C"), (10e6, 40e9)),
    **dict.fromkeys(("N5222A", "N5222B", "N5242A", "N5242B"), (10e6, 26.5e9)),
    **dict.fromkeys(("N5224A", "N5224B", "N5244A", "N5244B"), (10e6, 43.5e9)),
    **dict.fromkeys(("E8364B", "E8364C", "N5225A", "N5225B", "N5245A", "N5245B"), (10e6, 50e9)),
    **dict.fromkeys(("E8361A", "E8361C", "N5227A", "N5227B", "N5247A", "N5247B"), (10e6, 67e9)),
    **_STREAMLINE_RANGES,
}
_BANDWIDTHS = np.append(np.outer(10.0 ** np.arange(4), (1, 1.5, 2, 3, 5, 7)), (10e3, 15e3, 20e3, 30e3, 35e3, 40e3))
_POWER = Number(-90, 10, "DBM", clips=True)
_SWITCH_TERMS = {"R2/B,1": FORWARD_SWITCH, "R1/A,2": REVERSE_SWITCH}
_TERMS = {  # in the order of SCORR1 to SCORR6
    "EDIR": "directivity",
    "ESRM": "source match",
    "ERFT": "reflection tracking",
    "EXTLK": "isolation",
    "ELDM": "load match",
    "ETRT": "transmission tracking",
}
_SCORR = {f"SCORR{n}": f"forward {term}" for n, term in enumerate(_TERMS.values(), 1)}
_SCORR |= {f"SCORR{n}": f"reverse {term}" for n, term in enumerate(_TERMS.values(), 7)}
_OLD_FORMS = r":CALC\w*:(PAR\w*(:DEF\w*|:SEL\w*)?|DATA\??)|:SENS\w*:(X\?|CORR\w*:COLL.*)"
_GAIN_STEP = 1.01  # between the two ranges of a receiver


class PnaTwin(NamedVnaTwin):
    models = tuple(_RANGES)
    ranges = _RANGES
    overheads = (0.0, 0.05)
    variants: ClassVar = {
        **NamedVnaTwin.variants,
        "the columns of an SNP": ("S11 S21 S12 S22", "S11 S12 S21 S22"),  # the second is scikit-rf's
        "the old forms on a Streamline": ("refused", "taken"),
        "fixtures on an E8364A": ("known", "unknown"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        old = self.model == "E8364A"
        self.add_named_commands(Number(1, 16001 if old else 20001, whole=True), _POWER)
        kinds = Choice("LINear", "LOGarithmic", "POWer", "CW", "SEGMent")
        self.setting("SENSe<c>:SWEep:TYPE", "kind", kinds, self.resweep)
        self.on("SENSe<c>:X[:VALues]?", lambda: self.array(self.frequency()))
        for word in ("BANDwidth", "BWIDth"):
            self.setting(f"SENSe<c>:{word}[:RESolution]", "if_bandwidth", Number(1, 40e3, "HZ"), self._round_bandwidth)
        self.setting("SENSe<c>:AVERage:COUNt", "average_count", Number(1, 1024 if old else 65536, whole=True))

        self.on("SENSe<c>:CORRection[:STATe]", self._switch_correction)
        self.on("SENSe<c>:CORRection[:STATe]?", lambda: str(int(bool(self.selected()) and self.corrected)))
        self.on("SENSe<c>:CORRection:COLLect:METHod", self._choose_method)
        self.on("SENSe<c>:CORRection:COLLect:APPLy", self.apply_terms)
        self.add_fixture("SENSe<c>:CORRection:EXTension[:STATe]", Switch())
        self.add_fixture("CALCulate<c>:FSIMulator:STATe", Switch())

        for port in (1, 2):
            self.segment_setting(f"SENSe<c>:SEGMent#:POWer{port}[:LEVel]", f"power{port}", _POWER)
            self.setting(f"SOURce<c>:POWer{port}:MODE", f"port_{port}", Choice("AUTO", "ON", "OFF"))
        for port_number in ("", "1", "2"):  # the ports are coupled
            level = f"SOURce<c>:POWer{port_number}[:LEVel][:IMMediate][:AMPLitude]"
            self.setting(level, "power", _POWER, self.apply_rf)
        self.setting("SOURce<c>:POWer[:LEVel]:SLOPe", "slope", Number(-2, 2), self.apply_rf)
        self.setting("SOURce<c>:POWer[:LEVel]:SLOPe:STATe", "sloped", Switch(), self.apply_rf)
        self.setting("OUTPut[:STATe]", "rf_on", Switch(), self.apply_rf)

        self.on("CALCulate<c>:PARameter[:DEFine]", self._define)
        self.on("CALCulate<c>:PARameter:SELect", self._select)
        self.on("CALCulate<c>:PARameter:SELect?", lambda: f'"{self.selection * (self.selection in self.measurements)}"')
        self.on("CALCulate<c>:PARameter:CATalog?", lambda: self._catalogue(comma=","))
        self.setting("CALCulate<c>:FORMat", "shown_as", Choice("MLINear", "REAL", "IMAGinary"))
        self.on("CALCulate<c>:DATA?", self._data)
        self.on("CALCulate<c>:DATA", self._write_data)

        sources = Choice("IMMediate", "MANual", "EXTernal")
        modes = Choice("HOLD", "CONTinuous", "GROups", *([] if old else ["SINGle"]))
        self.setting("TRIGger[:SEQuence]:SOURce", "source", sources, self._run_free)
        self.setting("SENSe<c>:SWEep:GROups:COUNt", "group", Number(1, 2e6, whole=True))
        self.setting("SENSe<c>:SWEep:MODE", "mode", modes, self._change_mode)
        self.on("SYSTem:CHANnels:HOLD", self._hold_all)
        self.on("INITiate:CONTinuous", self._set_continuous)
        self.on("INITiate<c>[:IMMediate]", self._initiate)
        if not old:
            self._add_later_commands()
        if self.model in _STREAMLINE_RANGES:
            self._add_streamline_commands()

    def _add_later_commands(self) -> None:
        self.on("*OPT?", lambda: '"200"')
        self.on("SYSTem:ACTive:CHANnel?", lambda: self.integer(self.channel))
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: self.integer(2))
        self.on("SYSTem:CAPability:FREQuency:MINimum?", lambda: self.real(self.frequencies.low))
        self.on("SYSTem:CAPability:FREQuency:MAXimum?", lambda: self.real(self.frequencies.high))
        self.setting("SENSe<c>:AVERage:MODE", "average_mode", Choice("POINt", "SWEep"))
        self.on("CALCulate<c>:X[:VALues]?", lambda: self.selected() and self.array(self.frequency()))
        self.on("CALCulate<c>:PARameter[:DEFine]:EXTended", self._define_extended)
        self.on("CALCulate<c>:PARameter:CATalog:EXTended?", lambda: self._catalogue(comma="_"))
        self.on("CALCulate<c>:DATA:SNP:PORTs?", self._snp)
        self.setting("MMEMory:STORe:TRACe:FORMat:SNP", "snp_pairs", Choice("RI", "MA", "DB", "AUTO"))
        self.on("DISPlay:WINDow:CATalog?", lambda: '"{}"'.format(",".join(map(str, sorted(self.shown))) or "EMPTY"))
        self.on("DISPlay:WINDow:TRACe#:FEED", self._feed)

    def _add_streamline_commands(self) -> None:
        """These go by the number of a measurement, which is neither its place in the list nor that of its trace."""
        self.on("SYSTem:MEASure:CATalog?", lambda _="": '"{}"'.format(",".join(map(str, self._numbers))))
        self.on("SYSTem:MEASure#:NAME?", lambda number: f'"{self._numbered(number)}"')
        self.on("CALCulate<c>:PARameter:MNUMber[:SELect]", self._select_number)
        self.on("CALCulate<c>:PARameter:MNUMber[:SELect]?", self._selected_number)
        self.on("CALCulate<c>:MEASure#:X[:VALues]?", lambda n: self._numbered(n) and self.array(self.frequency()))
        self.on("CALCulate<c>:MEASure#:DATA:SDATa?", lambda n: self._trace(self.measurements[self._numbered(n)]))
        self.on("SENSe<c>:CORRection:CSET:STIMulus?", lambda: self.array(self.calibrated_frequencies()))
        self.on("SENSe<c>:CORRection:CSET:DATA?", self._read_set)
        self.on("SENSe<c>:CORRection:CSET:DATA", self._write_set)
        self.on("SENSe<c>:CORRection:CSET:CREate", self.expect_terms)
        self.on("SENSe<c>:CORRection:CSET:SAVE", self.apply_terms)
        if not self.model.startswith("P937"):
            self.setting("SYSTem:FCORrection:CHANnel<c>:RFRange[:STATe]", "ranging", Switch())

    def identity(self) -> str:
        if self.model in _STREAMLINE_RANGES:
            return f"Keysight Technologies,{self.model},SIMULATED,A.19.30.21"
        return f"Agilent Technologies,{self.model},SIMULATED,A.06.04.32"

    def left_overs(self) -> Mapping[str, LeftOver]:
        c = self.channel
        return {
            "big-endian numbers of 32 bits": "FORM REAL,32;:FORM:BORD NORM",
            "an external trigger": "TRIG:SOUR EXT",
            "a long group of sweeps": f"SENS{c}:SWE:GRO:COUN 5000;:SENS{c}:SWE:MODE GRO",
            "averaging": f"SENS{c}:AVER:COUN 8;STAT ON",
            "a slow sweep": f"SENS{c}:SWE:TIME 20",
            "a log sweep": f"SENS{c}:SWE:TYPE LOG",
            "segments with their own power": self.own_segments(),
            "a power slope": f"SOUR{c}:POW:SLOP 0.5;SLOP:STAT ON",
            "a port without power": f"SOUR{c}:POW2:MODE OFF",
            "another channel": partial(self.add_channel, c + 1, 5.0),
        }

    def obstacles(self) -> Mapping[str, LeftOver]:
        c = self.channel
        return {
            "a POW sweep": f"SENS{c}:SWE:TYPE POW",
            "a port extension": f"SENS{c}:CORR:EXT ON",
            "a fixture": f"CALC{c}:FSIM:STAT ON",
        }

    def real(self, value: float) -> str:
        return with_long_exponent(super().real(value))

    def reset(self) -> None:
        super().reset()
        self.if_bandwidth = 35e3
        self.sloped = False
        self.port_1 = self.port_2 = "AUTO"
        self.ranging = self.model in _STREAMLINE_RANGES and not self.model.startswith("P937")
        self.measurements = {"CH1_S11_1": "S11"}
        self._numbers = {1: "CH1_S11_1"}
        self.shown = {1: "CH1_S11_1"}
        self.source = "IMM"
        self.mode = "CONT"
        self.group = 1
        self.snp_pairs = "AUTO"
        self.shown_as = "MLIN"
        self.apply_rf()

    def knows(self, header: str) -> bool:
        if self.model == "E8364A" and self.variant["fixtures on an E8364A"] == "unknown":
            return ":FSIM" not in header
        if self.model in _STREAMLINE_RANGES and self.variant["the old forms on a Streamline"] == "refused":
            return not re.fullmatch(_OLD_FORMS, header)
        return True

    def rf_power(self) -> float | None:
        if not self.rf_on:
            return None
        rise = self.slope * self.stop / 1e9 if self.sloped else 0.0
        return max([self.own_power() + rise, *self.other_channels.values()])

    def drives_both_ports(self) -> bool:
        return self.port_1 == self.port_2 == "AUTO"

    def uncorrected(self, raw: Complex) -> Complex:
        """A receiver that chooses its own range is not linear enough for a calibration in software."""
        return np.where(self.ranging & (np.abs(raw) > 0.3), _GAIN_STEP * raw, raw)

    def new_segment(self, start: float) -> Segment:
        return Segment(start, start, 21, self.if_bandwidth, self.power, self.power, on=False)

    def delete(self, name: str) -> None:
        super().delete(name)
        self.shown = {trace: shown for trace, shown in self.shown.items() if shown in self.measurements}
        self._numbers = {number: each for number, each in self._numbers.items() if each in self.measurements}

    def _switch_correction(self, on: str) -> None:
        self.selected()
        self.switch_correction(on)

    def _choose_method(self, method: str) -> None:
        self.selected()
        Choice("SPARSOLT").parse(method)
        self.expect_terms()

    def _round_bandwidth(self) -> None:
        self.if_bandwidth = float(_BANDWIDTHS[np.searchsorted(_BANDWIDTHS, self.if_bandwidth)])

    def _define(self, name: str, parameter: str, port: str = "1") -> None:
        parameter = parameter.strip("'\"").upper()
        ratio = f"{parameter[:2]}/{parameter[2:]},{port}"
        self._define_extended(name, ratio if ratio in _SWITCH_TERMS else parameter)

    def _define_extended(self, name: str, parameter: str) -> None:
        if unquote(name) in self.measurements:
            raise ScpiError(-221)
        parameter = parameter.strip("'\"").upper()
        self.measurements[unquote(name)] = parameter if parameter in _SWITCH_TERMS else S_PARAMETER.parse(parameter)
        self._numbers[max(self._numbers, default=0) + 2] = unquote(name)

    def _feed(self, trace: int, name: str) -> None:
        if trace in self.shown:
            raise ScpiError(-221)
        self.shown[trace] = self.known(name)

    def _select(self, name: str, fast: str = "") -> None:
        if fast and (fast.upper() != "FAST" or self.model.startswith("E8")):
            raise ScpiError(-108)
        self.selection = self.known(name)

    def _numbered(self, number: int) -> str:
        if number not in self._numbers:
            raise ScpiError(-114)
        return self._numbers[number]

    def _select_number(self, text: str) -> None:
        self.selection = self._numbered(int(Number(1, 2000, whole=True).parse(text)))

    def _selected_number(self) -> str:
        self.selected()
        return self.integer(next(number for number, name in self._numbers.items() if name == self.selection))

    def _catalogue(self, comma: str) -> str:
        entries = (f"{name},{ratio.replace(',', comma)}" for name, ratio in self.measurements.items())
        return '"{}"'.format(",".join(entries) or "NO CATALOG")

    def _snp(self, ports: str) -> str | bytes:
        """By column. AUTO follows the display, which is in decibels."""
        chosen = {"1": "S11", "2": "S22", "1,2": self.variant["the columns of an SNP"]}
        names = chosen.get(unquote(ports).replace(" ", ""))
        if names is None:
            raise ScpiError(-224)
        data = columns(self.ratios(tuple(names.split())), self.snp_pairs.replace("AUTO", "DB"))
        return self.array(np.concatenate([self.frequency(), *data]))

    def _data(self, kind: str) -> str | bytes:
        kind = Choice("SDATA", "FDATA", *_SCORR).parse(kind)
        parameter = self.selected()
        if kind == "FDATA":
            s = self.ratio(parameter)
            return self.array({"MLIN": np.abs(s), "REAL": s.real, "IMAG": s.imag}[self.shown_as])
        if kind in _SCORR:
            return self.error_term(_SCORR[kind])
        return self._trace(parameter)

    def _trace(self, parameter: str) -> str | bytes:
        return self.complex_array(self.ratio(_SWITCH_TERMS.get(parameter, parameter)))

    def _write_data(self, kind: str, *numbers: str) -> None:
        self.selected()
        self.write_term(_SCORR[Choice(*_SCORR).parse(kind)], numbers)

    def _read_set(self, term: str, receiver: str, source: str) -> str | bytes:
        return self.error_term(_set_term(term, receiver, source), at=self.calibrated_frequencies())

    def _write_set(self, term: str, receiver: str, source: str, *numbers: str) -> None:
        self.write_term(_set_term(term, receiver, source), numbers)

    def _set_continuous(self, on: str) -> None:
        self.source = "IMM" if Switch().parse(on) else "MAN"
        self._run_free()

    def _run_free(self) -> None:
        self.continuous = self.mode == "CONT" and self.source == "IMM"

    def _hold_all(self) -> None:
        self.mode = "HOLD"
        self.other_channels = {}
        self._change_mode()
        self.apply_rf()

    def _initiate(self) -> None:
        if self.source != "MAN":
            raise ScpiError(-213)
        self.trigger(1)

    def _change_mode(self) -> None:
        self._run_free()
        if self.mode in ("GRO", "SING"):
            sweeps = self.group if self.mode == "GRO" else 1
            self.trigger(sweeps if self.source == "IMM" else np.inf, lambda: setattr(self, "mode", "HOLD"))
        else:
            self.abort()


def _set_term(term: str, first_port: str, second_port: str) -> str:
    """A reflection term belongs to the first port. A transmission term is driven from the second."""
    term = Choice(*_TERMS).parse(term)
    source = first_port if term in ("EDIR", "ESRM", "ERFT") else second_port
    direction = {"1": "forward", "2": "reverse"}[Choice("1", "2").parse(source)]
    return f"{direction} {_TERMS[term]}"

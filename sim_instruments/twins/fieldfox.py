"""The twin of a FieldFox. Its uncorrected ratios have had the factory's correction, so its ports seem well matched."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from labauto.readings import ERROR_TERMS

from ..scpi import Choice, Number, ScpiError, Switch, unquote
from ..twin import LeftOver
from ..wafer import Wafer
from .numbered_vna import NumberedVnaTwin

_HIGHEST = {"N9913A": 4e9, "N9914A": 6.5e9, "N9915A": 9e9, "N9916A": 14e9, "N9917A": 18e9, "N9918A": 26.5e9}
_POWER = Number(-45, 3, "DBM", clips=True)
_UNLEVELLED = {"HIGH": 0.0, "LOW": -45.0, "OFF": None}
_MODE_CHANGE = 4.0


class FieldFoxTwin(NumberedVnaTwin):
    models = tuple(_HIGHEST)
    ranges: ClassVar = {model: (30e3, highest) for model, highest in _HIGHEST.items()}
    overheads = (0.4e-3, 0.03)
    mismatch = 0.02
    most_traces = 4
    bandwidths = (10, 30, 100, 300, 1e3, 10e3, 30e3, 100e3)
    variants: ClassVar = {
        **NumberedVnaTwin.variants,
        "little-endian is": ("NORM", "SWAP", "either"),
        "the RF goes off by": ("OUTP", "ALC", "hold", "nothing"),
        "METH and SAVE for terms": ("known", "unknown"),
    }

    options: tuple[str, ...] = ("210", "211")

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self._set_power("-17")
        self.on("*OPT?", lambda: '"{}"'.format(",".join(self.options)))
        self.on("INSTrument[:SELect]", self._choose_application)
        self.on("INSTrument[:SELect]?", lambda: f'"{self.application}"')

        self.add_sweep_commands("[:SENSe]", "POINts", Number(2, 10001, whole=True, clips=True))
        self.add_trace_commands("CALCulate", "[:SENSe]")
        self.setting("[:SENSe]:SWEep:TIME", "slowed_to", Number(0, 100, "S"))
        self.on("[:SENSe]:SWEep:MTIMe?", lambda: self.real(2 * self.sweep_time()))
        self.setting("[:SENSe]:AVERage:COUNt", "average_count", Number(1, 100, whole=True, clips=True))
        self.setting("[:SENSe]:AVERage:MODE", "average_mode", Choice("SWEep", "POINt"))
        self.setting("DISPlay:WINDow:SPLit", "layout", Choice("D1", "D2", "D3", "D12H", "D11_23", "D12_34"))
        self.setting("INITiate:CONTinuous", "continuous", Switch(), self.apply_rf)
        self.setting("TRIGger:SOURce", "source", Choice("INTernal", "EXTernal"))
        self.on("INITiate[:IMMediate]", self._initiate)
        self.add_sized_formats()

        self.on("SOURce:POWer", self._set_power)
        self.on("SOURce:POWer?", lambda: self.real(self.power))
        self.on("SOURce:POWer:ALC[:MODE]", self._set_levelling)
        self.on("SOURce:POWer:ALC[:MODE]?", lambda: self.levelling)
        self.setting("OUTPut[:STATe]", "rf_on", Switch(), self.apply_rf)

        self.on("[:SENSe]:CORRection:USER[:STATe]", self.switch_correction)
        self.on("[:SENSe]:CORRection:USER[:STATe]?", lambda: str(int(self.corrected)))
        self.add_term_commands("[:SENSe]")
        self.on("[:SENSe]:CORRection:COEFficient:SAVE", self._save_terms)
        self.add_fixture("[:SENSe]:CORRection:EXTension[:STATe]", Switch())

    def identity(self) -> str:
        return f"Agilent Technologies,{self.model},SIMULATED,A.07.52,2014-07-01.13:10"

    def left_overs(self) -> Mapping[str, LeftOver]:
        return {
            "swapped numbers of 32 bits": "FORM REAL,32;:FORM:BORD SWAP",
            "an external trigger": "TRIG:SOUR EXT",
            "averaging by point": "AVER:MODE POIN;COUN 8",
            "a slow sweep": "SWE:TIME 20",
            "other traces": "CALC:PAR:COUN 3;:CALC:PAR1:DEF S22;:CALC:PAR2:DEF S22",
            "full power": "SOUR:POW:ALC HIGH",
        }

    def obstacles(self) -> Mapping[str, LeftOver]:
        return {"SA mode": 'INST "SA"', "a port extension": "CORR:EXT ON"}

    def reset(self) -> None:
        """A preset leaves it unlevelled, at full power."""
        super().reset()
        self.if_bandwidth = 10e3
        self.averaging = True
        self.layout = "D1"
        self.power = -15.0
        self.levelling = "HIGH"
        self.rf_on = True
        self.application = "NA"
        self.source = "INT"
        self._awaits_saving = False
        self.apply_rf()

    def is_little_endian(self) -> bool:
        return self.variant["little-endian is"] in (self.byte_order, "either")

    def rf_power(self) -> float | None:
        is_held = not (self.continuous or self.busy)
        if not self.rf_on or self.application != "NA" or (is_held and self.variant["the RF goes off by"] == "hold"):
            return None
        return _UNLEVELLED.get(self.levelling, self.power)

    def begin_terms(self, first: str, second: str) -> None:
        super().begin_terms(first, second)
        self._awaits_saving = True

    def take_term(self, term: str, receiver: str, source: str, *data: str) -> None:
        """scikit-rf writes the twelve with no command before or after them, so they then act by themselves."""
        if self.written is None:
            self.expect_terms()
        super().take_term(term, receiver, source, *data)
        if len(self.written or ()) == len(ERROR_TERMS) and not self._awaits_saving:
            self.apply_terms()

    def parameter(self, first: str, *rest: str) -> str:
        parameter = super().parameter(first, *rest)
        if parameter in ("S12", "S22") and "211" not in self.options:
            raise ScpiError(-241, "Hardware missing")
        return parameter

    def knows(self, header: str) -> bool:
        if header.startswith(":OUTP") and self.variant["the RF goes off by"] != "OUTP":
            return False
        if (":METH" in header or ":SAVE" in header) and self.variant["METH and SAVE for terms"] == "unknown":
            return False
        return self.application == "NA" or header.startswith(("*", ":INST", ":SYST", ":FORM"))

    def _choose_application(self, name: str) -> None:
        application = Choice("NA", "SA", "CAT").parse(unquote(name))
        if application != self.application:
            self.clock.sleep(_MODE_CHANGE)
            self.application = application
            self.apply_rf()

    def _initiate(self) -> None:
        if self.continuous:
            raise ScpiError(-213)
        self.trigger(1 if self.source == "INT" else np.inf, self.apply_rf)
        self.apply_rf()

    def _set_power(self, level: str) -> None:
        self.power = round(_POWER.parse(level), 1)
        self.levelling = "MAN"
        self.apply_rf()

    def _set_levelling(self, mode: str) -> None:
        modes = ["HIGH", "LOW", "MAN"]
        if self.variant["the RF goes off by"] == "ALC":
            modes.append("OFF")
        self.levelling = Choice(*modes).parse(mode)
        self.apply_rf()

    def _save_terms(self) -> None:
        self.apply_terms()
        self._awaits_saving = False

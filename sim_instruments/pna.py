"""The twin of a PNA. It knows only the old command forms, as an E8364A is assumed to.

It starts as a user leaves it: calibrated over its whole range, sweeping, and with its RF on.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from labauto.circuits.twoport import Real

from . import vna_hardware
from .scpi import Choice, Number, ScpiError, ScpiTwin, Switch, block, unquote
from .wafer import Wafer

_RANGES = {
    "E8364A": (45e6, 50e9),
    **{f"E836{size}{series}": (10e6, top) for size, top in ((2, 20e9), (3, 40e9), (4, 50e9)) for series in "BC"},
    **{f"E8361{series}": (10e6, 67e9) for series in "AC"},
    **{
        f"N52{n}{series}": (10e6, top)
        for n, top in (
            (22, 26.5e9),
            (42, 26.5e9),
            (24, 43.5e9),
            (44, 43.5e9),
            (25, 50e9),
            (45, 50e9),
            (27, 67e9),
            (47, 67e9),
        )
        for series in "AB"
    },
}
_BANDWIDTHS = np.append(np.outer(10.0 ** np.arange(4), (1, 1.5, 2, 3, 5, 7)), (10e3, 15e3, 20e3, 30e3, 35e3, 40e3))
_POWER = Number(-90, 10, "DBM", clips=True)


class PnaTwin(ScpiTwin):
    models = tuple(_RANGES)
    stop: float
    power: float

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.channel = roles["vna"].channel
        self._sweeps_started = 0
        self.reset()
        self.calibrated: tuple[float, float] | None = _RANGES[self.model]
        """The span of the calibration. Inside it the correction is interpolated; outside it switches off."""
        self.start, self.points, self.if_bandwidth, self.corrected = self.stop / 100, 100, 1e3, True

        frequency = Number(*_RANGES[self.model], "HZ", clips=True)
        self.setting("SENSe<c>:FREQuency:STARt", "start", frequency, self._restimulate)
        self.setting("SENSe<c>:FREQuency:STOP", "stop", frequency, self._restimulate)
        most = 16001 if self.model == "E8364A" else 20001
        self.setting("SENSe<c>:SWEep:POINts", "points", Number(1, most, whole=True), self._restimulate)
        self.setting("SENSe<c>:SWEep:TYPE", "kind", Choice("LINear", "LOGarithmic", "POWer", "CW"), self._restimulate)
        self.on("SENSe<c>:SWEep:TIME?", lambda: self.real(vna_hardware.sweep_time(self.points, self.if_bandwidth)))
        self.on("SENSe<c>:X[:VALues]?", lambda: self._array(self._frequency()))
        for word in ("BANDwidth", "BWIDth"):
            self.setting(f"SENSe<c>:{word}[:RESolution]", "if_bandwidth", Number(1, 40e3, "HZ"), self._round_bandwidth)
        self.setting("SENSe<c>:AVERage[:STATe]", "averaging", Switch())
        self.setting("SENSe<c>:AVERage:COUNt", "average_count", Number(1, 1024, whole=True))
        self.on("SENSe<c>:AVERage:CLEar", partial(setattr, self, "averaged", 0))
        self.on("SENSe<c>:CORRection[:STATe]", self._switch_correction)
        self.on("SENSe<c>:CORRection[:STATe]?", lambda: str(int(bool(self._selected()) and self.corrected)))

        level = "SOURce<c>:POWer#[:LEVel][:IMMediate][:AMPLitude]"
        self.on(level, self._set_power)
        self.on(f"{level}?", lambda port: self.real(self.power))
        self.setting("OUTPut[:STATe]", "rf_on", Switch(), self._apply_rf)

        self.on("CALCulate<c>:PARameter[:DEFine]", self._define)
        self.on("CALCulate<c>:PARameter:SELect", self._select)
        self.on("CALCulate<c>:PARameter:CATalog?", self._catalogue)
        self.on("CALCulate<c>:DATA?", self._data)
        self.on("FORMat[:DATA]", self._set_format)
        self.setting("FORMat:BORDer", "byte_order", Choice("NORMal", "SWAPped"))

        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", Choice("IMMediate", "MANual", "EXTernal"))
        self.setting("SENSe<c>:SWEep:GROups:COUNt", "group", Number(1, 2e6, whole=True))
        self.setting("SENSe<c>:SWEep:MODE", "mode", Choice("HOLD", "CONTinuous", "GROups"), self._change_mode)
        self.on("INITiate:CONTinuous", lambda on: setattr(self, "trigger", "IMM" if Switch().parse(on) else "MAN"))
        self.on("INITiate<c>[:IMMediate]", self._initiate)

    def identity(self) -> str:
        return f"Agilent Technologies,{self.model},SIMULATED,A.06.04.32"

    def real(self, value: float) -> str:
        mantissa, exponent = super().real(value).split("E")
        return f"{mantissa}E{int(exponent):+04d}"

    def reset(self) -> None:
        """A preset drops the calibration."""
        self.start, self.stop = _RANGES[self.model]
        self.points, self.kind, self.if_bandwidth = 201, "LIN", 35e3
        self.calibrated, self.corrected = None, False
        self.averaging, self.average_count, self.averaged = False, 1, 0
        self.power, self.rf_on = -17.0, True
        self.measurements, self.selection = {"CH1_S11_1": "S11"}, ""
        self.bits, self.byte_order = 0, "NORM"
        self.trigger, self.mode, self.group = "IMM", "CONT", 1
        self._restimulate()
        self._apply_rf()

    def _frequency(self) -> Real:
        return (np.geomspace if self.kind == "LOG" else np.linspace)(self.start, self.stop, self.points)

    def _restimulate(self) -> None:
        self._s, self.averaged = np.zeros((self.points, 2, 2), dtype=complex), 0
        self.corrected = self.corrected and self._can_correct()

    def _can_correct(self) -> bool:
        return self.calibrated is not None and self.calibrated[0] <= self.start and self.stop <= self.calibrated[1]

    def _switch_correction(self, on: str) -> None:
        self._selected()
        if Switch().parse(on) and not self._can_correct():
            raise ScpiError(-221)
        self.corrected = Switch().parse(on)

    def _round_bandwidth(self) -> None:
        self.if_bandwidth = float(_BANDWIDTHS[np.searchsorted(_BANDWIDTHS, self.if_bandwidth)])

    def _set_power(self, port: int, level: str) -> None:
        if port not in (1, 2):
            raise ScpiError(-114)
        self.power = _POWER.parse(level)  # the ports are coupled
        self._apply_rf()

    def _apply_rf(self) -> None:
        self.wafer.apply_rf(self.power if self.rf_on else None)

    def _define(self, name: str, parameter: str) -> None:
        if unquote(name) in self.measurements:
            raise ScpiError(-221)
        self.measurements[unquote(name)] = Choice("S11", "S12", "S21", "S22").parse(parameter)

    def _select(self, name: str) -> None:
        if unquote(name) not in self.measurements:
            raise ScpiError(-224)
        self.selection = unquote(name)

    def _selected(self) -> str:
        if self.selection not in self.measurements:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.measurements[self.selection]

    def _catalogue(self) -> str:
        return '"{}"'.format(",".join(f"{name},{what}" for name, what in self.measurements.items()) or "NO CATALOG")

    def _set_format(self, kind: str, bits: str = "32") -> None:
        self.bits = 0 if Choice("ASCii", "REAL").parse(kind) == "ASC" else int(Choice("32", "64").parse(bits))

    def _data(self, kind: str) -> str | bytes:
        """Before a sweep has ended this is the one before it, and no error says so."""
        Choice("SDATA").parse(kind)
        row, column = (int(port) - 1 for port in self._selected()[1:])
        if self.mode == "CONT" and self.trigger == "IMM":
            self._acquire(self.average_count)
        trace = self._s[:, row, column].astype(np.complex64)  # traces are held in 32 bits
        return self._array(trace.view(np.float32).astype(float))

    def _array(self, values: Real) -> str | bytes:
        if not self.bits:
            return ",".join(map(self.real, values))
        return block(values.astype(f"{'>' if self.byte_order == 'NORM' else '<'}f{self.bits // 8}").tobytes())

    def _initiate(self) -> None:
        if self.trigger != "MAN":
            raise ScpiError(-213)
        self._start(1)

    def _change_mode(self) -> None:
        if self.mode == "GRO":
            self._start(self.group if self.trigger == "IMM" else np.inf)
        else:
            self._sweeps_started += 1
            self.finish()

    def _start(self, sweeps: float) -> None:
        def end(number: int) -> None:
            if number == self._sweeps_started:
                self._acquire(int(min(sweeps, 2e6)))
                self.mode = "HOLD" if self.mode == "GRO" else self.mode
                self.finish()

        self._sweeps_started += 1
        self.busy = True
        duration = 2 * sweeps * vna_hardware.sweep_time(self.points, self.if_bandwidth)
        self.clock.call_later(min(duration, 1e6), partial(end, self._sweeps_started))

    def _acquire(self, sweeps: int) -> None:
        self.averaged = min(self.averaged + sweeps, self.average_count) if self.averaging else 1
        self._s = vna_hardware.measure(
            self.wafer, self._frequency(), self.if_bandwidth, self.averaged, self.corrected, self.random
        )

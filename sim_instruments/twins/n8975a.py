"""The twin of an N8975A with an N4002A. It starts as it was left: sweeping, and with another source's ENR table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.constants import Boltzmann

from labauto.circuits.noise import T0
from labauto.circuits.twoport import Real
from labauto.units import ZERO_CELSIUS

from ..hardware.noise import noise_bench
from ..scpi import Choice, Number, Parameter, ScpiError, ScpiTwin, Switch, with_long_exponent
from ..twin import LeftOver
from ..wafer import Wafer

_HIGHEST = {"N8975A": 26.5e9, "N8974A": 6.7e9, "N8973A": 3e9}
_DECIBELS = Number(-100, 100, "DB")
_KELVIN = Number(0, 29_650_000, "K")
_BANDWIDTHS = (100e3, 200e3, 400e3, 1e6, 2e6, 4e6)
_BAND_EDGE = 3e9
_INVALID = 9.91e37
_LOADING = 2.0
_DWELL = 16e-3  # on each power, at 4 MHz
_SETTLING = 28e-3  # at each frequency
_FULL_SCALE = 1e7 * T0
_CALIBRATION_SWEEPS = 3  # one for each step of the input attenuator
_CORRECTION = "[:SENSe]:CORRection"
_SETTINGS: dict[str, tuple[str, Parameter, Any]] = {
    "device_type": ("[:SENSe]:CONFigure:MODE:DUT", Choice("AMPLifier", "DOWNconv", "UPConv"), "AMPL"),
    "mode": ("[:SENSe]:FREQuency:MODE", Choice("SWEep", "FIXed", "LIST"), "SWE"),
    "start": ("[:SENSe]:FREQuency:STARt", Number(10e6, 26.4999e9, "HZ", clips=True), 10e6),
    "stop": ("[:SENSe]:FREQuency:STOP", Number(10.1e6, 26.5e9, "HZ", clips=True), 26.5e9),
    "fixed": ("[:SENSe]:FREQuency:FIXed", Number(10e6, 26.5e9, "HZ", clips=True), 14.75e9),
    "points": ("[:SENSe]:SWEep:POINts", Number(2, 401, whole=True), 11),
    "bandwidth": ("[:SENSe]:BANDwidth", Number(100e3, 4e6, "HZ", clips=True), 4e6),
    "averaging": ("[:SENSe]:AVERage[:STATe]", Switch(), False),
    "count": ("[:SENSe]:AVERage:COUNt", Number(1, 999), 1),  # it reads back as a real number
    "average_mode": ("[:SENSe]:AVERage:MODE", Choice("POINt", "SWEep"), "SWE"),
    "continuous": ("INITiate:CONTinuous[:ALL]", Switch(), True),
    "source": ("SOURce:NOISe[:PREFerence]", Choice("NORMal", "SNS"), "SNS"),
    "auto_load": (f"{_CORRECTION}:ENR:AUTO", Switch(), False),
}
_UNCONFIRMED: dict[str, tuple[str, Parameter, Any]] = {
    "enr_mode": (f"{_CORRECTION}:ENR:MODE", Choice("TABLe", "SPOT"), "TABL"),
    "spot_enr": (f"{_CORRECTION}:ENR:SPOT", Number(-7, 50, "DB"), 15.2),
    "cold_from_source": (f"{_CORRECTION}:TCOLd:SNS[:STATe]", Switch(), True),
    "cold_from_user": (f"{_CORRECTION}:TCOLd:USER[:STATe]", Switch(), False),
    "user_cold": (f"{_CORRECTION}:TCOLd:USER:VALue", _KELVIN, 296.5),
}
for _side in ("BEFore", "AFTer"):
    _SETTINGS |= {
        f"loss_on_{_side}": (f"{_CORRECTION}:LOSS:{_side}:STATe", Switch(), False),
        f"loss_{_side}": (f"{_CORRECTION}:LOSS:{_side}:VALue", _DECIBELS, 0.0),
        f"loss_temperature_{_side}": (f"{_CORRECTION}:TEMPerature:{_side}", _KELVIN, 0.0),
    }


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The powers are relative to kTB."""

    frequency: Real
    hot: Real
    cold: Real


class N8975ATwin(ScpiTwin):
    models = tuple(_HIGHEST)
    variants: ClassVar = {"powers are relative to kTB at": ("290 K", "296.5 K")}

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self.hardware = noise_bench(wafer)
        self.has_smart_source = all(options.source == "smart" for options in roles.values())
        self.has_thermometer_commands = True
        """For a test to clear: its cold-temperature and spot-ENR commands are not confirmed from a manual."""
        self.switchings = 0
        """How often the sweeps that were asked for have worked the mechanical switch at 3 GHz."""
        self.enr_table = [10e6, 15.2, 26.5e9, 15.2] if self.has_smart_source else self._source_table()
        self.settings: dict[str, Any] = {}
        self._sweep: _Sweep | None = None
        self._calibration: _Sweep | None = None
        self._list = [10e6, _HIGHEST[self.model]]
        self._operation = object()
        self.reset()
        for name, (header, kind, _) in (_SETTINGS | _UNCONFIRMED).items():
            self.on(header, partial(self._assign, name, kind))
            self.on(f"{header}?", partial(self._show, name, kind))
        self.on("[:SENSe]:FREQuency:LIST:DATA", self._set_list)
        self.on("[:SENSe]:FREQuency:LIST:DATA?", lambda: self._listed(self._list))
        self.on("[:SENSe]:FREQuency:LIST:COUNt?", lambda: self.integer(len(self._list)))
        self.on(f"{_CORRECTION}:ENR:TABLe:DATA", self._set_enr)
        self.on(f"{_CORRECTION}:ENR:TABLe:DATA?", lambda: self._listed(self.enr_table))
        self.on(f"{_CORRECTION}:ENR:TABLe:SNS", self._load_enr)
        self.on(f"{_CORRECTION}:COLLect[:ACQuire]", self._calibrate)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", self._abort)
        results = [f"CORRected:{result}" for result in ("NFIGure", "GAIN", "PHOT", "PCOLd", "TEFFective")]
        results += [f"UNCorrected:{result}" for result in ("NFIGure", "YFACtor", "PHOT", "PCOLd", "TEFFective")]
        for result in (*results, "TCOLd"):
            for verb in ("FETCh", "READ"):
                for shape in ("[:ARRay]", ":SCALar"):
                    self.on(f"{verb}{shape}[:DATA]:{result}?", partial(self._fetch, verb, shape == ":SCALar", result))

    def identity(self) -> str:
        return f"Agilent Technologies, {self.model}, SIMULATED, A.01.12"

    def left_overs(self) -> Mapping[str, LeftOver]:
        return {
            "a down-converter": "CONF:MODE:DUT DOWN",
            "a loss": "CORR:LOSS:BEF:VAL 3;STAT ON",
            "a spot ENR": "CORR:ENR:MODE SPOT;SPOT 5",
            "a cold temperature of the user's": "CORR:TCOL:SNS OFF;USER:VAL 77;STAT ON",
            "averaging by sweep": "AVER:COUN 50;STAT ON",
        }

    def reset(self) -> None:
        self.settings = {name: preset for name, (_, _, preset) in (_SETTINGS | _UNCONFIRMED).items()}
        self._sweep = self._calibration = None
        self._abort()

    def real(self, value: float) -> str:
        if not np.isfinite(value):
            value = _INVALID
        return with_long_exponent(f"{value:+.8E}")

    def _listed(self, values: Any) -> str:
        return ",".join(map(self.real, values)) + "\0"

    def _show(self, name: str, kind: Parameter) -> str:
        self._require_known(name in _UNCONFIRMED)
        return kind.show(self.settings[name], self)

    def _assign(self, name: str, kind: Parameter, text: str) -> None:
        self._require_known(name in _UNCONFIRMED)
        value = kind.parse(text)
        if name == "bandwidth":
            self.settings[name] = min(_BANDWIDTHS, key=lambda each: abs(each - value))
        elif name in ("start", "stop", "fixed"):
            self.settings[name] = min(value, _HIGHEST[self.model])
        else:
            self.settings[name] = value
        if name in ("mode", "start", "stop", "fixed", "points", "bandwidth"):
            self._sweep = None
        if name == "auto_load" and value and self.has_smart_source:
            self._load_enr()

    def _require_known(self, unconfirmed: bool) -> None:
        if unconfirmed and not self.has_thermometer_commands:
            raise ScpiError(-113)

    def _set_list(self, *texts: str) -> None:
        if len(texts) < 2:
            raise ScpiError(-109)
        if len(texts) > 401:
            raise ScpiError(-223)
        self._list = sorted(map(Number(10e6, _HIGHEST[self.model], "HZ").parse, texts))
        self._sweep = None

    def _set_enr(self, *texts: str) -> None:
        """Up to 81 pairs of a frequency and its ENR in dB."""
        if len(texts) > 2 * 81:
            raise ScpiError(-223)
        if not texts or len(texts) % 2:
            raise ScpiError(-109)
        table = []
        for frequency, enr_db in zip(texts[::2], texts[1::2], strict=True):
            table += [Number(1, 100e9).parse(frequency), Number(-7, 50).parse(enr_db)]
        self.enr_table = table

    def _source_table(self) -> list[float]:
        return list(np.column_stack([self.hardware.smart_enr.frequency, self.hardware.smart_enr.enr_db]).flat)

    def _load_enr(self) -> None:
        """`*OPC?` does not wait for it."""
        if not self.has_smart_source:
            raise ScpiError(-241, "Hardware missing")
        self.clock.call_later(_LOADING, lambda: setattr(self, "enr_table", self._source_table()))

    def _frequency(self) -> Real:
        settings = self.settings
        swept = np.linspace(settings["start"], settings["stop"], settings["points"])
        return np.array({"SWE": swept, "FIX": [settings["fixed"]], "LIST": self._list}[settings["mode"]])

    def _initiate(self) -> None:
        self._begin(1, "_sweep")

    def _calibrate(self, kind: str) -> None:
        """What is under the probes is taken for a thru, whatever it is."""
        Choice("STANdard").parse(kind)
        self._begin(_CALIBRATION_SWEEPS, "_calibration")

    def _begin(self, sweeps: int, kept_as: str) -> None:
        if self.busy:
            raise ScpiError(-213)
        settings = self.settings
        frequency = self._frequency()
        bandwidth = settings["bandwidth"]
        averages = round(settings["count"]) if settings["averaging"] else 1
        passes = sweeps
        if settings["average_mode"] == "SWE":
            passes *= averages
        if frequency.min() <= _BAND_EDGE < frequency.max():
            self.switchings += 2 * passes
        self.busy = True
        self._sweep = None
        operation = self._operation = object()

        def end() -> None:
            if operation is self._operation:
                hot = self._read(frequency, True, bandwidth, averages)
                cold = self._read(frequency, False, bandwidth, averages)
                reference = float(self.variant["powers are relative to kTB at"].removesuffix(" K"))
                setattr(self, kept_as, _Sweep(frequency, hot / reference, cold / reference))
                self.finish()

        self.clock.call_later(sweeps * len(frequency) * averages * (2 * _dwell(bandwidth) + _SETTLING), end)

    def _read(self, frequency: Real, hot: bool, bandwidth: float, averages: int) -> Real:
        """In kelvin, at a gain of about one. It is NaN in overload."""
        noise, tone = self.hardware.received(frequency, hot, bandwidth, amplified=False)
        scatter = 1 / np.sqrt(bandwidth * _dwell(bandwidth) * averages)  # the radiometer equation
        kelvin = noise + tone / (Boltzmann * bandwidth) + receiver_temperature(frequency)
        gain = (1 + 0.2 * np.sin(frequency / 2e9)) * self.random.normal(1, scatter, len(frequency))
        reading = kelvin * gain
        return np.where(reading < _FULL_SCALE, reading, np.nan)

    def _abort(self) -> None:
        self._operation = object()
        self.finish()

    def _fetch(self, verb: str, scalar: bool, result: str, unit: str = "") -> str:
        self._require_known(result == "TCOLd")
        if result.endswith(("TEFFective", "TCOLd")):
            unit = Choice("K", "CEL").parse(unit or "K")
        else:
            unit = Choice("DB", "LINear").parse(unit or "DB")
        if scalar != (self.settings["mode"] == "FIX"):
            raise ScpiError(-221)
        if verb == "READ" or self.settings["continuous"]:
            self._wait()
            self._initiate()
            self._wait()
        if self._sweep is None:
            raise ScpiError(-230, "Data corrupt or stale")
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self._results(self._sweep)[result]
            if unit == "DB":
                values = 10 * np.log10(values)
            elif unit == "CEL":
                values = values - ZERO_CELSIUS
        return self.real(values[0]) if scalar else self._listed(values)

    def _results(self, sweep: _Sweep) -> dict[str, Real]:
        """By the Y-factor method, from the table that it holds, right or wrong. Mismatch is not corrected."""
        settings = self.settings
        frequency = sweep.frequency
        table = self.enr_table
        if settings["enr_mode"] == "SPOT":
            enr_db = settings["spot_enr"]
        else:
            enr_db = np.interp(frequency, table[::2], table[1::2])
        hot = T0 * (1 + 10 ** (enr_db / 10))
        cold = settings["user_cold"] if settings["cold_from_user"] else 296.5
        if settings["cold_from_source"] and self.has_smart_source:
            cold = self.hardware.cold_temperature

        def temperature(y: Real) -> Real:
            return np.where(y > 1, (hot - y * cold) / (y - 1), np.nan)

        # The calibration is a sweep of the receiver alone. Without one, each corrected result is NaN.
        alone = self._calibration or _Sweep(frequency, frequency * np.nan, frequency * np.nan)
        alone_hot = np.interp(frequency, alone.frequency, alone.hot, left=np.nan, right=np.nan)
        alone_cold = np.interp(frequency, alone.frequency, alone.cold, left=np.nan, right=np.nan)
        per_kelvin = (alone_hot - alone_cold) / (hot - cold)
        receiver = temperature(alone_hot / alone_cold)
        total = temperature(sweep.hot / sweep.cold)
        gain = (sweep.hot - sweep.cold) / (alone_hot - alone_cold)

        # Friis's formula takes off the receiver, and the losses before and after the device.
        before, t_before = self._loss("BEFore")
        after, t_after = self._loss("AFTer")
        own = (total - receiver / gain - (before - 1) * t_before) / before
        gain = gain * before * after
        own -= (after - 1) * t_after / gain
        return {
            "UNCorrected:PHOT": sweep.hot,
            "UNCorrected:PCOLd": sweep.cold,
            "UNCorrected:YFACtor": sweep.hot / sweep.cold,
            "UNCorrected:TEFFective": total,
            "UNCorrected:NFIGure": 1 + total / T0,
            "CORRected:PHOT": (sweep.hot / per_kelvin - receiver) / T0,
            "CORRected:PCOLd": (sweep.cold / per_kelvin - receiver) / T0,
            "CORRected:GAIN": gain,
            "CORRected:TEFFective": own,
            "CORRected:NFIGure": 1 + own / T0,
            "TCOLd": np.full(len(frequency), cold),
        }

    def _loss(self, side: str) -> tuple[float, float]:
        """The loss before or after the device as a ratio, and its temperature."""
        settings = self.settings
        loss_db = settings[f"loss_{side}"] if settings[f"loss_on_{side}"] else 0.0
        return 10 ** (loss_db / 10), settings[f"loss_temperature_{side}"]


def receiver_temperature(frequency: Real) -> Real:
    """The temperature of its own noise: a noise figure of 5 dB, which rises to 10 dB at 26.5 GHz."""
    return T0 * (10 ** (0.5 + 0.5 * frequency / 26.5e9) - 1)


def _dwell(bandwidth: float) -> float:
    return float(_DWELL * np.sqrt(4e6 / bandwidth))

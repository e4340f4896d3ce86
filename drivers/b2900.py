"""One channel of a Keysight B2901, B2902, B2911 or B2912, of the A or the B series. The computer steps a sweep."""

from typing import ClassVar, Literal

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.smu import LINE_CYCLE
from labauto.errors import InstrumentError

from .scpi_smu import OTHER, Function, Headers, Row, ScpiSmu
from .smu import Ratings, find_model

_RATINGS = Ratings({6: 3.03, 21: 1.515, 210: 0.105}, 1e-9, 0.02)
_MODELS = dict.fromkeys(("B2901A", "B2902A", "B2911A", "B2912A", "B2901B", "B2902B", "B2911B", "B2912B"), _RATINGS)
_SCPI = Dialect("B2900", identity=r",\s*B29[01][12][AB]\s*,", status_query=":SYST:ERR?")


class B2900(ScpiSmu):
    models = _MODELS
    longest_integration = 100
    _compliance_bits = 2 | 4
    _faults: ClassVar = {
        8: "reports an over-voltage; check its sense leads",
        16: "reports an over-current; check what else drives its terminal",
        32: "is too hot; let it cool",
    }

    class Options(Connection):
        channel: Literal[1, 2] = 1
        """The instrument's channel."""
        nplc: float = Field(default=1.0, ge=0.01, le=100)
        """How many cycles of the mains each reading lasts."""
        remote_sense: bool = False
        """Whether the sense lines run to the probe, so that the voltage is held there."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _SCPI)
        model = find_model(link, _MODELS)
        channel = options.channel
        if channel not in self.channels_of(model):
            raise InstrumentError(f"{link} is a {model}, which has no channel {channel}; correct the bench file")
        self._headers = Headers(
            source=f":SOUR{channel}",
            sense=f":SENS{channel}",
            output=f":OUTP{channel}",
            function=f":SOUR{channel}:FUNC:MODE",
            current_limit=f":SENS{channel}:CURR:PROT",
            voltage_limit=f":SENS{channel}:VOLT:PROT",
            abort=f":ABOR (@{channel})",
        )
        super().__init__(link, options, laboratory.clock, _MODELS[model], f"channel {channel} of {link}")

    @staticmethod
    def channels_of(model: str) -> range:
        return range(1, int(model[4]) + 1)  # the last digit counts them

    def _meters(self) -> list[str]:
        sense = self._headers.sense
        output = self._headers.output
        return [
            ":FORM ASC;:FORM:ELEM:SENS VOLT,CURR,STAT",
            f'{sense}:RES:MODE MAN;{sense}:FUNC:ON "VOLT";{sense}:FUNC:ON "CURR"',
            # It would switch itself on for a reading, and off after one, or at its compliance.
            f"{output}:ON:AUTO 0;{output}:OFF:AUTO 0;{output}:PROT 0",
        ]

    def _set_up(self, function: Function) -> list[str]:
        headers = self._headers
        source = f"{headers.source}:{function}"
        meter = f"{headers.sense}:{OTHER[function]}"
        return [
            f"{headers.function} {function};{headers.source}:FUNC:SHAP DC",
            f"{source}:MODE FIX;{source} 0;{source}:RANG:AUTO 1",
            # Only ZERO holds 0 V while it is off; the other modes leave the terminal floating.
            f"{headers.output}:OFF:MODE ZERO;{headers.output}:HCAP 0;{headers.sense}:REM {self.remote_sense:d}",
            f"{meter}:RANG:AUTO 1;{meter}:RANG:AUTO:LLIM MIN;{self._integration()}",
        ]

    def _take_function(self, function: Function) -> None:
        super()._take_function(function)
        self._clear_offset()

    def _prepare(self, function: Function) -> None:
        super()._prepare(function)
        self._clear_offset()

    def _clear_offset(self) -> None:
        self._send_if_known(f":CALC{self._options.channel}:OFFS:STAT 0")

    def _spot(self) -> Row:
        question = f":MEAS? (@{self._options.channel});{self._headers.output}?"
        *values, on = self._link.query_numbers(question, 4, self._nplc * LINE_CYCLE)
        self._require_on(on)
        return Row(*values)

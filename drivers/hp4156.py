"""One SMU of an HP or Agilent 4155 or 4156, of the B or C series. The computer steps a sweep.

The instrument starts with its pages and SCPI. Entering FLEX resets it, so that is done only as an output is about to
be switched on, and never while the pages have anything live.
"""

from math import ceil

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection, Dialect
from labauto.bench.roles.smu import LINE_CYCLE, Reading
from labauto.errors import InstrumentError

from .flex_smu import HIGH_POWER, TWO_WATTS, FlexSmu, Module, Output
from .smu import NO_READING, SMU_ROLES

_DIALECT = Dialect("4155 or 4156", identity=r",\s*(HP)?415[56][A-C]", status_query=":SYST:ERR?", device_clear=False)
_PAGES = 0
_FLEX = 1
_SPOILT = 1 | 2 | 64  # overflow, oscillation, invalid
_IN_COMPLIANCE = 8


class Hp4156(FlexSmu):
    roles = SMU_ROLES
    models = ("4155B", "4155C", "4156B", "4156C")

    class Options(Connection):
        channel: int = Field(ge=1, le=6)
        """The number of the SMU. 5 and 6 are in the 41501 expander."""
        high_power: bool = False
        """Whether this is the expander's SMU of 1 A."""
        nplc: int = Field(default=1, ge=1, le=100)
        """How many cycles of the mains each reading lasts."""
        remote_sense: bool = False
        """Whether the Sense line runs to the probe. The instrument has no switch for it."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        link = laboratory.link(options, _DIALECT)
        model = link.identity.split(",")[1].strip()
        if model.endswith("A"):
            raise InstrumentError(f"{link} is a {model}, which lacks the FLEX commands; this driver needs a B or a C")
        if options.high_power:
            module = Module(HIGH_POWER, 1e-12)
        elif "4156" in model and options.channel <= 4:
            module = Module(TWO_WATTS, lowest_range=10e-12)
        else:
            module = Module(TWO_WATTS)
        super().__init__(link, options, laboratory.clock, module)
        self.identity = f"{link.identity}; SMU{options.channel}"

    def hold(self) -> float | None:
        if not self._speaks_flex():
            return None
        return super().hold()

    def switch_output(self, on: bool) -> None:
        if on or self._speaks_flex():
            super().switch_output(on)

    def _speaks_flex(self) -> bool:
        """False if it shows its pages, with all outputs off. Anything else is refused."""
        language = self._link.query_number("CMD?")
        if language == _FLEX:
            return True
        if language != _PAGES:
            raise InstrumentError(f"{self._link} is in its 4145 mode; switch its outputs off, and restart it")
        if self._link.query(":PAGE:SCON:STAT?") != "IDLE" or self._link.query(":PAGE:SCON:STAN?") not in ("0", "OFF"):
            raise InstrumentError(
                f"{self._link} is measuring or in standby, so its outputs may be live; press Stop, and end Standby"
            )
        return False

    def _output(self) -> Output | None:
        if not self._speaks_flex():
            return None
        return super()._output()

    def _set_up(self) -> None:
        if not self._speaks_flex():
            self._link.send("US")

    def _force_voltage(self, voltage: float) -> None:
        """No source shows that it keeps a compliance that is left out, so each level carries one."""
        self._force_and_confirm(Output("V", voltage, self._wanted.compliance))

    def _force_current(self, current: float) -> None:
        self._force_and_confirm(Output("I", current, self._wanted.compliance))

    def _spot(self, current_range: int) -> Reading:
        cycles = ceil(self._nplc)
        if cycles == 1:
            integration = ["SLI 2"]  # medium, which is one line cycle
        else:
            integration = [f"SIT 3,{cycles * LINE_CYCLE:.3G}", "SLI 3"]  # long, and how long that is
        self._link.send("FMT 1,0", "AV 1", *integration)  # all channels share these
        current, limited = self._read("I", current_range)
        voltage, also_limited = self._read("V", 0)
        self._link.send("BC")  # for what went wrong meanwhile, such as an interlock that has zeroed the outputs
        return Reading(voltage, current, limited or also_limited)

    def _read(self, quantity: str, range_code: int) -> tuple[float, bool]:
        """A reply such as `128AI+5.3315E-11` has a status, a channel, a quantity and a value."""
        channel = chr(ord("A") + self._channel - 1)
        found = self._link.query_match(
            f"T{quantity}? {self._channel},{range_code}",
            rf"(\d\d\d){channel}{quantity}([-+][\d.]+E[-+]\d\d+)",
            2 * self._nplc * LINE_CYCLE,
        )
        status = int(found[1])
        value = NO_READING if status & _SPOILT else float(found[2])
        return value, bool(status & _IN_COMPLIANCE)

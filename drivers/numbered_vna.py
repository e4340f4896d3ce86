"""What the FieldFox and the VectorStar share: traces that go by number, and a sweep during which they are deaf."""

from abc import abstractmethod
from typing import ClassVar

from labauto.errors import InstrumentError

from .scpi_vna import PARAMETERS, ScpiVna

_SLOWEST_POINT, _SLOWEST_RETRACE = 1e-3, 0.5


class NumberedVna(ScpiVna):
    _most_traces: ClassVar[int]
    _calc: ClassVar[str]
    _sense: ClassVar[str]
    _trigger: ClassVar[str]
    _traces: dict[str, int]

    def start(self) -> None:
        self._known_state()
        self._send(*self._commands.hold, f"{self._sense}:AVER:CLE")

    @abstractmethod
    def _averages_by_point(self) -> bool: ...

    def _finish(self) -> None:
        """One trigger is one sweep and not one average. The bus is free, and Ctrl-C acts, between two sweeps."""
        state = self._known_state()
        repeats = state.averages if self._averages_by_point() else 1
        duration = 2 * (repeats * len(state.frequency) * (_SLOWEST_POINT + 1.5 / state.if_bandwidth) + _SLOWEST_RETRACE)
        for _ in range(state.averages // repeats):
            self._link.query_numbers(f"{self._trigger};*OPC?", 1, duration)

    def _define_measurements(self) -> None:
        """The user's traces are used where they fit, and changed only if there is no room for ours beside them."""
        count = round(self._number(f"{self._calc}:PAR:COUN?"))
        shown = [self._word(f"{self._calc}:PAR{n}:DEF?") for n in range(1, count + 1)]
        self._traces = {parameter: shown.index(parameter) + 1 for parameter in PARAMETERS if parameter in shown}
        free = [*range(count + 1, self._most_traces + 1), *range(count, 0, -1)]
        missing = [parameter for parameter in PARAMETERS if parameter not in shown]
        added = dict(zip(missing, [n for n in free if n not in self._traces.values()], strict=False))
        self._traces |= added
        if (needed := max(self._traces.values())) > count:
            self._send(f"{self._calc}:PAR:COUN {needed}")
        for parameter, n in added.items():
            self._send(f"{self._calc}:PAR{n}:DEF {parameter}")

    def _select(self, parameter: str) -> None:
        trace = f"{self._calc}:PAR{self._traces[parameter]}"
        self._send(f"{trace}:SEL")
        if (shown := self._word(f"{trace}:DEF?")) != parameter:
            self._state = None
            raise InstrumentError(f"{self._link} shows {shown} where {parameter} was; leave its front panel alone")

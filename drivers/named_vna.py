"""What the PNA and the ZNA share: traces that go by name, a table of segments, and sweeps that leave the bus free."""

from labauto.bench.clock import Clock
from labauto.bench.link import Link

from .scpi_vna import ScpiVna
from .vna_channel import Commands, VnaOptions
from .vna_sweep import Segment, SweepPlan


class NamedVna(ScpiVna):
    def __init__(self, link: Link, commands: Commands, options: VnaOptions, channel: int, clock: Clock) -> None:
        super().__init__(link, commands, options, channel)
        self._clock = clock
        self._sweeping = False
        self._started = 0.0
        self._duration = 0.0

    def is_rf_on(self) -> bool:
        return bool(self._number("OUTP?"))

    def _begin(self, *commands: str) -> None:
        """Start a sweep with commands that end in `*OPC`."""
        self._sweeping = True
        self._number("*ESR?")  # clears the mark of the last sweep
        self._send("SENS{c}:AVER:CLE", *commands)
        self._started = self._clock.now()

    def _finish(self) -> None:
        self._link.wait_for_opc(self._duration, "its sweep", since=self._started)
        self._sweeping = False

    def _count_points(self) -> int:
        self._read_sweep_type("SENS{c}:SWE:TYPE?", "SEGM")
        roots = self._segments() or ["SENS{c}"]
        return round(sum(self._number(f"{root}:SWE:POIN?") for root in roots))

    def _segments(self) -> list[str]:
        """The headers of the segments that it sweeps."""
        if self._word("SENS{c}:SWE:TYPE?") != "SEGM":
            return []
        count = round(self._number("SENS{c}:SEGM:COUN?"))
        roots = [f"SENS{{c}}:SEGM{n}" for n in range(1, count + 1)]
        return [root for root in roots if self._number(f"{root}?")]

    def _segments_with_own(self, setting: str) -> list[str]:
        """The headers of the swept segments, if each has its own `POW` or `BWID`. Otherwise there are none."""
        segments = self._segments()
        if segments and self._number(f"SENS{{c}}:SEGM:{setting}:CONT?"):
            return segments
        return []

    def _set_sweep(self, plan: SweepPlan) -> None:
        if plan.kind != "segmented":
            self._send(f"SENS{{c}}:SWE:TYPE {plan.word}", *_span("SENS{c}", plan.segments[0]))
            return
        self._send("SENS{c}:SEGM:DEL:ALL", "SENS{c}:SEGM:POW:CONT OFF", "SENS{c}:SEGM:BWID:CONT OFF")
        for n, segment in enumerate(plan.segments, 1):
            root = f"SENS{{c}}:SEGM{n}"
            self._send(f"{root}:ADD", *_span(root, segment), f"{root} ON")
        self._send("SENS{c}:SWE:TYPE SEGM")  # last: with no segment on, it falls back to linear

    def _read_bandwidth(self) -> float:
        if self._has_segments:
            segments = self._segments_with_own("BWID")
            if segments:
                return min(self._number(f"{root}:BWID?") for root in segments)
        return super()._read_bandwidth()

    def _set_bandwidth(self, bandwidth: float) -> None:
        super()._set_bandwidth(bandwidth)
        if self._has_segments:
            self._send("SENS{c}:SEGM:BWID:CONT OFF")

    def _select(self, parameter: str) -> None:
        self._send(f"CALC{{c}}:PAR:SEL '{self._name(parameter)}'")

    def _name(self, parameter: str) -> str:
        """Our measurements go beside the user's, on the channel that holds the calibration."""
        return f"labauto{self._channel}_{parameter}"


def _span(root: str, segment: Segment) -> tuple[str, str]:
    return f"{root}:FREQ:STAR {segment.start!r};STOP {segment.stop!r}", f"{root}:SWE:POIN {segment.points}"

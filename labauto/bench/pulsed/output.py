"""The pulse source under guard: a train is read back before it is given, and an output is off only once it says so."""

from contextlib import suppress
from math import isclose

from labauto.bench.roles.pulse import PulseSource, Shape, Terminal, Train
from labauto.errors import InstrumentError
from labauto.units import show


class PulseOutput:
    def __init__(self, source: PulseSource) -> None:
        self.source = source
        self.live: dict[Terminal, bool] = {"drain": True, "gate": True}
        """False only while that output is confirmed off. Nothing is known of them at first."""

    def give(self, train: Train) -> Train:
        """Returns the train as the instrument has rounded it."""
        self.source.check(train)
        self.live["drain"] = self.live["gate"] = True
        self.source.set_train(train)
        kept = self.source.read_train()
        if not isclose(kept.period, train.period, rel_tol=0.01):
            raise InstrumentError(
                f"the pulse source has a period of {show(kept.period, 's')} where {show(train.period, 's')} was set; "
                "keep within its range"
            )
        for terminal in self.live:
            if wanted := getattr(train, terminal):
                _require_same(terminal, wanted, getattr(kept, terminal))
        self.source.switch_on()
        return kept

    def shut_down(self, terminal: Terminal) -> None:
        with suppress(Exception):  # only the read-back counts
            self.source.switch_off(terminal)
        if self.source.is_on(terminal):
            raise InstrumentError("the pulse source's output stays on")
        self.live[terminal] = False

    def stop(self) -> None:
        """The drain, and then the gate."""
        for terminal in ("drain", "gate"):
            if self.live[terminal]:
                self.shut_down(terminal)


def _require_same(terminal: Terminal, wanted: Shape, kept: Shape) -> None:
    for level, actual in ((wanted.top, kept.top), (wanted.base, kept.base)):
        if not isclose(actual, level, rel_tol=0.01, abs_tol=0.005):
            doubled = isclose(actual, 2 * level, rel_tol=0.05)
            cause = "it expects a load of 50 Ω, and doubles into an open circuit" if doubled else "check its limits"
            raise InstrumentError(
                f"the pulse source would give the {terminal} {actual:.3g} V where {level:.3g} V was set; {cause}"
            )
    for name in ("width", "delay"):
        if not isclose(actual := getattr(kept, name), time := getattr(wanted, name), rel_tol=0.01, abs_tol=5e-9):
            raise InstrumentError(
                f"the pulse source has a {name} of {show(actual, 's')} where {show(time, 's')} was set; "
                "keep within its range"
            )

"""The B1525A pulse generator (SPGU) of a Keysight B1500A. Its second output may pulse the gate."""

import re
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from labauto.bench.laboratory import Laboratory
from labauto.bench.link import Connection
from labauto.bench.roles.pulse import Shape, Terminal, Train
from labauto.errors import InstrumentError, LimitError
from labauto.settings import within
from labauto.units import Seconds, show

from .flex import link_mainframe, read_slots

_MODULE = "B1525A"
_LOAD = 1e6
_SHORTEST = 50e-9  # below this, its accuracy is not specified
_LONGEST = 10.0


class Spgu:
    roles = ("pulse",)
    models = ("B1500A",)
    resistance = 50.0
    least = 0.0
    most = 40.0

    class Options(Connection):
        channel: int = Field(ge=1, le=10)
        """The module's slot."""
        output: Literal[1, 2] = 1
        """Which of the module's two outputs goes to the drain."""
        pulses_gate: bool = False
        """Whether the module's other output goes to the gate."""
        edge: Annotated[Seconds, within(8e-9, 1e-3, "8 ns to 1 ms")] = 20e-9
        """The rise and fall time."""

    def __init__(self, options: Options, laboratory: Laboratory) -> None:
        self._link = link_mainframe(options, laboratory)
        self.edge = options.edge
        self._name = f"the SPGU in slot {options.channel} of {self._link}"
        self._channels: dict[Terminal, int] = {"drain": 100 * options.channel + options.output}
        if options.pulses_gate:
            self._channels["gate"] = 100 * options.channel + 3 - options.output
        self._closed: set[Terminal] = set()
        self._gated = False
        slots = [slot for slot, module in read_slots(self._link).items() if module == _MODULE]
        if options.channel not in slots:
            found = f"one in slot {' and '.join(map(str, slots))}" if slots else "none"
            raise InstrumentError(
                f"channel {options.channel} of {self._link} is no {_MODULE}; it has {found}: correct the bench file"
            )
        self.identity = f"{self._link.identity}; {_MODULE} in slot {options.channel}"

    def check(self, train: Train) -> None:
        if train.gate and "gate" not in self._channels:
            raise LimitError(f"{self._name} does not reach the gate; wire its other output, and set pulses_gate = true")
        if not 2 * _SHORTEST <= train.period <= _LONGEST:
            raise LimitError(f"a period of {show(train.period, 's')} is outside the 100 ns to 10 s of {self._name}")
        for shape in filter(None, (train.drain, train.gate)):
            if not (abs(shape.base) <= self.most and abs(shape.top) <= self.most):
                raise LimitError(f"{shape.base:g} V to {shape.top:g} V is beyond the {self.most:g} V of {self._name}")
            if not max(_SHORTEST, 2 * self.edge) <= shape.width <= train.period - shape.delay - 2 * self.edge:
                raise LimitError(
                    f"{self._name} has no pulse of {show(shape.width, 's')}: it must be 50 ns or more, "
                    "be twice its `edge` or more, and fit into the period"
                )

    def set_train(self, train: Train) -> None:
        self.check(train)
        commands = ["SPP"]
        if not self._closed:  # choosing the mode would zero an output that is on
            commands += ["SIM 0", "SPRM 0", f"STGP {self._channels['drain']},1"]
            commands += [f"SPM {channel},1;SER {channel},{_LOAD:.0f}" for channel in self._channels.values()]
        commands.append(f"SPPER {train.period:.9G}")
        for terminal, channel in self._channels.items():
            shape = getattr(train, terminal) or Shape(0.0, 0.0, train.drain.width)
            timing = ",".join(f"{seconds:.9G}" for seconds in (shape.delay, shape.width, self.edge, self.edge))
            commands.append(f"SPT {channel},1,{timing};SPV {channel},1,{shape.base:.4f},{shape.top:.4f}")
        self._gated = train.gate is not None
        self._link.send(*commands)

    def read_train(self) -> Train:
        gate = self._read_shape("gate") if self._gated else None
        return Train(self._link.query_number("SPPER?"), self._read_shape("drain"), gate)

    def switch_on(self) -> None:
        terminals: tuple[Terminal, ...] = ("gate", "drain") if self._gated else ("drain",)
        for terminal in terminals:  # one by one, so that the drain stays off if the gate is refused
            channel = self._channels[terminal]
            closing = [] if terminal in self._closed else [f"CN {channel}"]
            self._link.send(*closing, f"SPUPD {channel}")
            self._closed.add(terminal)
        self._link.send("SRP")

    def switch_off(self, terminal: Terminal) -> None:
        if terminal in self._channels:
            channel = self._channels[terminal]
            self._closed.discard(terminal)
            with suppress(InstrumentError):  # it may refuse to update an output that is open
                self._link.send("SPP", f"SPV {channel},1,0,0", f"SPUPD {channel}")
            self._link.send(f"CL {channel}")

    def is_on(self, terminal: Terminal) -> bool:
        """Its switch may be missing from the mainframe's list, so it must also be idle and set to 0 V."""
        if terminal not in self._channels:
            return False
        channel = self._channels[terminal]
        closed = self._link.query_match("*LRN? 0", r"CL[\d,\s]*|CN([\d,\s]*)")[1] or ""
        running = bool(self._link.query_number("SPST?"))
        levels = self._link.query_numbers(f"SPV? {channel},1", 2)
        return running or any(levels) or str(channel) in re.findall(r"\d+", closed)

    def _read_shape(self, terminal: Terminal) -> Shape:
        channel = self._channels[terminal]
        unloaded = 1 + self.resistance / self._link.query_number(f"SER? {channel}")
        base, top = self._link.query_numbers(f"SPV? {channel},1", 2)
        delay, width, *_ = self._link.query_numbers(f"SPT? {channel},1", 4)
        return Shape(base * unloaded, top * unloaded, width, delay)

"""The twin of a Keithley 2600 SourceMeter. Each message is a chunk of Lua, and only what it prints comes back."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..transport.tsp import Attribute, Interpreter, Node, TspError
from ..twin import LeftOver, Twin
from ..wafer import Wafer
from .keithley2600_buffer import Buffer, Column
from .keithley2600_channel import Channel

_LONGEST_LINE = 1024
_LONGEST_SCRIPT = 10_000  # lines
_LONGEST_OUTPUT = 16 << 20
_FORMATS = {"ASCII": 1, "REAL32": 2, "SREAL": 2, "REAL64": 3, "REAL": 3}
_BYTE_ORDERS = {"BIGENDIAN": 0, "NORMAL": 0, "NETWORK": 0, "LITTLEENDIAN": 1, "SWAPPED": 1}


class Keithley2600Twin(Twin):
    models = (
        *("2611A", "2612A", "2635A", "2636A", "2601A", "2602A", "2651A", "2657A"),
        *("2611B", "2612B", "2614B", "2634B", "2635B", "2636B", "2601B", "2602B", "2604B"),
        *("2611", "2612", "2635", "2636", "2601", "2602"),
    )
    variants: ClassVar = {
        "reading a buffer in a sweep": ("is allowed", "is an error"),
        "the low ranges settle": ("at once", "slowly"),
        "compliance is told as": ("true", "1"),
        "firmware": ("late", "early"),
    }

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        terminals = {options.channel: role for role, options in roles.items()}
        if "b" in terminals and not any(options.model for options in roles.values()):
            self.model = "2612A"
        self.interlock_closed = True
        names = "ab" if self.model[3] in "246" else "a"
        self.channels = {name: Channel(self, terminals.get(name), lambda: self.interlock_closed) for name in names}
        self._settings = {"data": 1, "byteorder": 1, "asciiprecision": 6, "prompts": 0, "showerrors": 0}
        self._output = bytearray()
        self._script: tuple[list[str], list[str]] | None = None
        conditions = {f"smu{name}": Node(condition=Attribute(c.condition)) for name, c in self.channels.items()}
        self._lua = Interpreter(
            {
                **{f"smu{name}": channel.node for name, channel in self.channels.items()},
                "print": self._print,
                "printnumber": self._print_numbers,
                "printbuffer": self._print_buffer,
                "reset": self._reset,
                "waitcomplete": self._wait,
                "delay": self._delay,
                "errorqueue": Node(
                    next=self._next_error, clear=self.errors.clear, count=Attribute(self.errors.__len__)
                ),
                "status": Node(
                    measurement=Node(instrument=Node(**conditions)),
                    operation=Node(sweeping=Node(condition=Attribute(self._sweeping))),
                ),
                "localnode": Node(model=self.model, linefreq=50, **self._attributes(prompts=1, showerrors=1)),
                "format": Node(**_FORMATS, **_BYTE_ORDERS, **self._attributes(data=3, byteorder=1, asciiprecision=16)),
            }
        )

    def left_overs(self) -> Mapping[str, LeftOver]:
        for_each_channel = {
            "offset": "smu.measure.rel.leveli = 1e-3 smu.measure.rel.enablei = 1 "
            "smu.measure.rel.levelv = 0.3 smu.measure.rel.enablev = 1",
            "filter": "smu.measure.filter.count = 100 smu.measure.filter.enable = 1 smu.measure.nplc = 10",
            "many readings": "smu.measure.count = 1000",
            "fixed ranges": "smu.measure.rangei = 1e-6 smu.source.rangev = 1",
            "high lowest range": "smu.measure.lowrangei = 0.1",
            "no autozero": "smu.measure.autozero = 0",
            "four wires": "smu.sense = 1",
            "open when off": "smu.source.offmode = 2",
            "current source": "smu.source.func = 0 smu.source.leveli = 1e-6 smu.source.limitv = 1",
            "live output": "smu.source.levelv = 0.7 smu.source.output = 1",
            "long delays": "smu.source.delay = 100 smu.measure.delay = 100",
        }
        if self.variant["firmware"] == "late":
            for_each_channel["power limit"] = "smu.source.limitp = 1e-3"
            for_each_channel["current source when off"] = "smu.source.offfunc = 0"
        if not self.model.isdigit():
            for_each_channel["trigger events"] = "smu.trigger.source.stimulus = 29 smu.trigger.arm.stimulus = 30"
            for_each_channel["pulses"] = "smu.trigger.endpulse.action = 0 smu.trigger.source.limiti = 1e-6"
        found = {}
        for name, chunk in for_each_channel.items():
            found[name] = "\n".join(chunk.replace("smu.", f"smu{channel}.") for channel in self.channels)
        return found | {"binary data": "format.data = 2 format.asciiprecision = 2", "prompts": "localnode.prompts = 1"}

    def open_interlock(self) -> None:
        self.interlock_closed = False
        for channel in self.channels.values():
            channel.apply()

    def receive(self, message: bytes) -> bytes:
        line = message.decode("latin-1").strip()
        words = line.split()
        if len(line) > _LONGEST_LINE:
            self.queue_error(-363, "Input buffer overrun")
        elif self._script is not None:
            self._load(line)
        elif words and words[0] in ("loadscript", "loadandrunscript"):
            self._script = (words, [])
        else:
            self._run(self._common(line))
        output = bytes(self._output)
        self._output = bytearray()
        return output + (b"TSP>\n" if self._settings["prompts"] else b"")

    def _common(self, line: str) -> str:
        """The Lua that stands for an IEEE 488.2 command."""
        return {
            "*IDN?": f'print("Keithley Instruments Inc., Model {self.model}, SIMULATED, 2.2.6")',
            "*OPC?": 'waitcomplete() print("1")',
            "*CLS": "errorqueue.clear()",
            "*RST": "reset()",
        }.get(line.upper(), line)

    def _run(self, chunk: str, store_as: str | None = None) -> None:
        error = self._lua.run(chunk, store_as)
        if error:
            self.queue_error(*error)

    def _load(self, line: str) -> None:
        assert self._script is not None
        (command, *name), lines = self._script
        if len(lines) > _LONGEST_SCRIPT:
            self._script = None
            self.queue_error(-363, "Input buffer overrun")
            return
        if line != "endscript":
            lines.append(line)
            return
        self._script = None
        if name:
            self._run("\n".join(lines), store_as=name[0])
        if command == "loadandrunscript":
            self._run("\n".join(lines))

    def _attributes(self, **highest: int) -> dict[str, Attribute]:
        def write(name: str, value: float) -> None:
            lowest = 1 if name in ("data", "asciiprecision") else 0
            if lowest <= value <= highest[name]:
                self._settings[name] = int(value)
            else:
                self.queue_error(1101, "Parameter too big")

        return {name: Attribute(partial(self._settings.get, name), partial(write, name)) for name in highest}

    def _reset(self) -> None:
        for channel in self.channels.values():
            channel.reset()

    def _sweeping(self) -> int:
        """2 stands for smua, and 4 for smub."""
        return sum({"a": 2, "b": 4}[name] for name, channel in self.channels.items() if channel.sweeping)

    def _wait(self, _group: int = 0) -> None:
        if any(channel.is_stalled for channel in self.channels.values()):
            raise TspError("the sweep waits for an event that never comes")
        while any(channel.busy for channel in self.channels.values()):
            self.clock.run_next()

    def _delay(self, seconds: float) -> None:
        if not 0 <= seconds <= 1e5:
            raise TspError("the delay is out of range")
        self.clock.sleep(seconds)

    def _next_error(self) -> tuple[int, str, int, int]:
        return (*self.errors.popleft(), 20, 1) if self.errors else (0, "Queue Is Empty", 0, 1)

    def _text(self, value: Any) -> str:
        if isinstance(value, bool) or value is None:
            return {True: "true", False: "false", None: "nil"}[value]
        if isinstance(value, int | float):
            return f"{value:.{self._settings['asciiprecision'] - 1}e}"
        return value if isinstance(value, str) else "table: 0x1"

    def _emit(self, data: bytes) -> None:
        if len(self._output) > _LONGEST_OUTPUT:
            raise TspError("the output queue is full")
        self._output += data + self.terminator

    def _print(self, *values: Any) -> None:
        self._emit("\t".join(map(self._text, values)).encode("latin-1"))

    def _print_numbers(self, *values: float) -> None:
        if self._settings["data"] == _FORMATS["ASCII"]:
            self._emit(", ".join(self._text(float(value)) for value in values).encode())
        else:
            size = 4 if self._settings["data"] == _FORMATS["REAL32"] else 8
            self._emit(b"#0" + np.array(values, f"{'<' if self._settings['byteorder'] else '>'}f{size}").tobytes())

    def _print_buffer(self, first: float, last: float, *tables: Any) -> None:
        columns = [table.columns["readings"] if isinstance(table, Buffer) else table for table in tables]
        if not columns or not all(isinstance(column, Column) for column in columns):
            raise TspError("a reading buffer is expected")
        rows = zip(*(column.values[max(int(first), 1) - 1 : max(int(last), 0)] for column in columns), strict=False)
        values = [value for row in rows for value in row]
        if values:
            self._print_numbers(*values)

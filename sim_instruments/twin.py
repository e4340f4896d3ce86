"""What every twin is: one message in, bytes out, and wired to the wafer.

A real instrument is as its last user left it, and the sources do not always agree on how it behaves. A twin declares
both, so that a driver can be tried against each case:

    class MeterTwin(ScpiTwin):
        variants = {"byte order": ("little", "big")}  # the twin then looks at self.variant["byte order"]

        def left_overs(self):
            return {"offset": "CALC:NULL:OFFS 1e-3;STAT ON"}

        def obstacles(self):
            return {"another language": self._speak_tsp}
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from labauto.errors import InputError, suggest

from .wafer import Wafer

LeftOver = str | Callable[[], object]
"""What the last user sent, with one message on each line. A function stands for what no message can do."""

_QUEUE_LENGTH = 100


class Twin:
    """A simulated instrument. It takes its time by sleeping on the wafer's clock."""

    models: ClassVar[tuple[str, ...]]
    """The models that it can be. The bench file's `model` chooses; the first is the default."""
    terminator: ClassVar[bytes] = b"\n"
    variants: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Each point on which the sources disagree or are silent, with the ways in which the instrument may behave."""

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        """`roles` has the bench file's options for each role that this instrument fills."""
        self.wafer = wafer
        self.clock = wafer.clock
        self.random = wafer.generator("twin", *roles)
        self.errors: deque[tuple[int, str]] = deque()
        self.variant = {point: ways[0] for point, ways in self.variants.items()}
        """How this one behaves on each point of `variants`. It starts with the first way."""
        wanted = next((options.model for options in roles.values() if options.model), self.models[0])
        matching = [model for model in self.models if wanted.lower() in model.lower()]
        if not matching:
            raise InputError(f"there is no twin of the model '{wanted}'; {suggest(wanted, self.models)}")
        self.model = next((model for model in matching if model.lower() == wanted.lower()), matching[0])

    def left_overs(self) -> Mapping[str, LeftOver]:
        """The settings, by name, that would change a reading or stall a sweep, and that the driver must clear.

        Any of them can be left together, in this order.
        """
        return {}

    def obstacles(self) -> Mapping[str, LeftOver]:
        """The settings, by name, that the driver cannot or must not clear. It must refuse, and say what to change."""
        return {}

    def leave(self, *names: str) -> None:
        """Be as a user left it who made these settings, of `left_overs` or of `obstacles`."""
        known = {**self.left_overs(), **self.obstacles()}
        for name in names:
            if name not in known:
                raise InputError(f"the {self.model} twin has no left-over '{name}'; {suggest(name, known)}")
            setting = known[name]
            if isinstance(setting, str):
                self._take_messages(setting)
            else:
                setting()

    def leave_at_random(self, random: np.random.Generator) -> list[str]:
        """Take any way on each point of `variants`, and about half of the `left_overs`. Returns their names."""
        for point, ways in self.variants.items():
            self.variant[point] = ways[random.integers(len(ways))]
        names = [name for name in self.left_overs() if random.random() < 0.5]
        self.leave(*names)
        return names

    def frame(self, data: bytes) -> tuple[list[bytes], bytes]:
        """The whole messages in what has arrived, without their terminators, and the rest."""
        *messages, rest = data.split(self.terminator)
        return [message.removesuffix(b"\r") for message in messages], rest

    def receive(self, message: bytes) -> bytes:
        """Act on one message, which comes without its terminator. A reply has its own."""
        raise NotImplementedError

    def drops_unread_reply(self) -> bool:
        """A message has come while a reply was still unread. Returns whether that reply is lost."""
        return False

    def open_interlock(self) -> None:
        """Open the safety interlock, as the lid of the probe station would."""
        raise InputError(f"the {self.model} has no interlock; open that of an SMU")

    def queue_error(self, code: int, text: str) -> None:
        """Put an error into the instrument's queue, where a driver will find it."""
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Queue overflow")

    def _take_messages(self, lines: str) -> None:
        """A left-over that the twin refused would try nothing, so that is an error."""
        for line in lines.splitlines():
            errors_before = len(self.errors)
            self.receive(line.encode())
            if len(self.errors) > errors_before:
                raise InputError(f"the {self.model} twin refuses its own left-over `{line}`: {self.errors[-1]}")

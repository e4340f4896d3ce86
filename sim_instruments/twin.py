"""What every twin is: one message in, bytes out, and wired to the wafer."""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

from labauto.errors import InputError, suggest

from .wafer import Wafer

_QUEUE_LENGTH = 100


class Twin:
    """A simulated instrument. It takes its time by sleeping on the wafer's clock."""

    models: ClassVar[tuple[str, ...]]
    """The models that it can be. The bench file's `model` chooses; the first is the default."""
    terminator: ClassVar[bytes] = b"\n"

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        """`roles` has the bench file's options for each role that this instrument fills."""
        self.wafer, self.clock = wafer, wafer.clock
        self.random = wafer.generator("twin", *roles)
        self.errors: deque[tuple[int, str]] = deque()
        wanted = next((options.model for options in roles.values() if options.model), self.models[0])
        matching = [model for model in self.models if wanted.lower() in model.lower()]
        if not matching:
            raise InputError(f"there is no twin of the model '{wanted}'; {suggest(wanted, self.models)}")
        self.model = matching[0]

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
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Queue overflow")

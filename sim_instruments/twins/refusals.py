"""How a twin that does not speak SCPI refuses a command."""

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache

_signature = lru_cache(maxsize=256)(inspect.signature)  # bounded, since each entry keeps its twin alive


class RefusedError(Exception):
    """With the code and the text that the instrument gives."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text


def takes(handler: Callable[..., object], arguments: Sequence[str]) -> bool:
    """Whether a command has come with neither too few arguments nor too many."""
    try:
        _signature(handler).bind(*arguments)
    except TypeError:
        return False
    return True

"""One program at a time on each instrument. The operating system frees a lock when its holder dies."""

from collections.abc import Iterable
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from tempfile import gettempdir
from typing import Literal

from filelock import FileLock, Timeout

from labauto.errors import InputError

_GUARDIAN_WAIT = 300.0  # it may be ramping a drain down slowly, or waiting for timeouts


def take_bench(addresses: Iterable[str]) -> ExitStack:
    """Lock these instruments, once the guardian of a killed campaign has finished with them. Close it to let go."""
    addresses = sorted(set(addresses))
    with ExitStack() as held:
        held.enter_context(hold(addresses, "user"))
        hold(addresses, "guardian", _GUARDIAN_WAIT).close()
        return held.pop_all()


def hold(addresses: Iterable[str], holder: Literal["user", "guardian"], wait: float = 0.0) -> ExitStack:
    with ExitStack() as held:
        for address in addresses:
            path = Path(gettempdir(), f"labauto-{holder}-{sha256(address.upper().encode()).hexdigest()[:16]}.lock")
            try:
                held.enter_context(FileLock(path, timeout=wait, mode=0o666, thread_local=False))
            except Timeout:
                raise InputError(f"another labauto is using {address}; wait for it, or stop it with Ctrl-C") from None
            except OSError as error:
                raise InputError(
                    f"{address} cannot be locked ({error}); remove that file if none is using it"
                ) from error
        return held.pop_all()

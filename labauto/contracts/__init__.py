"""What every driver of a role must be seen to do: one module for each role.

A module lists its checks as `HARMLESS`, which take the driver, leave every output off and move nothing, so that they
may run on a real bench; and as `JUDGED`, which take the driver and the simulated wafer that its twin is wired to.
A module may also have:

- `SHARED`: checks that take the driver, the wafer and `Another`, to see that the driver asks and does not remember.
- `FROM_LEFT_OVERS`: the judged checks that run once more, on a twin with all its `left_overs`. The default is all.
- `take_over(driver)`: what labauto does first with an instrument that someone has left live.
- `usual_keys(folder)`: the wiring that a trial assumes where the caller names none.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from labauto.bench.role import declared

Another = Callable[[], AbstractContextManager[Any]]
"""`with another() as second:` connects a second driver to the same instrument, as another program would."""


class ContractError(AssertionError):
    """A driver does not do what its role asks."""


def expect(holds: object, fact: str) -> None:
    """Unlike `assert`, this is not left out under `python -O`."""
    if not holds:
        raise ContractError(f"expected that {fact}")


@contextmanager
def expect_error(error: type[Exception], fact: str) -> Iterator[None]:
    """The block must raise this error."""
    try:
        yield
    except error:
        return
    raise ContractError(f"expected that {fact}")


def contract_of(role: str) -> ModuleType | None:
    """The module that a role's declaration names, if it names one."""
    declaration = declared(role)
    if declaration is None or declaration.contract is None:
        return None
    return import_module(declaration.contract)

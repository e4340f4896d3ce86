"""What a driver must do to fill each role: one module for each. The guards call these; sequences never do."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from labauto.settings import Table

if TYPE_CHECKING:
    from labauto.bench.laboratory import Laboratory


class Driver(Protocol):
    """Making one connects. That must change nothing at the device: no reset, no output, no move."""

    roles: ClassVar[tuple[str, ...]]
    """The tables of the bench file that it can fill."""
    Options: ClassVar[type[Table]]
    """Its keys in such a table."""
    identity: str

    def __init__(self, options: Any, laboratory: "Laboratory") -> None: ...

"""Options that several commands take together, and that reach each command as one value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter, signature
from typing import Any, get_args


@dataclass(frozen=True)
class Group:
    """A parameter that is `Annotated` with it stands for the `options`, and gets what `read` makes of them."""

    read: Callable[..., Any]
    options: Sequence[Parameter]

    @classmethod
    def of(cls, read: Callable[..., Any], without: Sequence[str] = ()) -> "Group":
        """The options are the parameters of `read`. Those that it is `without` keep their defaults."""
        return cls(read, [each for each in signature(read).parameters.values() if each.name not in without])


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the options of each of a command's groups, in that group's place."""
    groups: dict[str, Group] = {}
    shown: list[Parameter] = []
    for each in signature(command).parameters.values():
        if found := [part for part in get_args(each.annotation) if isinstance(part, Group)]:
            groups[each.name] = found[0]
        shown += found[0].options if found else [each]

    @wraps(command)
    def gathered(**given: Any) -> None:
        read = {name: g.read(**{o.name: given.pop(o.name) for o in g.options}) for name, g in groups.items()}
        command(**given, **read)

    shown = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in shown]
    gathered.__annotations__ = {each.name: each.annotation for each in shown}
    gathered.__signature__ = signature(command).replace(parameters=shown)  # type: ignore[attr-defined]
    return gathered

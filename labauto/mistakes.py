"""Collecting the mistakes of a file, so that its user hears of all of them at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from labauto.errors import InputError, LabautoError, LimitError

_MOST_SHOWN = 50


class SeveralMistakesError(InputError):
    """Its message has a line for each of its `errors`."""

    def __init__(self, message: str, errors: Sequence[LabautoError] = ()) -> None:
        super().__init__(message)
        self.errors = errors


class _SeveralWithLimitError(SeveralMistakesError, LimitError):
    """One of them passes a limit, so a program that waits for a `LimitError` gets one."""


class Mistakes:
    """Lets a reader go on after a mistake.

    mistakes = Mistakes()
    for table in tables:
        with mistakes.noted():
            read(table)
    mistakes.raise_if_any()
    """

    def __init__(self) -> None:
        self._errors: dict[str, LabautoError] = {}
        """By their messages, so that none is told twice."""

    def add(self, error: LabautoError) -> None:
        for each in parts_of(error):
            self._errors.setdefault(str(each), each)

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A refusal within the block is noted, and ends only the block."""
        try:
            yield
        except (InputError, LimitError) as error:
            self.add(error)

    def raise_if_any(self) -> None:
        """A single mistake is raised as it is."""
        errors = list(self._errors.values())
        if not errors:
            return
        if len(errors) == 1:
            raise errors[0]
        lines = [f"there are {len(errors)} mistakes:", *map(str, errors[:_MOST_SHOWN])]
        if len(errors) > _MOST_SHOWN:
            lines.append(f"and {len(errors) - _MOST_SHOWN} more")
        message = "\n  ".join(lines)
        if any(isinstance(error, LimitError) for error in errors):
            raise _SeveralWithLimitError(message, errors)
        raise SeveralMistakesError(message, errors)


def parts_of(error: LabautoError) -> Sequence[LabautoError]:
    """Each mistake that an error tells of."""
    if isinstance(error, SeveralMistakesError) and error.errors:
        return error.errors
    return [error]

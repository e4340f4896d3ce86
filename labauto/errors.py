"""Everything that labauto raises on purpose. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches


class LabautoError(Exception):
    """The parent of all the others. The command line prints these without a traceback."""


class InputError(LabautoError, ValueError):
    """A file, option or parameter is missing or wrong."""


class LimitError(LabautoError):
    """A request would pass a limit of the device, the bench or an instrument. Nothing was sent."""


class InstrumentError(LabautoError):
    """An instrument does not answer, reports an error, or is not in the state that was asked for."""


class UnsafeBenchError(LabautoError):
    """A source could not be confirmed down, and may be live."""


class WiringError(LabautoError):
    """The bench is not wired as its file says. A campaign stops, and bins no device for it."""


class TakenOverError(LabautoError):
    """`labauto safe --force` has taken the bench from this program, which then switches nothing on again."""


class DeadDeviceError(LabautoError):
    """The device is no working transistor. A campaign bins it and goes on."""


class DriftError(LabautoError):
    """A check finds that the calibration no longer holds. A campaign pauses, or runs its set-up again."""


class ExtractionError(LabautoError):
    """The data cannot give the model that was asked for."""


class ConvergenceError(LabautoError):
    """A nonlinear model could not be solved at this bias, drive and load."""


class ValidityWarning(UserWarning):
    """A nonlinear model was solved where it was not measured, or with too few harmonics."""


class DatabaseError(LabautoError):
    """The results database cannot be opened, read or written."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The known name that an unknown one was probably meant to be."""
    known = {choice.lower(): choice for choice in choices}
    transposed = [choice for choice in known if sorted(choice) == sorted(word.lower())]
    near = transposed or get_close_matches(word.lower(), known, n=1, cutoff=0.65)
    return known[near[0]] if near else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    known = sorted(set(choices))
    meant = nearest(word, known)
    if meant:
        return f"did you mean '{meant}'?"
    if not known:
        return "none is expected here"
    return f"choose from: {', '.join(known)}"


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and each one that was being handled when the one before it was raised."""
    while error is not None:
        yield error
        error = error.__context__

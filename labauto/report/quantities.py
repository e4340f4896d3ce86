"""How each extracted quantity is shown: its symbol, and the unit that engineers use for it."""

from math import floor, isfinite, log10

from labauto.analysis.small_signal import UNITS

_SYMBOLS = {"tau": "τ", "ft": "fT", "error": "Model error"}
_SHOWN_IN = {
    "F": ("fF", 1e-15),
    "H": ("pH", 1e-12),
    "Ω": ("Ω", 1.0),
    "S": ("mS", 1e-3),
    "s": ("ps", 1e-12),
    "Hz": ("GHz", 1e9),
    "": ("%", 0.01),
}
_SPECIAL = {"Ggs": ("µS", 1e-6), "Ggd": ("µS", 1e-6), "Id": ("mA", 1e-3)}


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def unit(name: str) -> tuple[str, float]:
    """The unit, and its size in SI."""
    return _SPECIAL.get(name) or _SHOWN_IN[UNITS[name]]


def heading(name: str) -> str:
    return f"{symbol(name)} ({unit(name)[0]})"


def number(name: str, value: float, uncertainty: float) -> tuple[str, str]:
    """A value and its uncertainty in the unit of `heading`, with the digits that they deserve, and five at most."""
    value, uncertainty = value / unit(name)[1], uncertainty / unit(name)[1]
    if not isfinite(value):
        return "–", ""
    if not 0 < uncertainty < 1e6:
        return f"{value:.3g}", "undetermined" if uncertainty >= 1e6 else ""
    places = max(min(1 - floor(log10(uncertainty)), 4 - floor(log10(max(abs(value), 0.1)))), 0)
    return f"{value:.{places}f}", f"± {max(uncertainty, 10.0**-places):.{places}f}"

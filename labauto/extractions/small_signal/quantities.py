"""How each quantity of a FET's circuit is shown: its symbol, and the unit that engineers use for it."""

from functools import cache
from math import floor, inf, isfinite, log10

from labauto.analysis.blocks import PLUS_MINUS, with_spread
from labauto.circuits import fet

FIGURES = {"ft": "Hz", "fmax": "Hz", "ft_intrinsic": "Hz", "error": "", "vgs_inner": "V", "vds_inner": "V"}
FIGURES |= {"gm_ext": "S", "gds_ext": "S", "gm_dc": "S", "gain_error_db": "dB", "k_error": ""}
GAINS = {"k": "", "mu": "", "msg_db": "dB", "mag_db": "dB"}
UNITS = fet.UNITS | fet.EXTRAS | FIGURES | GAINS
"""The SI unit of each result."""
CORE = ("gm", "Gds", "Cgs", "Cgd", "Cds", "tau", "Ri", "Rj", "Rsub")
"""The intrinsic elements that are worth a figure."""

_SYMBOLS = {"tau": "τ", "ft": "fT", "error": "Model error", "ft_intrinsic": "Intrinsic fT", "k": "K", "mu": "μ"}
_SYMBOLS |= {"gm_ext": "gm at RF", "gds_ext": "Gds at the terminals", "gm_dc": "gm at DC"}
_SYMBOLS |= {"vgs_inner": "Inner Vgs", "vds_inner": "Inner Vds"}
_SYMBOLS |= {"msg_db": "MSG", "mag_db": "MAG", "gain_error_db": "Miss in gain", "k_error": "Miss in K"}
_SHOWN_IN = {
    "F": ("fF", 1e-15),
    "H": ("pH", 1e-12),
    "Ω": ("Ω", 1.0),
    "S": ("mS", 1e-3),
    "s": ("ps", 1e-12),
    "Hz": ("GHz", 1e9),
    "V": ("V", 1.0),
    "dB": ("dB", 1.0),
    "": ("", 1.0),
}
_SPECIAL = {"Ggs": ("µS", 1e-6), "Ggd": ("µS", 1e-6), "Id": ("mA", 1e-3), "error": ("%", 0.01)}
_SPECIAL |= {"Vgs": ("V", 1.0), "Vds": ("V", 1.0)}
_UNDETERMINED = 1e6
"""An uncertainty of so many of its unit says that the data do not fix the value."""


def is_known(name: str) -> bool:
    return name in UNITS or name in _SPECIAL


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


@cache
def unit(name: str) -> tuple[str, float]:
    """The unit, and its size in SI."""
    return _SPECIAL.get(name) or _SHOWN_IN[UNITS[name]]


def heading(name: str) -> str:
    return f"{symbol(name)} ({unit(name)[0]})".removesuffix(" ()")


def cell(name: str, value: float, uncertainty: float = 0.0, digits: int = 3) -> str:
    """A value and its uncertainty in the unit of `heading`, with the digits that they deserve, and five at most."""
    size = unit(name)[1]
    value /= size
    uncertainty /= size
    if not isfinite(value):
        return "–"
    if 0 < uncertainty < _UNDETERMINED:
        for_two_digits = 1 - floor(log10(uncertainty))
        most = 4 - floor(log10(max(abs(value), 0.1)))
        places = max(min(for_two_digits, most), 0)
        return with_spread(value, max(uncertainty, 10.0**-places), places=places)
    text = f"{round(value, 3 if name == 'error' else 9):z.{digits}g}"
    if "e+" in text and abs(value) < _UNDETERMINED:  # 120 reads better than 1.2e+02
        text = f"{float(text):.0f}"
    return f"{text}{PLUS_MINUS}undetermined" if _UNDETERMINED <= uncertainty <= inf else text

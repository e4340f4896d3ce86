"""From the columns of a sweep to arrays: pairs into complex numbers, entries into matrices, and S and noise."""

import re
from collections import defaultdict
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labauto.circuits.twoport import Z0, Complex, Real, renormalise
from labauto.errors import InputError

Columns = dict[str, NDArray[Any]]
_Joined = dict[str, tuple[str, NDArray[Any]]]
"""For each column that is a part of another, that other's name and values."""

NOISE = "noise"
"""The series of noise parameters, shaped (frequency, 3): NFmin in dB, Γopt at 50 Ω, and Rn in ohms."""
_PARTS = {
    "re": ("real", "re", "r"),
    "im": ("imaginary", "imag", "im", "i"),
    "db": ("logmag", "db"),
    "ma": ("magnitude", "linmag", "mag", "abs", "lin", "log", "u"),
    "angle": ("angle", "ang", "phase", "deg", "arg"),
}
_PART = "|".join(word for words in _PARTS.values() for word in words)
_LEADING = re.compile(rf"({_PART})(?:[_:]+|(?=s\d\d))(.+)|({_PART})\((.+)\)")
_TRAILING = re.compile(rf"(.+?)(?:_+|(?<=s\d\d))({_PART})")
_INDEXED = re.compile(r"(.+)[\[(](\d{1,6}(?:,_?\d{1,6})*)[\])](\.[ms])?")
_TWO_DIGITS = re.compile(r"(?:trc\d+_|tr\d+_)?((?:.*[._])?[syzh])([1-9])_?([1-9])")
_LONGEST_NAME = 200  # on a longer one, taking off the endings one by one is slow
_S = re.compile(r"(?:.*\.)?s(?:\.m|_.*)?")
_NOISE_NAMES = (("nfmin_db", "nfmin", "fmin_db"), ("gamma_opt", "sopt", "gopt", "gammaopt", "γopt"), ("rn",))  # noqa: RUF001


def to_complex(first: Real, second: Real, form: str) -> Complex:
    """Make complex numbers of a pair in one of Touchstone's forms: ri, ma or db."""
    if form == "ri":
        pairs = np.stack([first, second], axis=-1).astype(float)
        return pairs.view(complex)[..., 0]  # unlike a + 1j*b, an infinite part does not spoil the other
    with np.errstate(all="ignore"):
        magnitude = first
        if form == "db":
            magnitude = 10 ** (first / 20)
        return np.asarray(magnitude * np.exp(1j * np.radians(second)))


def paired(columns: Columns) -> Columns:
    """Join each pair such as `s21_db` and `s21_deg`, or `re:s21` and `im:s21`, into one complex column."""
    pairs: dict[str, dict[str, str]] = defaultdict(dict)
    for name, values in columns.items():
        found = _part(name)
        if found and values.dtype.kind == "f":
            stem, part = found
            pairs[stem].setdefault(part, name)
    joined: _Joined = {}
    for stem, parts in pairs.items():
        for first, second, form in (("re", "im", "ri"), ("ma", "angle", "ma"), ("db", "angle", "db")):
            if first in parts and second in parts and stem not in columns:
                values = to_complex(columns[parts[first]], columns[parts[second]], form)
                joined[parts[first]] = (stem, values)
                joined[parts[second]] = (stem, values)
                break
    return _replaced(columns, joined)


def gathered(columns: Columns, loosely: bool = True) -> Columns:
    """Join entries such as `h[2,1]` into one array, if all are there. `loosely` takes `h21` and `h(2,1)` too."""
    entries: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for name in columns:
        found = _entry(name, loosely)
        if found:
            stem, index = found
            entries[stem].setdefault(index, name)
    joined: _Joined = {}
    for stem, names in entries.items():
        shape = tuple(map(max, zip(*names, strict=False)))
        count_from_one = all(len(index) == len(shape) and min(index) > 0 for index in names)
        if count_from_one and prod(shape) == len(names) and stem not in columns:
            values = np.stack([columns[names[index]] for index in sorted(names)], axis=-1).reshape(-1, *shape)
            joined |= dict.fromkeys(names.values(), (stem, values))
    return _replaced(columns, joined)


def scattered(arrays: Mapping[str, NDArray[Any]]) -> Columns:
    """Give each entry of each array a column, which `gathered` puts together again."""
    columns = {}
    for name, values in arrays.items():
        if values.ndim == 1:
            columns[name] = values
            continue
        for index in np.ndindex(values.shape[1:]):
            numbers = ",".join(str(i + 1) for i in index)
            columns[f"{name}[{numbers}]"] = values[:, *index]
    return columns


def real_columns(columns: Columns) -> Columns:
    """Split each complex column into `name_re` and `name_im`."""
    split = {}
    for name, values in columns.items():
        if np.iscomplexobj(values):
            split[f"{name}_re"] = values.real
            split[f"{name}_im"] = values.imag
        else:
            split[name] = values
    return split


def is_s_name(name: str) -> bool:
    """Whether a name is that of measured S-parameters. IC-CAP ends what it simulated with `.s`."""
    return bool(_S.fullmatch(name)) and not name.endswith("s.s")


def take_s(arrays: Columns, where: str) -> tuple[str, Complex] | None:
    """Remove the first S-parameters, and give their name and their values at 50 Ω. Failing those, Y or Z serve."""
    square = [n for n, x in arrays.items() if np.iscomplexobj(x) and x.ndim == 3 and x.shape[1] == x.shape[2]]
    measured = [name for name in square if is_s_name(name)]
    if measured:
        # A two-port comes before any other, and the raw sweep before the de-embedded one.
        name = min(measured, key=lambda name: (arrays[name].shape[1] != 2, "emb" in name))
        s = arrays.pop(name)
        if "portz" in arrays and arrays["portz"].shape == s.shape[:2]:
            return name, referred(s, arrays.pop("portz"), where)
        return name, s
    for name in square:
        if name in ("y", "z") and arrays[name].shape[1] == 2:
            return "s", s_from(name, arrays[name], Z0, where)
    return None


def take_noise(arrays: Columns) -> Complex | None:
    """Remove the columns of the noise parameters, if all are there, and give them as the series `NOISE` has them."""
    names = []
    for known in _NOISE_NAMES:
        present = [name for name in known if name in arrays and arrays[name].ndim == 1]
        if not present:
            return None
        names.append(present[0])
    return np.stack([arrays.pop(name) for name in names], axis=-1).astype(complex)


def noise_parameters(nfmin_db: Real, gamma_opt: Complex, rn: Real, z0: float) -> Complex:
    """As the series `NOISE` has them, from a Γopt that is referred to `z0`."""
    return np.stack([nfmin_db, reflection_at_50_ohm(gamma_opt, z0), rn], axis=-1)


def reflection_at_50_ohm(gamma: Complex, z0: float) -> Complex:
    """Refer to 50 Ω a reflection that was given at the resistance `z0`."""
    r = (Z0 - z0) / (Z0 + z0)
    with np.errstate(all="ignore"):
        return (gamma - r) / (1 - r * gamma)


def referred(s: Complex, z0: ArrayLike, where: str, waves: str = "power") -> Complex:
    """At 50 Ω, the S-parameters of any number of ports that were given at the impedances `z0`.

    Where those are complex, it matters whether the `waves` are "power", "pseudo" or "traveling" waves.
    """
    z = np.broadcast_to(z0, s.shape[:2])
    if np.all(z == Z0):
        return s
    if not np.all(np.isfinite(z) & (z.real > 0)):
        raise InputError(f"{where}: a port's impedance has no resistance, as below cut-off, so it cannot be made 50 Ω")
    if s.shape[1] == 2 and not np.any(z.imag):
        with np.errstate(all="ignore"):
            return renormalise(s, z.real)
    return _converted("renormalize_s", where, s, z.astype(complex), Z0, "power", waves)


def s_from(parameter: str, values: Complex, z0: float, where: str) -> Complex:
    """S-parameters at `z0`, from those of kind s, y, z, g or h."""
    if parameter in "gh" and values.shape[1] != 2:
        raise InputError(f"{where}: {parameter.upper()}-parameters are for two-ports only")
    if parameter == "s":
        return values
    return _converted(f"{parameter}2s", where, values, z0)


def _converted(function: str, where: str, *arguments: object) -> Complex:
    from skrf import network

    try:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(network, function)(*arguments))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"{where}: the data cannot be made into S-parameters at 50 Ω ({error})") from error


def _replaced(columns: Columns, joined: _Joined) -> Columns:
    """The columns in their order, with each joined one where the first of its parts stood."""
    return dict(joined.get(name, (name, values)) for name, values in columns.items())


def _entry(name: str, loosely: bool) -> tuple[str, tuple[int, ...]] | None:
    """The array that a column is an entry of, and its place there: `h[2,1]` gives "h" and (2, 1)."""
    match = _INDEXED.fullmatch(name)
    if match and (loosely or name.endswith("]")):
        index = tuple(map(int, re.findall(r"\d+", match[2])))
        return match[1] + (match[3] or ""), index
    match = _TWO_DIGITS.fullmatch(name)
    if match and loosely:
        return match[1], (int(match[2]), int(match[3]))
    return None


def _part(name: str) -> tuple[str, str] | None:
    """The stem of a column's name, and which part of a complex number it holds: `s21_db` gives "s21" and "db"."""
    words = set()
    while len(name) < _LONGEST_NAME:
        trailing = _TRAILING.fullmatch(name)
        if not trailing:
            break
        name = trailing[1]
        words.add(trailing[2])
    leading = _LEADING.fullmatch(name)
    if leading:
        name = leading[2] or leading[4]
        words.add(leading[1] or leading[3])
    if name.startswith("|") and name.endswith("|"):
        name = name.strip("|")
        words.add("abs")
    for part, known in _PARTS.items():
        if words.intersection(known):
            return name, part
    return None

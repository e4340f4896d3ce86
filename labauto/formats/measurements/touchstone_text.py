"""The text of a Touchstone file, taken apart into options, keywords, comments and rows.

scikit-rf's reader takes numbers wherever they fall, so the rows are checked here, where an error can name its line.
"""

import re
from dataclasses import dataclass, field
from math import isfinite, isqrt
from pathlib import Path

import numpy as np

from labauto.circuits.twoport import Complex
from labauto.errors import InputError
from labauto.formats.text import FREQUENCY_UNITS, read_numbers

_NOISE_ROW = 5
_PORTS = {1: "one-port", 2: "two-port"}
_PARAMETERS = ("s", "y", "z", "g", "h")
_FORMS = {"ri": "ri", "ma": "ma", "mag": "ma", "db": "db"}
_TIME_UNITS = ("s", "ms", "us", "ns", "ps")
_PER_FREQUENCY = re.compile(r"(port impedance|gamma)?[\s!]*((?:[-+.\d][-+.,\de]*(?:\s+|$))+)", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """An option line, such as `# GHz S RI R 50`. The defaults are those of the standard."""

    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    resistance: complex = 50.0


@dataclass
class Line:
    where: str
    numbers: list[float]
    remark: str


@dataclass
class TouchstoneText:
    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    noise_from: int | None = None
    """The first of the `lines` that is noise, if a keyword or a comment says so."""
    impedances: list[list[float]] = field(default_factory=list)
    """The numbers of each `! Port Impedance` comment, which a field solver writes after each frequency."""


def read_option_line(line: str, where: str) -> Options:
    """An option line, whose words may come in any order."""
    words = line.lower().lstrip("#").split()
    if len(words) > 1 and words[0] in _TIME_UNITS and words[1] in _PARAMETERS:
        raise InputError(
            f"{where}: '{line[:40]}' is a sweep over time, and labauto reads sweeps over frequency; "
            "save a frequency sweep"
        )
    said: dict[str, str] = {}
    resistance: complex = 50.0
    while words:
        word = words.pop(0)
        if word == "r":
            # It has no number where the impedances follow each frequency as comments.
            resistance = _resistance(words.pop(0), where) if words else resistance
            continue
        option, value = _option(word, where)
        if said.setdefault(option, value) != value:
            raise InputError(f"{where}: the option line has both '{said[option]}' and '{word}'; remove one")
    return Options(**said, resistance=resistance)


def _option(word: str, where: str) -> tuple[str, str]:
    if word in FREQUENCY_UNITS:
        return "unit", word
    if word in _PARAMETERS:
        return "parameter", word
    if word in _FORMS:
        return "form", _FORMS[word]
    raise InputError(f"{where}: '{word}' does not belong in an option line, such as '# GHz S RI R 50'")


def _resistance(word: str, where: str) -> complex:
    """scikit-rf has written complex ones, as `(50+10j)`."""
    try:
        value = complex(word) if "j" in word else read_numbers(word, where)[0]
    except ValueError:
        raise InputError(f"{where}: '{word[:40]}' is no resistance; write it as in 'R 50'") from None
    if not (value.real > 0 and isfinite(abs(value))):
        raise InputError(f"{where}: the reference resistance is not above zero; write it as in 'R 50'")
    return value


def split_touchstone(path: Path, text: str) -> TouchstoneText:
    file = TouchstoneText()
    keyword = ""
    continued: list[float] | None = None
    for number, raw in enumerate(text.split("\n"), 1):
        data, _, comment = raw.partition("!")
        comment = comment.strip()
        line = " ".join(data.split())
        where = f"{path}, line {number}"
        if line.startswith("["):
            keyword, _, value = line[1:].lower().partition("]")
            file.keywords[keyword] = value.strip()
            if keyword == "noise data":
                file.noise_from = len(file.lines)
        elif line.startswith("#"):
            file.options = file.options or read_option_line(line, where)
        elif line and keyword in ("reference", "mixed-mode order") and not _names_each_port(file, keyword):
            file.keywords[keyword] += f" {line.lower()}"
        elif line and keyword not in ("begin information", "end"):
            file.lines.append(Line(where, read_numbers(line.replace(", ", " "), where), comment))
            continued = None
            continue
        elif file.lines and (match := _PER_FREQUENCY.fullmatch(comment)) and (match[1] or continued is not None):
            continued = _per_frequency(file, match, continued, where)
            continue
        elif file.lines and file.noise_from is None and "noise" in comment.lower():
            file.noise_from = len(file.lines)
        if comment:
            file.comments.append(comment)
    if not file.lines:
        raise InputError(f"{path} holds no data")
    return file


def _per_frequency(file: TouchstoneText, match: re.Match[str], begun: list[float] | None, where: str) -> list[float]:
    """Take a comment's numbers. Returns the list that a further line of numbers would add to."""
    if match[1] or begun is None:
        begun = []
        if match[1].lower() != "gamma":
            file.impedances.append(begun)
    begun += read_numbers(match[2], where)
    return begun


def _names_each_port(file: TouchstoneText, keyword: str) -> bool:
    return str(len(file.keywords[keyword].split())) == file.keywords.get("number of ports")


def port_impedances(path: Path, file: TouchstoneText, ports: int, frequencies: int) -> Complex | None:
    """Those of the comments, shaped (frequency, port). Of a whole matrix, the diagonal counts."""
    if not file.impedances:
        return None
    counts = {len(numbers) for numbers in file.impedances}
    if len(file.impedances) not in (1, frequencies) or counts not in ({2 * ports}, {2 * ports**2}):
        raise InputError(
            f"{path}: its '! Port Impedance' comments do not give each of {ports} ports a pair of numbers at each of "
            f"{frequencies} frequencies; export it renormalised to 50 Ω"
        )
    z = np.array(file.impedances).view(complex)
    if z.shape[1] != ports:
        z = z.reshape(-1, ports, ports).diagonal(axis1=1, axis2=2)
    return np.broadcast_to(z, (frequencies, ports))


def count_ports(path: Path, file: TouchstoneText) -> int:
    """As a keyword or the name's ending has it. Else the first row tells: only its first line has an odd count."""
    stated = re.fullmatch(r"0*([1-9]\d{0,2})", file.keywords.get("number of ports", ""))
    named = re.fullmatch(r"\.[sygzh]([1-9]\d{0,2})p", path.suffix.lower())
    match = stated or named
    if match:
        return int(match[1])
    in_row = len(file.lines[0].numbers)
    for line in file.lines[1:]:
        if len(line.numbers) % 2:
            break
        in_row += len(line.numbers)
    return max(1, isqrt(in_row // 2))


def rows_and_noise(path: Path, file: TouchstoneText, ports: int) -> tuple[list[list[float]], list[Line]]:
    """The network data, one frequency to a row, and the lines of noise. A row may run over several lines."""
    is_half = file.keywords.get("matrix format", "full") in ("lower", "upper")
    width = 1 + (ports * (ports + 1) if is_half else 2 * ports**2)
    rows: list[list[float]] = []
    noise: list[Line] = []
    for i, line in enumerate(file.lines):
        if rows and len(rows[-1]) < width:
            rows[-1] += line.numbers
        elif rows and ports == 2 and _begins_noise(file, i, rows[-1][0]):
            noise = file.lines[i:]
            break
        else:
            rows.append(list(line.numbers))
            where = line.where
        splits_a_pair = len(rows[-1]) % 2 == 0 and "version" not in file.keywords
        if len(rows[-1]) > width or not isfinite(rows[-1][0]) or splits_a_pair:
            break
    if len(rows[-1]) != width or not isfinite(rows[-1][0]):
        kind = _PORTS.get(ports, f"{ports}-port")
        raise InputError(f"{where}: a {kind} row needs {width} numbers: a frequency, and a pair for each Sij")
    wrong = next((line for line in noise if len(line.numbers) != _NOISE_ROW), None)
    if wrong:
        raise InputError(f"{wrong.where}: a noise row needs 5 numbers: a frequency, NFmin, Γopt as a pair, and Rn")
    _require_count(path, file, "number of frequencies", len(rows))
    _require_count(path, file, "number of noise frequencies", len(noise))
    return rows, noise


def _require_count(path: Path, file: TouchstoneText, keyword: str, count: int) -> None:
    said = file.keywords.get(keyword, str(count))
    if said.lstrip("0") != str(count).lstrip("0"):
        raise InputError(f"{path}: its {keyword} is {said[:20]}, but it holds {count}; is the file cut short?")


def _begins_noise(file: TouchstoneText, i: int, last_frequency: float) -> bool:
    is_announced = file.noise_from is not None and i >= file.noise_from
    if "noise data" in file.keywords:
        return is_announced
    numbers = file.lines[i].numbers
    first_and_next = file.lines[:1] + file.lines[i + 1 : i + 2]
    is_wrapped = [len(line.numbers) for line in first_and_next] == [_NOISE_ROW, 4]
    return len(numbers) == _NOISE_ROW and not is_wrapped and (is_announced or numbers[0] <= last_frequency)

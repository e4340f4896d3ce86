"""Reading a text file as people save it, and writing one without loss. Every format starts here."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from labauto.errors import InputError, suggest

MOST_BYTES = 500_000_000
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII)


class NoDataError(InputError):
    """The file is of no format that holds measurements. In a folder, it is passed over."""


def require_file(path: Path) -> None:
    """Refuse a folder, and a file that is not there."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if not path.exists():
        alike = [p.name for p in path.parent.iterdir() if p.suffix == path.suffix] if path.parent.is_dir() else []
        remedy = suggest(path.name, alike)
        raise InputError(f"{path} does not exist; {remedy if remedy.endswith('?') else 'check the path'}")


def require_size(path: Path, size: int) -> None:
    """Refuse a file that holds, or unpacks to, too many bytes."""
    if size > MOST_BYTES:
        raise InputError(f"{path} holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:.0f} MB; split it")


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Western Windows code page, with plain line ends and spaces."""
    require_file(path)
    try:
        require_size(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise NoDataError(f"{path} is not a text file")
    text = text.replace("\r\n", "\n").replace("\xa0", " ").replace("\u202f", " ")
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    if text.startswith("```"):  # it was copied from a web page, with the marks around a block of code
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text


def read_numbers(line: str, where: str) -> list[float]:
    """A row of numbers between spaces or tabs. Inside such a row a comma can only be a decimal comma."""
    numbers = []
    for word in line.split():
        plain = word.replace(",", ".").replace("−", "-")
        if not _NUMBER.fullmatch(plain):
            raise InputError(f"{where}: '{word[:40]}' is not a number")
        numbers.append(float(plain))
    return numbers


def write_text(path: Path, text: str) -> Path:
    """Write a file in UTF-8, whole or not at all."""
    with replacing(path) as unfinished:
        unfinished.write_text(text, encoding="utf-8")
    return path


@contextmanager
def replacing(path: Path, even_a_users: bool = False) -> Iterator[Path]:
    """Give a place to write a file, so that it appears at `path` whole or not at all.

    It replaces only a file that labauto wrote, unless `even_a_users`.
    """
    unfinished = path.with_name(f"{path.name}.part")
    try:
        if not even_a_users:
            require_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield unfinished
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); choose another place") from error


def require_replaceable(path: Path) -> None:
    """Only a file that labauto wrote is ever overwritten."""
    if path.is_file() and not _is_ours(path):
        raise InputError(f"{path} exists, and is not overwritten; move it, or choose another name")


def put_heading(path: Path, mark: str, notes: Iterable[str]) -> None:
    """Put comment lines before a text file that has no heading of labauto's yet."""
    if path.is_file() and not _is_ours(path):
        heading = "".join(f"{line}\n" for line in comment_lines(mark, notes))
        path.write_bytes(heading.encode("ascii") + path.read_bytes())


def comment_lines(mark: str, notes: Iterable[str]) -> list[str]:
    """A file's heading. Each note stays on its one line, in the ASCII that any simulator reads."""
    plain = (unicodedata.normalize("NFKD", note.replace("µ", "u").replace("Ω", "ohm")) for note in notes)
    return [f"{mark} {re.sub('[^ -~]', '?', note)}" for note in ("Written by labauto", *plain)]


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"


def _is_ours(path: Path) -> bool:
    """Text names labauto in its first line. Parquet and a workbook do so near their end."""
    with path.open("rb") as file:
        start = file.read(40)
        if not start.startswith((b"PK", b"PAR1")):
            return not start or b"labauto" in start
        file.seek(max(0, path.stat().st_size - 100_000))
        return b"labauto_format" in file.read()

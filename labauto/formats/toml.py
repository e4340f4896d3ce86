"""TOML files that remember the line of each key, for error messages."""

import logging
import re
from collections import Counter
from pathlib import Path

from labauto.settings import Keys, Locate, dotted

from .documents import parse_toml
from .text import read_text

_HEADING = re.compile(r"\s*(\[\[?)\s*([\w.-]+)\s*\]")
_KEY = re.compile(r"\s*\"?([\w-]+)\"?\s*[=.]")
_GARBLED = re.compile(r"(?m)^[^#\n]*?([¡-ÿ]{3,})")
"""What a word of another alphabet becomes, when it is taken for the Western code page."""

_log = logging.getLogger(__name__)


class TomlFile:
    """A bench file, a campaign file or the like. Its contents are in `tables`."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self.text = read_text(path) if text is None else text
        self.tables = parse_toml(self.text, str(path))
        self._warn_of_garbled_text()

    def locate(self, keys: Keys) -> str:
        """The place of a key, such as `campaign.toml, line 12, limits.power`.

        A key that is absent gets the line of its table.
        """
        lines = self._lines()
        known = tuple(key.lower() if isinstance(key, str) else key for key in keys)
        while known and known not in lines:
            known = known[:-1]
        line = f"line {lines[known]}" if known else ""
        return ", ".join(filter(None, (str(self.path), line, dotted(keys))))

    def inside(self, *outer: str | int) -> Locate:
        """As `locate`, for the keys of the table `outer`."""
        return lambda keys: self.locate((*outer, *keys))

    def _lines(self) -> dict[Keys, int]:
        """The line of each table and key."""
        lines: dict[Keys, int] = {}
        table: Keys = ()
        seen: Counter[Keys] = Counter()  # how many tables each [[heading]] has had
        for number, line in enumerate(self.text.lower().split("\n"), 1):
            heading = _HEADING.match(line)
            key = _KEY.match(line)
            if heading:
                *parents, name = heading[2].split(".")
                table = ()
                for parent in parents:  # [[steps.readouts]] belongs to the latest of the [[steps]]
                    table = (*table, parent)
                    if seen[table]:
                        table = (*table, seen[table] - 1)
                table = (*table, name)
                lines.setdefault(table, number)
                if heading[1] == "[[":
                    seen[table] += 1
                    table = (*table, seen[table] - 1)
                    lines[table] = number
            elif key:
                lines.setdefault((*table, key[1]), number)
        return lines

    def _warn_of_garbled_text(self) -> None:
        word = _GARBLED.search(self.text)
        if word and word[1].encode("cp1252") in self.path.read_bytes():
            line = self.text.count("\n", 0, word.start()) + 1
            _log.warning(f"{self.path}, line {line}: '{word[1]}' may be misread; save the file as UTF-8")

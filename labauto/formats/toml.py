"""TOML files that remember the line of each key, for error messages."""

import logging
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from labauto.errors import InputError
from labauto.settings import Keys, Locate, dotted

from .text import read_text

_HEADING = re.compile(r"\s*(\[\[?)\s*([\w.-]+)\s*\]")
_KEY = re.compile(r"\s*\"?([\w-]+)\"?\s*[=.]")
_GARBLED = re.compile(r"(?m)^[^#\n]*?([¡-ÿ]{3,})")
"""What a word of another alphabet becomes, when it is taken for the Western code page."""

_log = logging.getLogger(__name__)


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path)
        try:
            self.tables: dict[str, Any] = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(self._explain(str(error))) from error
        if (word := _GARBLED.search(self.text)) and word[1].encode("cp1252") in path.read_bytes():
            line = self.text.count("\n", 0, word.start()) + 1
            _log.warning(f"{path}, line {line}: '{word[1]}' may be misread; save the file as UTF-8")

    def locate(self, keys: Keys) -> str:
        """Such as `campaign.toml, line 12, limits.power`. A key that is absent gets the line of its table."""
        lines, folded = self._lines(), tuple(key.lower() if isinstance(key, str) else key for key in keys)
        line = next((f"line {lines[folded[:n]]}" for n in range(len(keys), 0, -1) if folded[:n] in lines), "")
        return ", ".join(filter(None, (str(self.path), line, dotted(keys))))

    def inside(self, *outer: str | int) -> Locate:
        return lambda keys: self.locate((*outer, *keys))

    def _lines(self) -> dict[Keys, int]:
        lines: dict[Keys, int] = {}
        table: Keys = ()
        seen: Counter[str] = Counter()
        for number, line in enumerate(self.text.lower().split("\n"), 1):
            if heading := _HEADING.match(line):
                table = tuple(heading[2].split("."))
                lines.setdefault(table, number)
                if heading[1] == "[[":
                    table = (*table, seen[heading[2]])
                    seen[heading[2]] += 1
                    lines[table] = number
            elif key := _KEY.match(line):
                lines.setdefault((*table, key[1]), number)
        return lines

    def _explain(self, error: str) -> str:
        place = re.search(r" \(at line (\d+), column \d+\)", error)
        if not place:
            return f"{self.path}: {error}; is a quote or a bracket left open?"
        line = self.text.split("\n")[int(place[1]) - 1].strip()
        remedy = 'text, and a number with a unit, go in straight quotes, as in "5 V"'
        if "\\" in line:
            remedy = "write a path with / or in 'single quotes'"
        elif "overwrite" in error or "twice" in error:
            remedy = "give each key and table once"
        return f"{self.path}, line {place[1]}: `{line[:60]}` is not TOML ({error[: place.start()]}); {remedy}"

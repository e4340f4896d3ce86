"""Makes one slip at a time in the templates: each key is left out, misspelt, and given values of the wrong kind.

`python tests/support/slips.py` tries them all, and prints each distinct message once, for a person to read.
"""

import logging
import re
import tomllib
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from labauto import LabautoError
from labauto.bench.file import bench_text
from labauto.campaign.file import Campaign
from labauto.mistakes import parts_of
from labauto.settings import dotted
from labauto.templates import TEMPLATES

WRONG_VALUES = ["wrong", "3 kg", -7, 2.5, True, [], ["wrong"], {"wrong": 1}]


@dataclass(frozen=True)
class Slip:
    template: str
    file: str
    keys: tuple
    kind: str
    value: object = None

    def __str__(self):
        return f"{self.template}/{self.file}: {dotted(self.keys)} {self.kind} {self.value or ''}"

    def tables(self):
        """Those of the file, with the slip."""
        tables = read(self.template, self.file)
        inner = tables
        for key in self.keys[:-1]:
            inner = inner[key]
        key = self.keys[-1]
        if self.kind == "left out":
            del inner[key]
        elif self.kind == "misspelt":
            inner[key + key[-1]] = inner.pop(key)
        else:
            inner[key] = deepcopy(self.value)
        return tables

    def messages(self, folder):
        """What `labauto check` says of it: one message for each mistake."""
        for file in ("bench.toml", "campaign.toml"):
            tables = self.tables() if file == self.file else read(self.template, file)
            (folder / file).write_text(bench_text(tables), encoding="utf-8")
        try:
            Campaign(folder)
        except LabautoError as error:
            return [str(each).replace(f"{folder}/", "") for each in parts_of(error)]
        return []


def read(template, file):
    return tomllib.loads((TEMPLATES[template] / file).read_text(encoding="utf-8"))


def places(value, keys=()):
    """The way to each key, however deep it lies."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*keys, key), value
            yield from places(inner, (*keys, key))
    elif isinstance(value, list):
        for i, inner in enumerate(value):
            yield from places(inner, (*keys, i))


def all_slips():
    """A key that several templates or steps have alike is tried once."""
    seen = set()
    for template in TEMPLATES:
        for file in ("bench.toml", "campaign.toml"):
            for keys, table in places(read(template, file)):
                owner = [table.get(name) for name in ("driver", "sequence", "kind")]
                alike = (file, *(key for key in keys if isinstance(key, str)), *map(str, owner))
                if alike in seen:
                    continue
                seen.add(alike)
                yield Slip(template, file, keys, "left out")
                yield Slip(template, file, keys, "misspelt")
                for value in WRONG_VALUES:
                    yield Slip(template, file, keys, "given", value)


def main():
    logging.disable(logging.WARNING)
    seen = set()
    slips = list(all_slips())
    with TemporaryDirectory() as folder:
        for slip in slips:
            try:
                messages = slip.messages(Path(folder))
            except Exception as error:
                print(f"CRASH {slip}: {error!r}")
                continue
            if not messages and slip.kind == "misspelt":
                print(f"PASSES {slip}")
            for message in messages:
                wording = re.sub(r"""'.*?'|".*?"|`.*?`|\[.*?\]|\(.*\)|-?\d+|(from:|among|and is) .*""", "", message)
                wording = " ".join(wording.partition(": ")[2].split()[-9:])
                if wording not in seen:
                    seen.add(wording)
                    print(f"{message}    <- {slip.kind} {slip.value or ''}")
    print(f"{len(slips)} slips, {len(seen)} distinct messages")


if __name__ == "__main__":
    main()

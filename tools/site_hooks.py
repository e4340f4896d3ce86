"""Makes a site of pages that are written to be read as plain Markdown in a clone. mkdocs.yml names this file.

The navigation follows docs/index.md. A file or a folder outside docs/ that a page links to gets a page of its own.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)(?=(?:#[^)]*)?\))")
_FENCE = re.compile(r"(?m)^( *```\w+) +(\S+)$")
_TABLE_ROW = re.compile(r"(?m)^\|.*")
_STYLE = ".md-typeset td:first-child code { white-space: nowrap; }"  # a key's name is not broken in two
_SHOWN = (".py", ".toml", ".md")
"""The files of a folder whose text its page shows."""

_log = logging.getLogger("mkdocs.hooks")


def on_config(config):
    """Each heading of the index is a section, with the pages that are linked below it."""
    config.extra_css.append("tables.css")
    config.nav = [{"Overview": "index.md"}]
    listed = {"index.md"}
    for section in (DOCS / "index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        heading, _, text = section.partition("\n")
        entries = []
        for page in _LINK.findall(text):
            if page not in listed and page.endswith(".md") and not page.startswith("../"):
                listed.add(page)
                entries.append(_with_its_folder(page, listed))
        if entries:
            config.nav.append({heading: entries})
    return config


def _with_its_folder(page, listed):
    """The pages in instruments/ stand below instruments.md."""
    path = DOCS / page
    below = [each.relative_to(DOCS).as_posix() for each in sorted(path.with_suffix("").glob("*.md"))]
    below = [each for each in below if each not in listed]
    if not below:
        return page
    listed.update(below)
    title = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    return {title: [page, *below]}


def on_files(files, config):
    files.append(File.generated(config, "tables.css", content=_STYLE))
    waiting = sorted(DOCS.rglob("*.md"))
    made = set()
    while waiting:
        source = waiting.pop()
        for link in _LINK.findall(source.read_text(encoding="utf-8")):
            target = (source.parent / link).resolve()
            if target.is_relative_to(DOCS) or target in made:
                continue
            if not (target.exists() and target.is_relative_to(ROOT)):
                _log.warning("%s links to %s, which is not in the repository", source.relative_to(ROOT), link)
                continue
            made.add(target)
            content = _page_of(target)
            files.append(File.generated(config, _uri(target), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
            if target.suffix == ".md":
                waiting.append(target)
    return files


def on_page_markdown(markdown, page, **_):
    if not page.file.generated_by:
        markdown = _relinked(markdown, DOCS / page.file.src_uri)
    markdown = _TABLE_ROW.sub(_without_escapes_in_code, markdown)
    return _FENCE.sub(_titled, markdown)


def _without_escapes_in_code(row):
    """A clone's viewer needs a backslash before each bar in a table. Within `code`, MkDocs would show it."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])


def _titled(fence):
    """The word after a block's language is the name of a file, which is shown, or a hint for tests/manual.py."""
    if "." in fence[2]:
        return f'{fence[1]} title="{fence[2]}"'
    return fence[1]


def _uri(path):
    """Where a file or a folder of the repository is on the site."""
    if path.is_relative_to(DOCS) and path != DOCS:
        return path.relative_to(DOCS).as_posix()
    if path == DOCS:
        return "index.md"
    return "repository/" + re.sub(r"\W", "-", path.relative_to(ROOT).as_posix()).strip("-") + ".md"


def _relinked(text, source):
    def on_the_site(link):
        target = (source.parent / link[0]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]
        return Path(os.path.relpath(_uri(target), Path(_uri(source)).parent)).as_posix()

    return _LINK.sub(on_the_site, text)


def _page_of(target):
    if target.suffix == ".md":
        return _relinked(target.read_text(encoding="utf-8"), target)
    blocks = [f"# {target.relative_to(ROOT).as_posix()}"]
    if target.is_file():
        return f"{blocks[0]}\n\n{_source(target)}"
    for path in sorted(target.rglob("*")):
        name = path.relative_to(target).as_posix()
        if path.is_file() and not re.search(r"__pycache__|\.egg-info|(^|/)(\.|build/)", name):
            blocks.append(f"## `{name}`")
            if path.suffix in _SHOWN:
                blocks.append(_source(path))
    return "\n\n".join(blocks)


def _source(path):
    return f"`````{path.suffix.removeprefix('.')}\n{path.read_text(encoding='utf-8', errors='replace')}\n`````"

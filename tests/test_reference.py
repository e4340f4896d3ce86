"""Each public name has its reference. The pages are made afresh here; `.ci/run` checks the stored ones."""

import re
import runpy
from pathlib import Path

import pytest
from pydantic import BaseModel
from surface import surface

TOOLS = Path(__file__).parents[1] / "tools"
IN_FILES = {"given_width": "width", "compact_model": "model"}
"""The fields that a file calls by another name."""

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("reference")]


@pytest.fixture(scope="module")
def pages():
    """For each page, the text under each of its headings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(TOOLS)
        tool = runpy.run_path(str(TOOLS / "write_reference.py"))
        split = {name: re.split(r"(?m)^#+ (.*)\n", tool["text_of"](name)) for name in tool["PAGES"]}
    return {name: dict(zip(parts[1::2], parts[2::2], strict=True)) for name, parts in split.items()}


@pytest.fixture(scope="module")
def public():
    return {thing: [re.sub(r"(@\d+)?\??$", "", part) for part in parts] for thing, parts in surface().items()}


def has_words(section):
    """Whether it says more than a signature, a parent and a list of attributes."""
    return bool(re.sub(r"(?s:```.*?```)|(?m:^(- `|A kind of `).*)", "", section).strip())


def test_each_python_name_and_method_is_described(pages, public):
    page = pages["python.md"]
    names = [thing for thing in public if re.fullmatch(r"labauto\.[\w.]+", thing)]
    tops = [name for name in names if name.rpartition(".")[0] not in public]
    assert len(tops) > 100
    lacking = []
    for name in tops:
        section = page.get(name) or page.get(name.removeprefix("labauto."), "")
        if not has_words(section):
            lacking.append(name)
        for part in public[name]:
            method = page.get(f"{name.rpartition('.')[2]}.{part}")
            if not (has_words(method) if method else re.search(rf"\b{part}\b", section)):
                lacking.append(f"{name}.{part}")
    from_pydantic = {f"{name}.{part}" for name in tops for part in dir(BaseModel)}
    assert [name for name in lacking if name not in from_pydantic] == []


def test_each_command_flag_key_parameter_and_option_is_listed(pages, public):
    bench = pages["bench-file.md"]
    lacking = []
    for thing, parts in public.items():
        kind, name, role = re.match(r"(\w+)[ .]?([^.]*?)(?: as (\w+))?(?:\.|$)", thing).groups()
        if kind == "command" and name != "labauto":
            text = pages["commands.md"][name] + pages["commands.md"]["labauto extract"] * (" extract " in name)
        elif kind == "driver":
            text = pages["drivers.md"][name] + bench[role] + bench["In every table"]
        elif kind in ("sequence", "extraction"):
            text = pages[f"{kind}s.md"][name]
        elif kind == "bench":
            text = bench[name]
        elif kind == "campaign":
            text = pages["campaign-file.md"][name] if name else "".join(pages["campaign-file.md"].values())
        else:
            continue
        for part in parts:
            if part != "argument" and not re.search(rf"[`.\[ ]{IN_FILES.get(part, part)}[`\], ]", text):
                lacking.append(f"{thing}: {part}")
    assert lacking == []


def test_each_row_of_a_table_has_its_meaning(pages):
    rows = [row for page in pages.values() for text in page.values() for row in re.findall(r"(?m)^\| `.*", text)]
    assert len(rows) > 500
    assert [row for row in rows if "` |  |" in row] == []


def test_the_manual_names_each_column_of_the_sql_views(public):
    manual = "".join(page.read_text(encoding="utf-8") for page in (TOOLS.parent / "docs" / "data").glob("*.md"))
    words = set(re.findall(r"\w+", manual))
    views = {thing.split()[1]: parts for thing, parts in public.items() if thing.startswith("view ")}
    assert [f"{view}.{name}" for view, parts in views.items() for name in (view, *parts) if name not in words] == []

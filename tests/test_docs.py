"""The manual's links lead somewhere, and tests/manual.py would notice a broken example."""

import re
import select
import shutil
import socket
from dataclasses import replace

import pytest
from manual import PAGES, ROOT, Reader, blocks, main
from shown_output import agrees

from labauto import Database, LabautoError, plugins, run_campaign, write_template
from labauto.templates import TEMPLATES


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    return {
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text(page))
    }


def test_each_link_leads_somewhere_and_each_page_is_reached():
    reached, broken = {ROOT / "README.md"}, []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
            reached.add(target := (page.parent / path).resolve() if path else page)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert (broken, set(PAGES) - reached) == ([], set())


@pytest.mark.parametrize("kind", ["driver", "sequence", "extraction", "template"])
def test_the_manual_names_each_plug_in(kind):
    manual = "".join(map(text, PAGES))
    names = TEMPLATES if kind == "template" else plugins.installed(kind)
    assert [name for name in names if not re.search(rf'[`"]{re.escape(name)}[`"]', manual)] == []


def test_few_examples_are_left_unrun():
    assert len([block for page in PAGES for block in blocks(page) if block.not_run]) <= 10


@pytest.mark.parametrize(
    ("language", "example", "why"),
    [
        ("sh", "labauto init wafer --tempate basic", "fails"),
        ("console", "$ labauto runs --db absent.db\nNo runs.", "fails"),
        ("console", "$ labauto query 'SELECT 2 AS n'\nn\n-\n3", "but the example prints"),
        ("console", "$ labauto runs  # fails", "does not fail"),
        ("output", "Hello", "but the example prints"),
        ("sh", "ls", "not ls"),
        ("python", "from labauto import run_campain", "cannot import"),
        ("sql", "SELECT volts FROM points", "volts"),
        ("sql", "SELECT * FROM results WHERE name = 'misspelt'", "finds nothing"),
        ("toml", '[ramp]\nsettling = "1 s"', "unknown key"),
        ("toml", '[gate]\ndriver = "keithley2500"', "no driver"),
        ("", "labauto --help", "say what it is"),
    ],
)
def test_a_broken_example_fails(language, example, why, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "stored" / "format-0001.db", "results.db")
    (page := tmp_path / "page.md").write_text(f"Try:\n\n```{language}\n{example}\n```\n")
    [block] = blocks(page)
    with pytest.raises((AssertionError, ImportError, LabautoError), match=why):
        Reader(tmp_path).follow(block)


PRINTED = """[##        ]  21%  9 s left
name  value
----  ---------
gm    187.9 mS
vth   -1.836 V

3 devices at 127.0.0.1::5025
"""


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("name value\n-- --\ngm 187.9 mS\nvth -1.836 V\n3 devices at 127.0.0.1::5025", True),
        ("...\ngm 188.2 mS\nvth -1.838 V\n...", True),
        ("...\n3 devices at 127.0.0.1::...", True),
        ("...\ngm ... mS\n...", True),
        ("...\ngm 190.0 mS\n...", False),
        ("...\ngm 187.9 µS\n...", False),
        ("...\nvth 1.836 V\n...", False),
        ("...\n4 devices ...", False),
        ("...\nvth -1.836 V\ngm 187.9 mS\n...", False),
        ("gm 187.9 mS\n...", False),
        ("...\ngm 187.9 mS", False),
    ],
)
def test_shown_output_may_differ_only_in_its_last_digits_and_where_it_says_so(shown, is_right):
    assert agrees(shown, PRINTED) == is_right


def test_what_python_prints_is_compared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "page.md").write_text("```python\nprint(6 * 7)\n```\n\n```output\n42\n```\n")
    reader = Reader(tmp_path)
    for block in blocks(page):
        reader.follow(block)
    with pytest.raises(AssertionError, match="shows"):
        reader.follow(replace(block, text="43"))


@pytest.mark.slow
def test_an_example_reaches_neither_visa_nor_a_server_and_its_page_fails(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as server:
        (page := tmp_path / "page.md").write_text(
            f"""<!-- not run: it is unfinished -->
```sh
labauto run
```

```python
import socket, pytest
from labauto.bench.laboratory import Laboratory

pytest.raises(SystemExit, Laboratory().visa)
print("VISA is refused")
socket.create_connection({server.getsockname()})
```
"""
        )
        assert main([page]) == 1
        assert select.select([server], [], [], 0)[0] == []
    printed = capsys.readouterr().out
    assert all(text in printed for text in (f"{page}, line 6", "VISA is refused", "may not reach", "it is unfinished"))


@pytest.mark.slow
def test_the_overnight_template_runs(tmp_path):
    campaign = write_template(tmp_path, "overnight")
    campaign.write_text(text(campaign).replace("[[-1, 0], [1, 1]]", "[[0, 0], [0, 0]]"), encoding="utf-8")
    summary = run_campaign(campaign, tmp_path / "results.db", simulate=True)
    assert [(device.bin, device.error) for device in summary.devices] == [("good", None)]
    assert (summary.damage, len(summary.steps)) == ([], 10)
    ft = "SELECT MAX(value) AS ft FROM results WHERE name = 'ft' GROUP BY temperature ORDER BY temperature"
    cool, hot = Database(tmp_path / "results.db").query(ft).ft
    assert 50e9 < hot < cool < 200e9

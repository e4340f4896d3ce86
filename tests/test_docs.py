"""The manual's links lead somewhere, and its examples run."""

import re
import shlex
from pathlib import Path

import pytest

from labauto import Database, plugins, run_campaign, write_template
from labauto.templates import TEMPLATES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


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


def test_the_first_commands_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [*blocks("docs/getting-started.md", "sh")[0].splitlines(), *blocks("docs/overnight.md", "sh")]
    for program, *arguments in map(shlex.split, lines):
        if program == "cd":
            monkeypatch.chdir(*arguments)
        else:
            assert (printed := cli(*arguments)).status == 0, printed.err
    assert Path("report.html").is_file()


def test_the_python_examples_run(simulated_bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/python.md", "python")), names := {"__name__": "example"})
    names["test_leakage_harms_nothing"](simulated_bench)
    assert len(names["curves"].points) == 11


def test_the_overnight_template_runs(tmp_path):
    campaign = write_template(tmp_path, "overnight")
    campaign.write_text(text(campaign).replace("[[-1, 0], [1, 1]]", "[[0, 0], [0, 0]]"), encoding="utf-8")
    summary = run_campaign(campaign, tmp_path / "results.db", simulate=True)
    assert [(device.bin, device.error) for device in summary.devices] == [("good", None)]
    assert (summary.damage, len(summary.steps)) == ([], 10)
    ft = "SELECT MAX(value) AS ft FROM results WHERE name = 'ft' GROUP BY temperature ORDER BY temperature"
    cool, hot = Database(tmp_path / "results.db").query(ft).ft
    assert 50e9 < hot < cool < 200e9

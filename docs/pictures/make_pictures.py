"""Makes the pictures of the tutorials again: it follows each tutorial, and photographs the report that it writes.

    python docs/pictures/make_pictures.py                  all of them
    python docs/pictures/make_pictures.py files-to-model   those of one tutorial

It needs the extra `dev`, and Chromium on the PATH.
"""

import io
import shutil
import sys
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageDraw
from playwright.sync_api import Page, sync_playwright

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

import manual  # noqa: E402

WIDTH = 1200
HEIGHT_OF_THE_TOP = 745
HEIGHT_OF_A_FIGURE = 480
COLOURS = 128
"""A palette of so many colours makes a file a third as large, and looks the same."""


@dataclass(frozen=True)
class Picture:
    name: str
    report: str
    """The report, from the folder in which the tutorial starts."""
    section: str | None
    """The title of a section of the device's page. None takes the top of the report."""
    label: str = "Simulated data"
    """What the picture says of its data, in its corner."""
    last_section: str | None = None
    """With this, the picture goes on to the end of that section."""
    within: str = "#device"
    """The part of the page that has the sections."""
    width: int = WIDTH
    is_figure: bool = False
    """Whether the file is one figure of plotly's, and no page of labauto's."""


PICTURES = {
    "first-rehearsal": [
        Picture("report.png", "demo/report.html", None),
        Picture("device.png", "my-wafer/report.html", "DC curves"),
    ],
    "own-device": [Picture("own-device.png", "report.html", "DC curves")],
    "files-to-model": [Picture("fit.png", "fet.html", "S-parameters", "Data computed with ngspice")],
    "amplifier": [
        Picture(
            "kit.png", "lna/kit/index.html", "What a simulator makes", last_section="Noise", within="#rest", width=1400
        ),
        Picture("amplifier.png", "lna/lna.html", None, is_figure=True),
    ],
}


def follow(tutorial: str, folder: Path) -> None:
    with chdir(folder), TemporaryDirectory() as rehearsals:
        for name in manual.FROM_THE_CLONE:
            shutil.copytree(manual.ROOT / name, name)
        reader = manual.Reader(Path(rehearsals))
        for block in manual.blocks(HERE.parent / "tutorials" / f"{tutorial}.md"):
            if not block.not_run:
                reader.follow(block)


def photograph(tab: Page, picture: Picture, folder: Path) -> None:
    tab.set_default_timeout(180_000)
    tab.set_viewport_size({"width": picture.width, "height": HEIGHT_OF_A_FIGURE if picture.is_figure else 1000})
    tab.goto((folder / picture.report).as_uri())
    if picture.is_figure:
        tab.wait_for_selector(".main-svg")
        top = 0.0
        bottom = float(HEIGHT_OF_A_FIGURE)
    elif picture.section:
        top = edges(tab, picture.within, picture.section)[0]
        bottom = edges(tab, picture.within, picture.last_section or picture.section)[1]
        bottom += 15  # for the titles of the lowest axes
        tab.evaluate("window.scrollTo(0, 0)")  # or the header, which stays on top, would cover the section
    else:
        tab.wait_for_selector("#device h2")
        top = tab.locator("main").bounding_box()["y"]  # below the header, which names the release
        bottom = top + HEIGHT_OF_THE_TOP
    tab.wait_for_timeout(2000)
    area = {"x": 0, "y": top, "width": picture.width, "height": bottom - top}
    image = Image.open(io.BytesIO(tab.screenshot(clip=area, full_page=True))).convert("RGB")
    if picture.section or picture.is_figure:  # the top of the report has that mark already
        ImageDraw.Draw(image).text((picture.width - 45, 24), picture.label, fill="#b45309", anchor="ra", font_size=15)
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(HERE / picture.name, optimize=True)


def edges(tab: Page, within: str, title: str) -> tuple[float, float]:
    """Have a section drawn, and return its top and its bottom on the page."""
    section = tab.locator(f'{within} [data-section]:has(h3:text-matches("^{title}"))').first
    section.scroll_into_view_if_needed()
    tab.wait_for_timeout(2000)  # for plotly to draw
    top = section.evaluate("node => node.getBoundingClientRect().top + window.scrollY")
    return top, top + section.bounding_box()["height"]


def main(tutorials: list[str]) -> None:
    for tutorial in tutorials or PICTURES:
        with TemporaryDirectory() as folder:
            follow(tutorial, Path(folder))
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
                tab = browser.new_page(viewport={"width": WIDTH, "height": 1000}, offline=True)
                for picture in PICTURES[tutorial]:
                    photograph(tab, picture, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])

"""Redraw the README's and the tutorials' pictures by running those pages: python docs/tools/make_pictures.py

It needs every extra and Chromium, and takes a few minutes.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path
from typing import Any

from pages import run_page
from PIL import Image

from ota_lab.reports.browser import find_chromium, headless_chromium

DOCS = Path(__file__).resolve().parents[1]
STILL = "#maps { padding: 22px 26px } .side select { appearance: none; field-sizing: content }"
STILL += " header, .street-maps { padding: 16px } .street-maps { --tallest: 300px } .zoom { display: none }"
# For each page, its pictures: a file that its code writes, or a report with the part of it to photograph.
PICTURES = {
    "index.md": {"demo.png": ("runs/demo/report.html", "#maps")},
    "tutorials/rl.md": {"rl-jam.png": ("jam.png", ""), "rl-loads.png": ("runs/ppo/report.html", "#loads")},
    "tutorials/control.md": {
        "control-loads.png": ("loads.png", ""),
        "control-front.png": ("runs/front/report.html", "#front"),
    },
    "tutorials/city.md": {
        "city-map.png": ("runs/millbrook/map.png", ""),
        "city-report.png": ("runs/millbrook-regions/report.html", "#maps"),
        "city-streets.png": ("runs/millbrook-day/report.html", "#city"),
    },
    "tutorials/town.md": {
        "town-answer.png": ("runs/starts/report.html", "header"),
        "town-streets.png": ("runs/starts/report.html", ".street-maps"),
    },
    "calibration.md": {"mfds.png": ("runs/fitted/mfds.png", "")},
}


def photograph(browser: Any, report: Path, part: str) -> io.BytesIO:
    page = browser.new_page(viewport={"width": 1200, "height": 900}, device_scale_factor=1.25, color_scheme="light")
    page.goto(report.resolve().as_uri())
    page.add_style_tag(content=STILL)
    page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
    return io.BytesIO(page.locator(part).screenshot())


def main() -> None:
    chromium = find_chromium() or sys.exit("No Chromium was found; install it, or name its program in CHROMIUM.")
    for page in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page((DOCS / page).read_text(encoding="utf-8"), DOCS.parent / "examples")
            with headless_chromium(chromium) as browser:
                for name, (source, part) in PICTURES[page].items():
                    picture = Image.open(photograph(browser, Path(source), part) if part else source).convert("RGB")
                    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "img" / name, optimize=True)
                    print(f"Wrote docs/img/{name}")


if __name__ == "__main__":
    main()

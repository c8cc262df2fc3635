"""Redraw demo.png, the README's picture, from the demo's report: python docs/img/make_readme_picture.py

It needs the dev extra and Chromium.
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from ota_lab.reports.browser import find_chromium, headless_chromium

PICTURE = Path(__file__).with_name("demo.png")
STILL = "#maps { padding: 22px 26px } .side select { appearance: none; field-sizing: content }"


def main() -> None:
    chromium = find_chromium() or sys.exit("No Chromium was found; install it, or name its program in CHROMIUM.")
    with tempfile.TemporaryDirectory() as folder, headless_chromium(chromium) as browser:
        subprocess.run([sys.executable, "-m", "ota_lab.cli", "demo", "--out", folder], check=True)
        page = browser.new_page(viewport={"width": 1200, "height": 900}, device_scale_factor=1.25, color_scheme="light")
        page.goto(Path(folder, "report.html").as_uri())
        page.add_style_tag(content=STILL)
        page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
        screenshot = page.locator("#maps").screenshot()
    Image.open(io.BytesIO(screenshot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        PICTURE, optimize=True
    )
    print(f"Wrote {PICTURE}, {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()

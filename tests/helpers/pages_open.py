"""A report in headless Chromium."""

from contextlib import contextmanager
from pathlib import Path

import pytest

from ota_lab.reports.browser import find_chromium, headless_chromium


@contextmanager
def opened(folder, width=390, **options):
    """Offline. An error in the page, a dialog, a request or a page wider than the screen fails the test."""
    pytest.importorskip("playwright")
    if not find_chromium():
        pytest.skip("no Chromium was found")
    faults = []
    with headless_chromium(find_chromium()) as browser:
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda asked: asked.url.endswith("report.html") or faults.append(asked.url))
        page.goto(Path(folder, "report.html").resolve().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page
    assert faults == []

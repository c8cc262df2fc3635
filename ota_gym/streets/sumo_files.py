"""The names of the files that a SUMO city keeps, writing such files, and finding the programs that read them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from ota_gym.extras import require

NET, ADDITIONAL, TIMETABLE, CONFIGURATION = "city.net.xml.gz", "city.add.xml", "timetable.rou.xml", "city.sumocfg"
ZONE_PREFIX = "ota:"


def document(root: str, elements: Iterable[Element]) -> bytes:
    lines = "".join(f"    {tostring(element, encoding='unicode')}\n" for element in elements)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n{lines}</{root}>\n'.encode()


def configuration(options: Mapping[str, object]) -> bytes:
    return document("configuration", (Element(name, value=str(value)) for name, value in options.items()))


def program(name: str, extra: str) -> Path:
    return Path(require("sumo", extra).SUMO_HOME, "bin", f"{name}.exe" if os.name == "nt" else name)

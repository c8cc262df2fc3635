"""The names of the files that a SUMO city keeps, and writing such files."""

from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, tostring

NET, ADDITIONAL, TIMETABLE, CONFIGURATION = "city.net.xml.gz", "city.add.xml", "timetable.rou.xml", "city.sumocfg"
ZONE_PREFIX = "ota:"


def document(root: str, elements: Iterable[Element]) -> bytes:
    lines = "".join(f"    {tostring(element, encoding='unicode')}\n" for element in elements)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n{lines}</{root}>\n'.encode()


def configuration(options: Mapping[str, object]) -> bytes:
    return document("configuration", (Element(name, value=str(value)) for name, value in options.items()))

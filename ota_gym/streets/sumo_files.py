"""The names of the files that a SUMO city keeps, writing such files, and finding the programs that read them."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from ota_gym.errors import InputError
from ota_gym.extras import require
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.tables.markup import Tag

NET, ADDITIONAL, TIMETABLE, CONFIGURATION = "city.net.xml.gz", "city.add.xml", "timetable.rou.xml", "city.sumocfg"
KEPT = (CONFIGURATION, NET, ADDITIONAL, TIMETABLE)
ZONE_PREFIX = "ota:"
RIDES_WITH = "ota:traveller:"  # before a traveller's name, in the `lines` of a person who starts in that car
_TIMES = {"depart", "begin", "end", "until", "jumpUntil", "arrival", "started", "ended", "time", "refTime"}


def document(root: str, elements: Iterable[Element]) -> bytes:
    lines = "".join(f"    {tostring(element, encoding='unicode')}\n" for element in elements)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>\n{lines}</{root}>\n'.encode()


def configuration(options: Mapping[str, object]) -> bytes:
    return document("configuration", (Element(name, value=str(value)) for name, value in options.items()))


def program(name: str, extra: str) -> Path:
    return Path(require("sumo", extra).SUMO_HOME, "bin", f"{name}.exe" if os.name == "nt" else name)


def is_true(text: str) -> bool:
    return text.strip().lower() in ("1", "yes", "true", "on", "x", "t")


def seconds_of(tag: Tag, name: str, default: float | None = None) -> float:
    """A time in seconds, or as `H:M:S` or `D:H:M:S`."""
    if not re.fullmatch(r"(\d{1,9}:){2,3}\d{1,9}(\.\d+)?", text := tag.get(name, "").strip(), re.ASCII):
        return tag.number(name, default)
    sizes = 1, 60, 3600, SECONDS_PER_DAY
    return sum(float(part) * size for part, size in zip(text.split(":")[::-1], sizes, strict=False))


def move_times(elements: list[Tag], seconds: float) -> None:
    """The stops of a named route count from each vehicle's departure, and a switch from its WAUT's refTime."""
    for element in elements:
        if element.tag == "WAUT":
            element.attrib.setdefault("refTime", "0")
        for part in () if element.tag.startswith("route") else element.iter():
            for name in _TIMES & part.attrib.keys():
                if isinstance(part, Tag) and part.tag != "wautSwitch" and part.attrib[name].strip()[:1].isdigit():
                    part.set(name, str(seconds_of(part, name) + seconds))


def files_to_keep(
    packed_net: bytes, additional: Iterable[Element], timetable: Iterable[Element], options: Mapping[str, object] = {}
) -> dict[str, bytes]:
    """A city's files, by name. `options` are those of its configuration, beside the files' own."""
    names = {"net-file": NET, "additional-files": ADDITIONAL, "route-files": TIMETABLE}
    return {
        NET: packed_net,
        ADDITIONAL: document("additional", additional),
        TIMETABLE: document("routes", timetable),
        CONFIGURATION: configuration({**names, **options}),
    }


def kept_files(folder: Path) -> dict[str, bytes]:
    """What an import kept in `folder`, by name."""
    for name in KEPT:
        if not (folder / name).is_file():
            raise InputError(f"{folder / name} is missing; import the city again")
    return {name: (folder / name).read_bytes() for name in KEPT}

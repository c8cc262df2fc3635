"""TNTP's trip tables, with a block for each origin."""

import math
import re
from array import array
from functools import cache

import numpy as np

from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.source import Trips, zero_for_blank
from ota_gym.importers.tntp_text import TntpFile
from ota_gym.tables.names import as_id


def read_blocks(file: TntpFile, statement: AssumptionLog) -> Trips:
    zones: dict[str, int] = {}
    number_of = cache(lambda cell: zones.setdefault(as_id(cell), len(zones)))
    origins, destinations, volumes = array("q"), array("q"), array("d")
    origin = None
    for line, text in file.rows():
        if start := re.match(r"(?i)origin\s*:?\s*(.+?)(?:[\s;]*$|\s+(?=\S+\s*:))", text):
            origin, text = number_of(start[1]), text[start.end() :]
        for entry in filter(str.strip, text.split(";")):
            zone, colon, cell = entry.partition(":")
            if origin is None or not colon or not zone.strip():
                raise file.error(line, f"{entry.strip()[:60]!r} is not understood; write `Origin 1`, then `2 : 30.5;`")
            volumes.append(file.number(line, "volume", cell.strip()))
            if volumes[-1] == math.inf:
                raise file.error(line, "a volume is infinite; give a number of trips")
            origins.append(origin)
            destinations.append(number_of(zone.strip()))
    volume = zero_for_blank(file.path, np.array(volumes), statement)
    stated = file.stated("TOTAL OD FLOW")
    # Published totals are rounded, some to three digits.
    if stated is not None and abs(stated - volume.sum()) > 1 + 0.005 * stated:
        statement.warnings.append(
            f"{file.path.name} announces {stated:,.1f} trips but holds {volume.sum():,.1f}; check that it is whole"
        )
    return Trips(list(zones), np.array(origins), np.array(destinations), volume, files=(file.path,))

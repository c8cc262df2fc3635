"""What lane.csv changes about the links."""

import re
from dataclasses import dataclass

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.importers.gmns.folder import Folder, numbers, positions_in
from ota_gym.importers.gmns.uses import allows_cars
from ota_gym.tables import Table
from ota_gym.tables.uses import GOODS, Uses, use_key

LANE_COLUMNS = {"link_id": ("road_link_id",), "lane_num": (), "allowed_uses": ("allowed_use",), "segment_id": ()}
_MOTOR = r"bus|brt|psv|coach|transit|hov|sr\d"


@dataclass
class Supply:
    """By link, in the files' units, with NaN where they are silent."""

    is_open: Bools
    lanes: Floats
    capacity: Floats
    free_speed: Floats


def count_lanes(folder: Folder, links: Table, supply: Supply, uses: Uses) -> None:
    """A link's `lanes` are those of motor vehicles, and lane.csv tells which of them cars may use."""
    if (table := folder.optional("lane", LANE_COLUMNS, ["link_id"])) is None:
        return
    link = positions_in(links, table, "link")
    said, is_open = allows_cars(folder, table, uses)
    is_motor = np.zeros(len(table), dtype=bool)
    if "allowed_uses" in table:
        is_motor = table.convert(
            "allowed_uses",
            lambda cell: any(
                kind == GOODS or re.match(_MOTOR, use_key(use)) for use, kind in uses.kinds_in(cell).items()
            ),
            bool,
        )
    # Lanes to the left of the first, and those of a segment, are for turning.
    through = ~(numbers(table, "lane_num", signed=True) < 0) & ~table.filled("segment_id")
    listed, for_cars, for_others = (
        np.bincount(link, through & rows, len(links)) for rows in (through, is_open | ~said, is_motor & ~is_open)
    )
    stated = supply.lanes
    # Where fewer lanes are listed than the link has, the others are ordinary ones.
    lanes = np.where(
        listed >= stated, np.minimum(stated, for_cars), np.where(np.isnan(stated), for_cars, stated - for_others)
    )
    supply.lanes = np.where(listed > 0, lanes, stated)
    changed = int(((listed > 0) & (supply.lanes != stated)).sum())
    text = f"{table.path.name} gives the lanes that are open to cars, which changes {changed:,} links."
    folder.statement.assume("Links", text, f"--ignore {table.path.name}")

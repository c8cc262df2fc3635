"""A table of tolls, on a city's streets."""

import warnings
from pathlib import Path

import numpy as np

from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.importers.changes import CONCERNS, LINK_AND_TIMES, daily_spans, named_links, refuse_overlap
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.tolls import Tolls
from ota_gym.tables import Dialect, read_table
from ota_gym.tables.unread import unread_columns

_COLUMNS = LINK_AND_TIMES | {"toll": ("price", "charge"), "toll_minutes": ()}
_MOST_MINUTES = 100_000


def read_tolls(path: PathLike, streets: Streets, money_per_minute: float, dialect: Dialect | None = None) -> Tolls:
    """Read `link,from,to` and either `toll`, in money, or `toll_minutes`. Links and times are as for changes."""
    dialect = dialect or Dialect()
    table = read_table(Path(path), _COLUMNS, LINK_AND_TIMES, dialect, set(streets.street_names.tolist()))
    if len(given := [name for name in ("toll", "toll_minutes") if name in table]) != 1:
        raise InputError(
            f"{path} has {'both' if given else 'neither'} of the columns toll and toll_minutes; give one, with the "
            "toll in money or in minutes"
        )
    named = named_links(table, streets)
    first, last = daily_spans(table, "toll")
    minutes = table.amounts(given[0]) / (money_per_minute if given == ["toll"] else 1)
    table.refuse(given[0], minutes > _MOST_MINUTES, "is worth months of driving; check its unit, or close the link")
    row = np.repeat(np.arange(len(table)), [len(links) for links in named])
    columns = np.concatenate(named), first[row], last[row], minutes[row]
    refuse_overlap(table, streets, Changes(*columns), row, "toll")
    for message in unread_columns(table, CONCERNS, dialect, has_options=False):
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return Tolls(*columns)

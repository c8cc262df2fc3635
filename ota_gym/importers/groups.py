"""A table of the times between which groups may start."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.groups import StartLimits
from ota_gym.tables import Dialect, NameIndex, read_table
from ota_gym.tables.unread import CASES, Concern, are_times, unread_columns

_COLUMNS = {
    "group": ("employer", "name"),
    "earliest": ("earliest_start", "earliest_start_time", "not_before"),
    "latest": ("latest_start", "latest_start_time", "not_after"),
    "together": ("move_together", "together_with"),
}
_CONCERNS = (CASES, Concern("limits", r"\b(earl|lat|shift|max|min|fixed|togeth)", values=are_times))


def read_groups(path: PathLike, groups: Sequence[str], dialect: Dialect | None = None) -> dict[str, StartLimits]:
    """Read `group,earliest,latest,together`, for some of these `groups`. A blank is no limit."""
    dialect = dialect or Dialect()
    table = read_table(Path(path), _COLUMNS, ["group"], dialect, groups)
    if len(table.columns) == 1:
        raise InputError(f"{path} has none of the columns earliest, latest and together; add one, or leave it out")
    remedy = f"give one that the travellers have, such as {groups[0]!r}"
    group = table.positions("group", NameIndex(groups), "group", remedy)
    is_repeated = np.ones(len(table), dtype=bool)
    is_repeated[np.unique(group, return_index=True)[1]] = False
    table.refuse("group", is_repeated, "has a row already; give each group one")
    times = {
        name: table.times(name) if name in table else np.full(len(table), np.nan) for name in ("earliest", "latest")
    }
    for name, seconds in times.items():
        table.refuse(name, seconds >= 2 * SECONDS_PER_DAY, "is more than a day after midnight; write it like 08:30")
    backwards = times["earliest"] - times["latest"]
    table.refuse("latest", (backwards > 0) & (backwards < SECONDS_PER_DAY / 2), "is before the earliest; swap them")
    together = [label.casefold() for label in table.texts("together")]
    is_alone = np.array([bool(label) and together.count(label) == 1 for label in together])
    remedy = "write one word in the rows of all that move as one"
    folded = np.array([name.casefold() for name in groups])
    names_other = np.isin(together, folded) & (folded[group] != together)
    table.refuse("together", is_alone & names_other, f"is another group, whose row does not say the same; {remedy}")
    for row in np.flatnonzero(is_alone).tolist():
        text = f"together {table.cell('together', row)!r} is in no other row, so the group moves alone; {remedy}"
        warnings.warn(str(table.error(row, text)), ScenarioWarning, stacklevel=2)
    for message in unread_columns(table, _CONCERNS, dialect, has_options=False):
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return {
        groups[at]: StartLimits(
            times["earliest"][row], times["latest"][row], together[row], f"{path}, line {table.lines[row]}"
        )
        for row, at in enumerate(group.tolist())
    }

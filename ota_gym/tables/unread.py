"""One rule for every table: a column that looks as if it matters is either read, or named."""

import difflib
import re
import shlex
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from ota_gym.tables.dialect import Dialect
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import is_missing
from ota_gym.tables.table import Table
from ota_gym.tables.times import PERIOD_WORDS
from ota_gym.tables.uses import OTHER, Uses, words_of

# With one of these in its heading, a column says more than its namesake that was read.
_QUALIFIED = rf"\b(ab|ba|rev(erse)?|back(ward)?|opposite|peak|{PERIOD_WORDS}|car|auto|bus|hov|truck)\b|[a-z] ?[2-9]$"


class Concern(NamedTuple):
    """Something that could change a result. `heading` is searched for in a heading's words, joined by spaces.

    `column` is ours for it, if we have one. Once that is read, another is named only if it is qualified, as by a
    period, or if the concern holds `always` and its values differ. `values` may know it under any heading.
    """

    what: str
    heading: str
    column: str | None = None
    always: bool = False
    values: Callable[[set[str]], bool] | None = None
    must_vary: bool = False


def are_modes(cells: set[str]) -> bool:
    """Whether all name modes, and some are no cars. Letters like DTALite's, and `none`, could stand for anything."""
    kinds = {name.lower(): kind for cell in cells for name, kind in Uses().kinds_in(cell).items()}
    return None not in kinds.values() and any(
        kind == OTHER and len(name) > 2 and name != "none" for name, kind in kinds.items()
    )


def are_periods(cells: set[str]) -> bool:
    return all(re.fullmatch(rf"({PERIOD_WORDS})( ?peak)?", " ".join(words_of(cell))) for cell in cells)


def are_times(cells: set[str]) -> bool:
    return all(re.search(r"(?<![\d:])\d{1,2}:[0-5]\d|^\d{4}[_-]\d{4}$", cell) and len(cell) < 40 for cell in cells)


MODE_HEADINGS = (
    "mode_type",
    "agent_type",
    "travel_mode",
    "trip_mode",
    "main_mode",
    "vehicle_type",
    "vehicle_class",
    "use",
    "transport_mode",
    "commute_mode",
    "mode_of_transport",
    "mode_of_travel",
    "means_of_travel",
    "means_of_transportation",
    "means_of_transportation_to_work",
    "method_of_travel",
    "method_of_travel_to_work",
    "method_used_to_travel_to_workplace_label",
    "main_means_of_travel_to_work",
    "main_mode_of_commuting",
)
MODES = Concern(
    "modes",
    r"\b(modes?|modal\w*|means|method of|uses?|vclass|verkehrsmittel)\b|(agent|veh\w*|user) ?(type|typ|ty|class)",
    "mode",
    always=True,
    values=are_modes,
)
PERIODS = Concern(
    "periods", r"peri|\b(tod|peak|slice|interval|hour|time ?of ?day)\b", "period", always=True, values=are_periods
)
CASES = Concern(
    "several days, years or scenarios", r"\b(scen\w*|year|date|day|weekday|dow|iteration|alternative)\b", must_vary=True
)
WEIGHTS = Concern("weights", r"weight|\b(wt|wgt|factor|expansion|sample ?rate|pce|pcu|occupancy)\b")


def unread_columns(
    table: Table, concerns: Collection[Concern], dialect: Dialect, harmless: str = "", *, has_options: bool = True
) -> Iterator[str]:
    """A message for each. `harmless` matches the keys of headings that are known not to matter."""
    for heading, cells in table.samples.items():
        if not cells or dialect.ignores(heading) or (harmless and re.fullmatch(harmless, heading_key(heading))):
            continue
        concern = next((concern for concern in concerns if _fits(table, concern, heading, cells)), None)
        if concern is None:
            continue
        shown = as_argument(heading)
        if not has_options or not heading:
            remedy = "keep only the rows that count, and remove the column"
        elif concern.column:
            remedy = f"read it with --column {concern.column}={shown}, or pass --ignore {shown}"
        else:
            remedy = f"work it into the table, or pass --ignore {shown}"
        yield (
            f"{table.path.name}: the column {heading[:60]!r} looks as if it gives {concern.what}, and "
            f"was not used; {remedy}"
        )


def as_argument(heading: str) -> str:
    """As it is typed in a command."""
    return shlex.quote(heading[:200])


def _fits(table: Table, concern: Concern, heading: str, cells: set[str]) -> bool:
    words, column = " ".join(words_of(heading)), concern.column
    if column in table.named_by_user or (concern.must_vary and len(cells) < 2):
        return False
    if concern is WEIGHTS and all(re.fullmatch(r"1([.,]0*)?", cell) for cell in cells):
        return False
    read = (
        {cell.strip() for cell in table.columns[column].cells if not is_missing(cell)}
        if column in table.columns
        else set()
    )
    is_like = bool(re.search(concern.heading, words) or (concern.values and concern.values(cells)))
    if not read:
        return is_like or bool(
            column and difflib.get_close_matches(heading_key(heading), [heading_key(column)], cutoff=0.8)
        )
    return is_like and not cells <= read and bool(concern.always or re.search(_QUALIFIED, words))

"""Lengths and speeds, whose units may stand in a heading, a cell, a twin column or the settings."""

import math
import re

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.importers.gmns.folder import Folder, numbers
from ota_gym.importers.gmns.settings import Settings
from ota_gym.importers.statements import refuse_unknown_unit
from ota_gym.importers.units import UNITS, asked_unit, unit_in_heading, unit_named
from ota_gym.tables import Table
from ota_gym.tables.table import Column

Stated = dict[str, tuple[str, str]]

# For each quantity: its column, its twin with that one's unit, and its keys in the settings.
_SOURCES = {
    "length": ("length", "vdf_length_mi", "mi", ("longlength", "lengthunit")),
    "speed": ("free_speed", "vdf_free_speed_mph", "mph", ("speed", "speedunit")),
    "time": ("vdf_fftt", "", "", ()),
}


def read_measure(folder: Folder, table: Table, quantity: str, settings: Settings, stated: Stated) -> Floats:
    """A column in one unit, which goes into `stated` if the files tell it."""
    name, twin, twin_unit, keys = _SOURCES[quantity]
    options, heading = folder.options, table.headings.get(name, "")
    values, sizes = _with_sizes(table, name, quantity)
    word, where = settings.said(*keys)
    refuse_unknown_unit(folder.path / where, quantity, word, "it", options)
    if word and (unit := unit_named(quantity, word)):
        stated[quantity] = (unit, where)
    twins = numbers(table, twin)
    if (both := (values > 0) & (twins > 0) & np.isfinite(values + twins)).any():
        size = np.median(twins[both] / values[both]) * UNITS[quantity][twin_unit]
        for unit in (unit for unit, own in UNITS[quantity].items() if abs(size / own - 1) < 0.02):
            stated[quantity] = (unit, f"the column {twin}")
    if unit := unit_in_heading(quantity, heading):
        stated[quantity] = (unit, f"the header of {table.path.name}")
    elif bracket := re.search(r"[(\[](.*)[)\]]", heading):
        refuse_unknown_unit(table.path, quantity, bracket[1], "its header", options)
    # A twin fills the gaps.
    values, sizes = _or_else((values, sizes), (twins, np.where(twins > 0, UNITS[quantity].get(twin_unit, 1), math.nan)))
    place = f"the cells of {heading or twin}"
    if quantity == "speed" and "free_speed_raw" in table:
        values, sizes = _as_signed(table, values, sizes)
        place = "free_speed_raw"
        if np.isfinite(sizes).any():  # osm2gmns copies a sign's number whatever its unit, and writes all else in km/h.
            stated.setdefault(quantity, ("km/h", place))
    has_unit = np.isfinite(sizes) & (values > 0)
    if not has_unit.any():
        return values
    unit = asked_unit(quantity, options) or stated.get(quantity, (None,))[0]
    is_bare = ~has_unit & (values > 0)
    if unit is None and is_bare.any():
        table.refuse(name, is_bare, f"has no unit, and other cells have one; give it with --{quantity}-unit")
    if unit is None or not (is_bare.any() or asked_unit(quantity, options)):
        unit = next(unit for unit, size in UNITS[quantity].items() if size == sizes[has_unit][0])
        stated[quantity] = (unit, place)
    if converted := int((has_unit & (sizes != UNITS[quantity][unit])).sum()):
        text = f"{converted:,} {quantity}s have another unit of their own, going by {place}, and are converted."
        folder.statement.assume("Units", text, table.path.name)
    return np.where(has_unit, values * sizes / UNITS[quantity][unit], values)


def _or_else(own: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    is_blank = np.isnan(own[0])
    return np.where(is_blank, other[0], own[0]), np.where(is_blank, other[1], own[1])


def _with_sizes(table: Table, name: str, quantity: str) -> tuple[Floats, Floats]:
    """The numbers of cells like `30 mph`, and the size of each one's unit, or NaN."""
    if name not in table:
        return np.full(len(table), math.nan), np.full(len(table), math.nan)
    cells, codes = table.columns[name]
    bare, sizes = list(cells), np.full(len(cells), math.nan)
    for at, cell in enumerate(cells):
        if (
            cell[-1:].isalpha()
            and (found := re.fullmatch(r"(.*\d)\s*([a-zA-Z/ ]+)", cell))
            and (unit := unit_named(quantity, found[2]))
        ):
            bare[at], sizes[at] = found[1], UNITS[quantity][unit]
    return numbers(table.with_column(name, Column(bare, codes)), name), sizes[codes]


def _as_signed(table: Table, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """A speed that equals the number on its sign, or is blank, has the sign's unit."""

    def sign(cell: str) -> complex:
        found = re.match(r"\s*(\d+(?:\.\d+)?)\s*([a-zA-Z/]+)", cell)
        unit = unit_named("speed", found[2]) if found else None
        return complex(float(found[1]), UNITS["speed"][unit]) if found and unit else complex(math.nan, math.nan)

    signs = table.convert("free_speed_raw", sign, complex)
    sizes = np.where(np.isnan(sizes) & np.isclose(values, signs.real), signs.imag, sizes)
    return _or_else((values, sizes), (signs.real, signs.imag))

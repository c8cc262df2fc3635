"""Which links are open to cars, by their uses and their kinds of road."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Ints
from ota_gym.importers.gmns.folder import Folder, numbers
from ota_gym.importers.gmns.settings import Settings, mode_names
from ota_gym.tables import Table
from ota_gym.tables.names import as_id, is_missing
from ota_gym.tables.uses import CARS, OTHER, POOLED, Uses, use_key, words_of

ROAD, CONNECTOR, NO_ROAD, UNKNOWN = range(4)
TYPE_COLUMNS = ("facility_type", "link_type_name", "link_type", "highway", "railway")
_CONNECTORS = r"centroid|dummy|virtual|\b(zon(e|al)|taz|poi|external) ?(connector|access|link)|^connectors?( link)?$"
_ROADS = (
    r"\b(motorway|freeway|expressway|highway|interstate|trunk|primary|secondary|tertiary|residential|unclassified|arterial"
    r"|collector|local|ramp|service|living|tollway|parkway|frontage)"
)
_NOT_ROADS = (
    r"\b(foot(way|path|bridge)?|side ?walk|cross ?walk|crossing|walk(way|ing)?|pedestrian|ped|(bi)?cycle\w*"
    r"|bike\w*|path|steps|stairs"
    r"|trail|bridleway|elevator|escalator|platform|(mono|light|heavy)?rail\w*|tram\w*|streetcar|subway|metro|lrt|train|funicular"
    r"|narrow gauge|ferry|waterway|bus(way)?|brt|guideway|transit|transfer|aeroway|runway|taxiway|aerialway"
    r"|construction|proposed"
    r"|planned|abandoned|disused|razed|preserved|miniature|raceway|closed)\b"
)
_LEAST_CAR_PCE = 0.6


class Facilities(NamedTuple):
    """By link: ROAD, CONNECTOR, NO_ROAD or UNKNOWN, and a number that links of the same type share."""

    kind: Ints
    group: Ints


def read_uses(folder: Folder, settings: Settings) -> Uses:
    groups, others = mode_names(settings), list(folder.options.uses.others)
    if table := folder.optional(
        "use_group", {"use_group": ("group",), "uses": ("allowed_uses",)}, ["use_group", "uses"]
    ):
        for group, members in zip(table.texts("use_group"), table.texts("uses"), strict=True):
            groups[use_key(group)] = ",".join(filter(None, [groups.get(use_key(group)), members]))
    if table := folder.optional("use_definition", {"use": (), "persons_per_vehicle": (), "pce": ()}, ["use"]):
        is_slight = (numbers(table, "pce") < _LEAST_CAR_PCE) | (numbers(table, "persons_per_vehicle") == 0)
        others += [use for use in table.texts("use")[is_slight] if folder.options.uses.kind(use) is None]
    return replace(folder.options.uses, others=others, groups=groups)


def facility_kind(name: str, uses: Uses) -> int:
    """The first word that is known decides, so that an `arterial with bike lane` is a road."""
    if stated := uses.stated(name):
        return ROAD if stated == CARS else NO_ROAD
    words = " ".join(words_of(name))
    if re.search(_CONNECTORS, words):
        return CONNECTOR
    found = [
        (match.start(), kind)
        for kind, pattern in ((ROAD, _ROADS), (NO_ROAD, _NOT_ROADS))
        if (match := re.search(pattern, words))
    ]
    return min(found)[1] if found else UNKNOWN


def read_facilities(folder: Folder, table: Table, settings: Settings, uses: Uses) -> Facilities:
    """DTALite's types are numbers, which its table of link types names."""
    defined = {as_id(entry.text("linktype")): entry for entry in settings.sections.get("link_type", ())}

    def kind_of(cell: str) -> int:
        entry = defined.get(as_id(cell))
        if entry is None or uses.stated(cell):
            return facility_kind(cell, uses)
        allowed = set(uses.kinds_in(entry.text("alloweduses", "allowedusesp1", "agenttypelist")).values())
        if (allowed and allowed <= {OTHER}) or CARS in uses.kinds_in(entry.text("agenttypeblocklist")).values():
            return NO_ROAD
        return CONNECTOR if entry.text("typecode") == "c" else facility_kind(entry.text("linktypename", "name"), uses)

    kind, group = np.full(len(table), UNKNOWN), np.zeros(len(table), dtype=np.int64)
    for name in (name for name in TYPE_COLUMNS if name in table):
        found = table.convert(name, kind_of, np.int64)
        # A street may have rails in it.
        kind = np.where(kind == UNKNOWN, found, kind)
        group = np.unique(group * len(table) + table.columns[name].codes, return_inverse=True)[1]
    is_bare = (kind == UNKNOWN) & ~(table.filled("allowed_uses") | table.filled("lanes") | table.filled("capacity"))
    named = next((name for name in TYPE_COLUMNS if name in table), "")
    if (is_bare & table.filled(named)).any() and not is_bare.all():
        example = table.cell(named, int((is_bare & table.filled(named)).argmax()))[:40]
        folder.statement.warnings.append(
            f"{is_bare.sum():,} links of types such as {example!r} have no uses, lanes or capacity, "
            "and were read as roads; "
            f"settle it with --car-use or --other-use {example}"
        )
    return Facilities(kind, group)


def allows_cars(folder: Folder, table: Table, uses: Uses) -> tuple[Bools, Bools]:
    """By row, whether `allowed_uses` says anything, and whether it lets cars in."""
    pooled: list[str] = []

    def allows(cell: str) -> bool:
        kinds = uses.kinds_in(cell)
        if CARS in kinds.values():
            return True
        if unknown := [name for name, kind in kinds.items() if kind is None]:
            raise ValueError(
                f"names the use {unknown[0][:40]!r}, and nothing tells whether that is by car; "
                "settle it with --car-use "
                f"or --other-use {unknown[0][:40]}"
            )
        pooled.extend(name for name, kind in kinds.items() if kind == POOLED)
        return POOLED in kinds.values()

    if "allowed_uses" not in table:
        return np.zeros(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    is_open = table.convert("allowed_uses", allows, bool)
    if pooled:
        folder.statement.warnings.append(
            f"{table.path.name} keeps some roads or lanes for {pooled[0]}, and they were opened "
            "to every car; settle it "
            f"with --car-use or --other-use {pooled[0]}"
        )
    return table.convert("allowed_uses", lambda cell: not is_missing(cell) and bool(uses.kinds_in(cell)), bool), is_open

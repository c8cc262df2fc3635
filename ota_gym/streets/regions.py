"""Streets together with the region of each node, which is what joins them to a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ota_gym.arrays import Ints
from ota_gym.errors import InputError
from ota_gym.files import PathLike, write_csv
from ota_gym.scenario import Scenario
from ota_gym.scenario.grids import STREET_GRID
from ota_gym.streets.city import NODES, STREETS, SUMO_FILES, StreetCity, is_built_in, load_city, save_city
from ota_gym.streets.network import ROAD
from ota_gym.streets.quickest import Quickest, quickest_routes, trip_ends
from ota_gym.streets.sumo_files import kept_files
from ota_gym.streets.travellers import Travellers
from ota_gym.tables import NameIndex, read_table


@dataclass(frozen=True, eq=False)
class RegionalStreets:
    """All that a simulator needs of a city, in memory, so that it can be sent to another process.

    `node_region` is a position in the streets' `region_names`, or -1. A vehicle is in the region of its link's start.
    """

    city: StreetCity
    node_region: Ints
    sumo_files: dict[str, bytes] = field(default_factory=dict, repr=False)

    @cached_property
    def travellers(self) -> Travellers:
        return self.city.travellers()

    @cached_property
    def quickest(self) -> Quickest:
        return quickest_routes(self.city.streets, self.travellers)

    @cached_property
    def trip_regions(self) -> tuple[Ints, Ints]:
        """Where each traveller starts and ends. For a zone of SUMO's, that is where its quickest route does."""
        streets = self.city.streets
        origin, destination = (self.node_region[nodes] for nodes in trip_ends(streets, self.travellers))
        if min(origin.min(), destination.min()) < 0 and len((routes := self.quickest.routes).links):
            first, last = (routes.links.take(at, mode="clip") for at in (routes.first[:-1], routes.first[1:] - 1))
            origin = np.where(origin < 0, self.node_region[streets.head[first]], origin)
            destination = np.where(destination < 0, self.node_region[streets.tail[last]], destination)
        return origin, destination

    def with_regions(self, names: list[str], node_region: Ints) -> "RegionalStreets":
        return RegionalStreets(self.city.with_regions(names, node_region), node_region, self.sumo_files)

    def ordered_as(self, scenario: Scenario) -> "RegionalStreets":
        """With the regions numbered as the scenario's are."""
        names, wanted = self.city.streets.region_names.tolist(), [region.name for region in scenario.regions]
        if names == wanted:
            return self
        if strangers := sorted(set(names) ^ set(wanted)):
            raise InputError(
                f"{scenario.name} and its streets do not both have the region {strangers[0]!r}; "
                "restore the regions in scenario.toml, or import the city again"
            )
        return self.with_regions(wanted, np.array([*map(wanted.index, names), -1])[self.node_region])

    def save(self, folder: Path) -> None:
        streets = self.city.streets
        write_node_regions(folder, streets.node_ids.tolist(), self.node_region, streets.region_names.tolist())
        save_city(folder, self.city, self.sumo_files)


def load_streets(source: PathLike) -> RegionalStreets:
    """From a folder that `ota import` or `ota calibrate` wrote, or the built-in name grid16-streets."""
    city = load_city(source)
    streets = city.streets
    node_region = np.full(len(streets.node_ids), -1)
    node_region[streets.tail[streets.region >= 0]] = streets.region[streets.region >= 0]
    if is_built_in(source):
        return RegionalStreets(city, node_region)
    # The streets know the region of each road, and this table adds those of zones and dead ends.
    table = read_table(Path(source) / NODES, {"node": (), "region": ()}, ("node", "region"))
    regions = table.positions("region", NameIndex(streets.region_names.tolist()), "region", "import the city again")
    listed = NameIndex(table.texts("node").tolist())
    for node in np.flatnonzero(node_region < 0).tolist():
        if (row := listed.find(str(streets.node_ids[node]))) is not None:
            node_region[node] = regions[row]
    if streets.has_edges:  # A zone may share its id with a junction elsewhere.
        node_region[2 * np.count_nonzero(streets.kind == ROAD) :] = -1
    return RegionalStreets(city, node_region, kept_files(Path(source) / SUMO_FILES) if streets.has_edges else {})


def has_streets(scenario: Scenario) -> bool:
    folder = scenario.imported and scenario.imported.folder
    return (folder / STREETS).exists() if folder else scenario.name == STREET_GRID


def streets_of(scenario: Scenario) -> RegionalStreets:
    """The streets beside the scenario's files, or the built-in ones."""
    if scenario.imported and scenario.imported.folder:
        return load_streets(scenario.imported.folder)
    if scenario.name == STREET_GRID:
        return load_streets(STREET_GRID)
    raise InputError(
        f"{scenario.name} has no streets for a simulator; give a folder that ota import wrote, or {STREET_GRID}"
    )


def write_node_regions(folder: Path, nodes: Sequence[str], region: Ints, names: Sequence[str]) -> None:
    """Each node that has a region, once, with numbers in their natural order."""
    placed = {node: names[at] for node, at in zip(nodes, region.tolist(), strict=True) if at >= 0}
    ordered = sorted(placed, key=lambda node: (len(node), node))
    write_csv(folder / NODES, ("node", "region"), [(node, placed[node]) for node in ordered])

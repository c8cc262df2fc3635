"""Where a SUMO vehicle's trip starts and ends."""

from ota_gym.importers.sumo.definitions import Definitions, Kind, Mix
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.importers.sumo.tools import Point, edges_at
from ota_gym.importers.sumo.vocabulary import Fate
from ota_gym.tables.markup import Tag

Place = tuple[str, str]  # "edge", "taz" or "junction", and its id
NOWHERE: Place = ("edge", "")
_ENDS = ("from", "to")
_COORDINATES = ("XY", "LonLat")
_POINT_ATTRIBUTES = {end + kind for end in _ENDS for kind in _COORDINATES}


class Places:
    def __init__(self, inputs: Inputs, defined: Definitions) -> None:
        self.inputs = inputs
        self.defined = defined
        self.edge_at: dict[Point, str] = {}
        self.one_ended: list[Tag] = []

    @staticmethod
    def has_points(tag: Tag) -> bool:
        return not _POINT_ATTRIBUTES.isdisjoint(tag.attrib)

    def match(self, vehicles: list[tuple[Tag, Mix[Kind]]]) -> None:
        """Have SUMO put these vehicles' coordinates on edges."""
        points: set[Point] = set()
        for tag, kinds in vehicles:
            for name in sorted(_POINT_ATTRIBUTES & tag.attrib.keys()):
                system = name.removeprefix("from").removeprefix("to")
                if system == "LonLat" and not self.defined.net.projection:
                    raise tag.error(f"has {name}, but the net does not say where on Earth it lies; give x and y")
                points |= {(system, tag.word(name), kind.vehicle_class) for _, kind in kinds}
        if points:
            reach = self.inputs.kept_options.get("mapmatch.distance")
            self.edge_at = edges_at(sorted(points), self.inputs.net, reach, vehicles[0][0].path)

    def driven(self, tag: Tag, route: list[str]) -> list[str]:
        """The part of a route from its departEdge to its arrivalEdge."""
        bounds = {"departEdge": 0, "arrivalEdge": len(route) - 1}
        for name in sorted(bounds.keys() & tag.attrib.keys()):
            if not route or tag.word(name) == "random":
                self.inputs.findings.note(Fate.UNPLANNED, tag.tag, name, tag)
            elif (position := int(tag.number(name, least=0))) < len(route):
                bounds[name] = position
            else:
                raise tag.error(f"has {name}={position}, but its route has {len(route)} edges; count them from 0")
        first, last = bounds.values()
        if route and first > last:
            raise tag.error("has its arrivalEdge before its departEdge; swap the two")
        return route[first : last + 1] if first or last + 1 < len(route) else route

    def ends(self, tag: Tag, route: list[str], kind: Kind) -> tuple[Place, Place]:
        if route:
            return ("edge", route[0]), ("edge", route[-1])
        origin, destination = (self._place(tag, end, kind) for end in _ENDS)
        given = [place for place in (origin, destination) if place != NOWHERE]
        if len(given) == 1 and given[0][0] == "edge" and not tag.children("stop"):
            self.one_ended.append(tag)
            return given[0], given[0]
        return origin, destination

    def _place(self, tag: Tag, end: str, kind: Kind) -> Place:
        zone = tag.get(f"{end}Taz", "").strip()
        if not (zone and self.inputs.is_on("with-taz")):
            if edges := self.defined.known(tag, tag.get(end, "").split()):
                return "edge", edges[0]
            for system in _COORDINATES:
                if text := tag.get(end + system, "").strip():
                    if (point := (system, text, kind.vehicle_class)) not in self.edge_at:
                        raise tag.error(f"has no edge for its class near {end}{system}={text[:60]!r}; mend it")
                    return "edge", self.edge_at[point]
        if name := zone or tag.get(f"{end}Junction", "").strip():
            # SUMO makes a zone of each junction, unless one has that id already.
            if name in self.defined.zones:
                return "taz", name
            if name in self.defined.net.junctions and (not zone or self.inputs.is_on("junction-taz")):
                return "junction", name
            what = "taz" if zone else "junction"
            raise tag.error(f"names the unknown {what} {name[:60]!r}; mend it, or add its file with --additional")
        if via := self.defined.known(tag, tag.get("via", "").split()):
            return "edge", via[0 if end == "from" else -1]
        return NOWHERE

"""The vehicles and persons that keep their times in every simulation."""

import math
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from ota_gym.importers.sumo import flows
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.importers.sumo.vocabulary import ITSELF, Fate
from ota_gym.streets.sumo_files import RIDES_WITH, move_times
from ota_gym.tables.markup import Tag

Timetable = list[tuple[float, Tag]]  # Each element has the time by which it is sorted.


def alone(
    tag: Tag, vehicles: list[tuple[float, str]], vehicle_type: str, inputs: Inputs
) -> Iterator[tuple[float, Tag]]:
    """Some vehicles of a flow, or copies of a vehicle, each as an element of its own with that time and name."""
    for seconds, name in vehicles:
        single = _copied(tag)
        if tag.tag == "flow":
            has_route = "route" in tag.attrib or any(part.tag.startswith("route") for part in tag)
            single.tag = "vehicle" if has_route else "trip"
            stops = [part for part in single.iter("stop") if isinstance(part, Tag)]
            move_times(stops, seconds - flows.first_seconds(tag, inputs))
            for attribute in ("begin", "end", "number", *flows.RATES):
                single.attrib.pop(attribute, None)
        single.attrib |= {"id": name, "depart": str(seconds), "type": vehicle_type}
        yield seconds, single


def add_walkers(timetable: Timetable, walkers: list[Tag], planned: Iterable[str], inputs: Inputs) -> None:
    """Persons and containers. One who starts in a vehicle follows it, or is left out with it."""
    fixed = {tag.word("id"): seconds for seconds, tag in timetable}
    travellers = set(planned) if walkers else set()
    for tag in walkers:
        if any(map(_drives, tag.iter())):
            inputs.findings.note(Fate.UNPLANNED, "personTrip", ITSELF, tag)
        if not flows.is_triggered(tag):
            seconds = flows.first_seconds(tag, inputs)
            if flows.is_flow(tag) or inputs.begin_seconds <= seconds < inputs.end_seconds:
                timetable.append((seconds, tag))
            continue
        ride = next((part for part in tag if part.tag in ("ride", "transport")), tag)
        ridden = ride.get("lines", "").strip()
        for name in (ridden, f"{ridden}.0"):  # A flow's id stands for its first vehicle.
            seconds = fixed.get(name, fixed.get(name.rpartition(".")[0], math.inf))
            if name in travellers or seconds < math.inf:
                ride.set("lines", RIDES_WITH * (name in travellers) + name)
                timetable.append((math.inf if name in travellers else seconds, tag))
                break


def _drives(part: Element) -> bool:
    return bool(part.get("vTypes")) or "car" in part.get("modes", "").split()


def _copied(tag: Tag) -> Tag:
    twin = Tag(tag.tag, dict(tag.attrib))
    twin.path, twin.line = tag.path, tag.line
    twin.extend(_copied(part) for part in tag if isinstance(part, Tag))
    return twin

"""What the user must be told of a SUMO scenario's elements, attributes and options."""

import re

from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.sumo.vocabulary import DROPPED, ITSELF, OPTIONS, Fate, fate_of
from ota_gym.tables.markup import Tag

# These would write files, or keep a planned car's way from being written.
_OUTPUT_PARAMETER = re.compile(r"(?i)(.*\.)?(file|output)|(has|device)\.(ssm|fcd|vehroute)\..*")
_WARNINGS = {
    Fate.UNUSED: "could change the traffic, and was not used; give what it stands for with --trips",
    Fate.UNKNOWN: "is unknown here, and was not used; check its spelling and its place",
    Fate.UNPLANNED: "decides where cars go in SUMO, and the plan does not follow it; give those cars plain trips",
}


class Findings:
    """The first place of each name that is neither applied nor harmless."""

    def __init__(self) -> None:
        self._places: dict[tuple[Fate, str, str], Tag] = {}

    def note(self, fate: Fate, element: str, name: str, tag: Tag) -> None:
        self._places.setdefault((fate, element, name), tag)

    def sift(self, tag: Tag) -> bool:
        """Take out of the element what is dropped. Returns whether it stays itself."""
        own = fate_of(tag.tag)
        self.note(own, tag.tag, ITSELF, tag)
        if own in DROPPED:
            return False
        for name in list(tag.attrib):
            if not self._stays(tag, name, own):
                del tag.attrib[name]
        for child in [child for child in tag if isinstance(child, Tag)]:
            if child.tag != "param":
                stays = self.sift(child)
            else:
                stays = not _OUTPUT_PARAMETER.fullmatch(child.get("key", "")) and self._stays(tag, "param", own)
            if not stays:
                tag.remove(child)
        return True

    def _stays(self, tag: Tag, name: str, own: Fate) -> bool:
        fate = fate_of(tag.tag, name)
        # Only a planned car loses what is replaced, and it is not yet known which cars are.
        if fate is not own and fate is not Fate.REPLACED:
            self.note(fate, tag.tag, name, tag)
        return fate not in DROPPED

    def note_planned(self, tag: Tag) -> None:
        for name in (*tag.attrib, *(child.tag for child in tag)):
            if fate_of(tag.tag, name) is Fate.REPLACED:
                self.note(Fate.REPLACED, "vehicle", name, tag)

    def state(self, options: ImportOptions, statement: AssumptionLog) -> None:
        for (fate, element, name), tag in self._places.items():
            word = element if name == ITSELF else name
            if fate in _WARNINGS and not options.ignores(word):
                kind = "element" if name == ITSELF else "option" if element == OPTIONS else f"{element}'s attribute"
                statement.warnings.append(
                    f"{tag.path.name}, line {tag.line}: the {kind} {word} {_WARNINGS[fate]}, or pass --ignore {word}"
                )
        if names := self._names(Fate.SIMULATED):
            text = f"These act in simulations, and the plan does not follow them: {_listed(names)}."
            statement.assume("Simulation", text, "ota plan --rehearse")
        replaced = self._names(Fate.REPLACED)
        if OPTIONS in replaced:
            text = f"Simulations use our own settings in place of these options: {', '.join(replaced[OPTIONS])}."
            statement.assume("Simulation", text, "edit a simulation's run.sumocfg")
        if "vehicle" in replaced:
            text = (
                "A planned car drives from the start of its first edge to the end of its last. "
                f"These are dropped from it: {', '.join(replaced['vehicle'])}."
            )
            statement.assume("Trips", text, "--trips")

    def _names(self, wanted: Fate) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for fate, element, name in self._places:
            if fate is wanted:
                names.setdefault(element, []).extend([name] * (name != ITSELF))
        return names


def _listed(names: dict[str, list[str]]) -> str:
    return ", ".join(f"{element} ({', '.join(own)})" if own else element for element, own in names.items())

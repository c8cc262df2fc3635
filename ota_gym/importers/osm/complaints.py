"""netconvert's warnings, gathered by kind. One that is not known here reaches the user as a warning."""

import re
from collections import defaultdict
from pathlib import Path

from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions

# These concern only the drawing, a name, or a choice among one.
_HARMLESS = (
    r"Found (angle of|sharp turn)|Shape for junction|Replacing loaded roundabout|Unused state in tlLogic"
    r"|Cannot apply turn sign .* only [01] targets"
)
# These report how a sound map was laid out, and no edit of the map would be the remedy.
_CHOICES = {
    "Not joining junctions|Reducing junction cluster": "groups of near junctions are not joined, or only in part",
    r"Speed of \w+ connection": "turns are slowed for their radius",
    "Intersecting left turns": "pairs of left turns cross, and wait for each other",
    "Ambiguity in turnarounds": "sharp turns may count as U-turns",
}


def pass_on(path: Path, said: list[str], options: ImportOptions, statement: AssumptionLog) -> None:
    choices = dict.fromkeys(_CHOICES.values(), 0)
    kinds = defaultdict(list)
    for line in said:
        if choice := next((text for pattern, text in _CHOICES.items() if re.match(pattern, line)), None):
            choices[choice] += 1
        elif not re.match(_HARMLESS, line):
            kinds[" ".join(re.sub(r"'[^']*'|\S*\d\S*", "", line).split()[:6])].append(line)
    if listed := "; ".join(f"{count:,} {text}" for text, count in choices.items() if count):
        statement.assume("Junctions", f"netconvert reports that {listed}.", "edit sumo/city.net.xml.gz")
    if kinds and not options.ignores("netconvert"):
        listed = " ".join(
            f"{lines[0][:300].rstrip('.')}{f' (and {len(lines) - 1:,} like it)' * (len(lines) > 1)}."
            for lines in kinds.values()
        )
        statement.warnings.append(
            f"{path.name}: netconvert warns: {listed} An edge's name begins with the id of its way; mend the extract "
            "there, or pass --ignore netconvert"
        )

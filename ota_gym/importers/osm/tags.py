"""The values that tags have for a private car while the trips travel, by the scheme for conditional restrictions."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import zip_longest

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.osm.extract import Tags
from ota_gym.importers.osm.hours import travel_minutes, when
from ota_gym.streets.hours import MINUTES_PER_DAY

MODES = ("motorcar", "motor_vehicle", "vehicle")  # that hold a car, from the narrowest
_CHANGING = (
    "have a rule that may hold for only some of the trips or working days, and the stricter case is taken for all"
)
_OLD_TIMES = ("hour_on", "hour_off", "day_on", "day_off", "date_on", "date_off")


class Reading:
    """What the reading of one extract has found. `valid_minutes` are those at which no other value holds."""

    def __init__(self, options: ImportOptions) -> None:
        self._options = options
        self.valid_minutes = np.ones(MINUTES_PER_DAY, dtype=bool)
        self.conditional: set[str] = set()
        # By the word for --ignore and the finding: each element, and its text.
        self.doubts: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)

    @cached_property
    def travel_minutes(self) -> Bools:
        return travel_minutes(self._options)


class Tagged:
    """A way, a node or a relation."""

    def __init__(self, label: str, tags: Tags, reading: Reading) -> None:
        self.label = label
        self.tags = _without_old_times(tags)
        self._reading = reading
        self._keys = {key.removesuffix(":conditional") for key in self.tags}

    def doubt(self, word: str, finding: str, text: str) -> None:
        self._reading.doubts[word, finding].setdefault(self.label, text)

    def values(self, *keys: str) -> list[str]:
        """All that may hold at some time of the trips, with "" for none. An earlier key overrules a later one."""
        rules = [rule for key in keys if key in self._keys for rule in self._rules(key)]
        if not rules or not rules[0][1]:
            return [rules[0][0] if rules else ""]
        self._reading.conditional.add(self.label)
        travelling = self._reading.travel_minutes
        undecided = np.ones(MINUTES_PER_DAY, dtype=bool)
        minutes: dict[str, Bools] = {}
        for value, condition in [*rules, ("", "")]:
            sometimes, always = when(condition) if condition else (undecided, undecided)
            minutes[value] = minutes.get(value, False) | (sometimes & undecided)
            undecided = undecided & ~always
        found = [value for value in minutes if (minutes[value] & travelling).any()]
        if len(found) > 1:
            self.doubt("conditional", _CHANGING, "; ".join(" @ ".join(rule) for rule in rules if rule[1]))
        for value in minutes.keys() - found:
            self._reading.valid_minutes &= ~minutes[value]
        return found

    def _rules(self, key: str) -> Iterator[tuple[str, str]]:
        """Values with their conditions. The last condition that is met counts, and else the plain value."""
        plain = self.tags.get(key, "").strip()
        if text := self.tags.get(f"{key}:conditional", "").strip():
            yield from reversed(_conditional_values(text))
        if plain:
            yield from reversed(_conditional_values(plain)) if "@" in plain else [(plain, "")]


def for_cars(key: str, *suffixes: str) -> list[str]:
    """A key's forms that bind a car, from the narrowest, as in `maxspeed:motorcar:forward`."""
    stems = [*MODES, key] if key == "access" else [*(f"{key}:{mode}" for mode in MODES), key]
    return [stem + suffix for stem in stems for suffix in suffixes or [""]]


def _conditional_values(text: str) -> list[tuple[str, str]]:
    """Both values and conditions may hold semicolons, and brackets are often left out."""
    value, *parts = text.split("@")
    pairs = []
    for part in parts[:-1]:
        cut = part.find(";", part.rfind(")")) if ")" in part else part.rfind(";")
        pairs.append((value, part[:cut]))
        value = part[cut + 1 :]
    pairs.append((value, parts[-1] if parts else ""))
    return [(value.strip(), condition.strip(" ;") or "?") for value, condition in pairs]


def _without_old_times(tags: Tags) -> Tags:
    """`hour_on` and its kin are an older way to give the times of a ban, a closure or else a one-way rule."""
    if tags.keys().isdisjoint(_OLD_TIMES):
        return tags
    hour_on, hour_off, day_on, day_off, *dates = (tags.get(key, "").strip() for key in _OLD_TIMES)
    days = "-".join(day[:2].title() for day in (day_on, day_off) if day)
    spans = zip_longest(*(re.findall("[^;, ]+", hours) for hours in (hour_on, hour_off)), fillvalue="?")
    hours = ",".join("-".join(hour + ":00" * hour.isdecimal() for hour in span) for span in spans)
    condition = " AND ".join(filter(None, [f"{days} {hours}".strip(), " to ".join(filter(None, dates))]))
    rules = [*for_cars("restriction"), *for_cars("access", "", ":forward", ":backward")]
    timed = tags.keys() & rules or {"oneway"}
    return {
        key: f"{value} @ ({condition})" if key in timed and "@" not in value else value for key, value in tags.items()
    }

"""The words for who uses a road or makes a trip, and which of them are road traffic."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ota_gym.tables.names import is_missing

CARS, POOLED, GOODS, OTHER = "cars", "pooled cars", "goods vehicles", "no cars"
_WORDS = {
    CARS: r"a|p|v|c|all|any|auto(mobile)?s?|cars?|sov|da|drive(alone)?|driving|driver"
    r"|passenger(cars?)?|private|pv|pkw|miv"
    r"|motor(ized|ised|car)?|(motor)?veh(icles?)?|mv|general|gp|mixed|taxis?|tnc|ev|cav|av|hv|ldv|hot|voiture|twltl",
    POOLED: r"hov\d?|h|sr\d?p?|carpool|shared(ride)?\d?",
    GOODS: r"trucks?|trk|lorry|lorries|hgv|lgv|lcv|hdv|lkw|freight|goods|delivery|vans?|commercial|com|sut|mut"
    r"|motorcycles?|motorbikes?|mopeds?",
    OTHER: r"w|b|walk(ing|ers?)?|ped(estrians?)?s?|foot|fuss|bikes?|e?bicycles?|ebikes?|biking|cycl(e|ing|ists?)|rad"
    r"|e?scooters?|bus(es)?|brt|psv|coach|transit|pt|public(transport|transit)?|o?pnv|(light|heavy|commuter)?rail(way|road)?"
    r"|lrt|trains?|trams?|streetcars?|subway|metro|monorail|ferry|boat|ship|air|aeroway|horse|wheelchair"
    r"|parking|shoulder|median|buffer|loading|emergency|none|closed|no|(car|auto)(passenger|pax)s?|nonmotori[sz]ed",
}


def words_of(text: str) -> list[str]:
    """`SOV_tripsAM2` as sov, trips, am2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def use_key(text: str) -> str:
    return "".join(words_of(text))


@dataclass(frozen=True)
class Uses:
    """`cars` and `others` are a user's own words for either. `groups` are the names of sets of uses."""

    cars: Collection[str] = ()
    others: Collection[str] = ()
    groups: Mapping[str, str] = field(default_factory=dict)

    def stated(self, name: str) -> str | None:
        for kind, names in ((CARS, self.cars), (OTHER, self.others)):
            if use_key(name) in map(use_key, names):
                return kind
        return None

    def kind(self, name: str) -> str | None:
        """CARS, POOLED, GOODS or OTHER, or None for a name that is not known."""
        if found := self.stated(name) or _kind(use_key(name)):
            return found
        # In `heavy truck`, `walk to bus` or `bus only`, the words that are known must agree.
        words = words_of(name)
        kinds = {_kind(word) for word in words if len(word) > 1} - {None}
        return kinds.pop() if len(kinds) == 1 and not {"no", "not", "non", "except"} & set(words) else None

    def kinds_in(self, cell: str) -> dict[str, str | None]:
        """The kind of each use in a list, with groups opened."""
        found: dict[str, str | None] = {}
        waiting, opened = [cell], set()
        while waiting:
            for name in re.split(r"[,;|/+&\[\]{}'\"]", waiting.pop()):
                key = use_key(name)
                if not key or is_missing(name):
                    continue
                if key in self.groups and key not in opened and not self.stated(name):
                    opened.add(key)
                    waiting.append(self.groups[key])
                elif self.kind(name) is None and " " in name.strip() and all(map(self._is_known, name.split())):
                    waiting.append(",".join(name.split()))
                elif key not in opened or self.kind(name):
                    found[name.strip()] = self.kind(name)
        return found

    def _is_known(self, word: str) -> bool:
        return use_key(word) in self.groups or (self.kind(word) is not None and use_key(word) != "no")


def _kind(key: str) -> str | None:
    return next((kind for kind, pattern in _WORDS.items() if re.fullmatch(pattern, key)), None)

"""Speed limits, as numbers or as the codes for a country's general limits."""

import re

from ota_gym.importers.osm.tags import Tagged, for_cars
from ota_gym.importers.units import UNITS

_MPH = UNITS["speed"]["mph"]
_KMH_PER_UNIT = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "mph": _MPH, "knots": 1.852}
_SIGNS_IN_MPH = ("gb", "uk", "us")
# As netconvert takes them.
_WALK, _NO_LIMIT = 5, 142
_KINDS = ("urban", "rural", "trunk", "motorway", "living_street")
# In km/h, with 0 where a country has no such general limit.
_BY_COUNTRY = {
    "ar": (40, 110, 0, 130, 0),
    "at": (50, 100, 100, 130, _WALK),
    "au": (50, 100, 0, 0, 0),
    "be": (50, 0, 120, 120, 20),
    "be-bru": (30, 70, 0, 0, 0),
    "be-vlg": (50, 70, 0, 0, 0),
    "be-wal": (50, 90, 0, 0, 0),
    "bg": (50, 90, 120, 140, 20),
    "by": (60, 90, 0, 110, 20),
    "ca-on": (50, 80, 0, 0, 0),
    "ch": (50, 80, 100, 120, 20),
    "cz": (50, 90, 110, 130, 20),
    "de": (50, 100, 100, _NO_LIMIT, _WALK),
    "dk": (50, 80, 80, 130, 15),
    "ee": (50, 90, 0, 0, 20),
    "es": (50, 90, 90, 120, 20),
    "fi": (50, 80, 100, 120, 20),
    "fr": (50, 80, 110, 130, 20),
    "gb": (30 * _MPH, 60 * _MPH, 0, 70 * _MPH, 0),
    "gr": (50, 90, 110, 130, 20),
    "hr": (50, 90, 110, 130, _WALK),
    "hu": (50, 90, 110, 130, 20),
    "it": (50, 90, 110, 130, 0),
    "lt": (50, 90, 0, 130, 20),
    "lu": (50, 90, 0, 130, 20),
    "lv": (50, 90, 0, 0, 20),
    "nl": (50, 80, 100, 130, 15),
    "no": (50, 80, 0, 110, _WALK),
    "nz": (50, 100, 0, 0, 0),
    "on": (50, 80, 0, 0, 0),
    "pl": (50, 90, 0, 140, 20),
    "pt": (50, 90, 100, 120, 20),
    "ro": (50, 90, 100, 130, 20),
    "rs": (50, 80, 100, 130, 10),
    "ru": (60, 90, 0, 110, 20),
    "se": (50, 70, 0, 110, _WALK),
    "si": (50, 90, 110, 130, 10),
    "sk": (50, 90, 0, 130, 20),
    "tr": (50, 90, 110, 120, 20),
    "ua": (50, 90, 110, 130, 20),
    "uz": (70, 100, 0, 110, 30),
    "za": (60, 100, 0, 120, 0),
}
_CODES = {
    **{f"{land}:{kind}": kmh for land, row in _BY_COUNTRY.items() for kind, kmh in zip(_KINDS, row, strict=True)},
    **dict.fromkeys(("de:bicycle_road", "at:bicycle_road", "be:cyclestreet", "be:school", "be:zone"), 30),
    **dict.fromkeys(("cz:urban_motorway", "cz:urban_trunk"), 80),
    **dict.fromkeys(("none", "no"), _NO_LIMIT),
    "walk": _WALK,
    "cz:pedestrian_zone": 20,
    "gb:nsl_restricted": 30 * _MPH,
    "gb:nsl_single": 60 * _MPH,
    "gb:nsl_dual": 70 * _MPH,
    "jp:nsl": 60,
    "jp:express": 100,
    "pl:expressway": 120,
}
_CODE_KEYS = ("maxspeed:type", "zone:maxspeed", "source:maxspeed", "zone:traffic")
_NOT_FIXED = ("", "signals", "variable")


def limit_kmh(way: Tagged, direction: str, unsigned_kmh: float = 0.0) -> float:
    """The lowest at any time of the trips. Where no limit is given, a key that names its kind may tell."""
    limits = []
    for value in way.values(*for_cars("maxspeed", f":{direction}", "")):
        texts = [value] * (value not in _NOT_FIXED)
        texts += [way.tags[key] for key in _CODE_KEYS if re.match(r"[A-Z]{2}(-\w+)?:", way.tags.get(key, ""))]
        kmh = next(filter(None, map(_kmh, texts)), 0.0)
        if texts and not kmh:
            way.doubt("maxspeed", "have a maxspeed that is no known speed, and count as if they had none", texts[0])
        limits.append(kmh or unsigned_kmh)
    return min(limits)


def _kmh(text: str) -> float:
    """0 for what is not known."""
    text = text.strip().lower()
    if ";" in text:
        return min(map(_kmh, text.split(";")))
    if number := re.fullmatch(r"([0-9]{1,3}(?:[.,][0-9]+)?) *(mph|km/h|kmh|kph|knots|)", text):
        return float(number[1].replace(",", ".")) * _KMH_PER_UNIT[number[2]]
    if zone := re.fullmatch(r"([a-z]{2})(?:-\w+)?:(?:zone|urban|)[:_]?([0-9]{1,3})( ?mph)?", text):
        return int(zone[2]) * (_MPH if zone[3] or zone[1] in _SIGNS_IN_MPH else 1)
    return _CODES.get(re.sub("^uk:", "gb:", text), 0)

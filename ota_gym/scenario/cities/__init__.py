"""The cities of `OTA-Cities-v0`. They are frozen: a change to what a number draws needs a new environment id."""

from ota_gym.scenario.cities.drawing import (
    LEVELS,
    MOST_BOUNDARIES,
    MOST_PAIRS,
    MOST_REGIONS,
    SPLITS,
    STEPS,
    check_choice,
    city_named,
    draw_city,
)

__all__ = [
    "LEVELS",
    "MOST_BOUNDARIES",
    "MOST_PAIRS",
    "MOST_REGIONS",
    "SPLITS",
    "STEPS",
    "check_choice",
    "city_named",
    "draw_city",
]

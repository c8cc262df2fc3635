"""The largest input that is taken. Each check comes before the allocation that it guards."""

from ota_gym.errors import ScenarioError

TABLE_BYTES = 500_000_000
XML_BYTES = 500_000_000  # once unpacked
XML_TAG_BYTES = 20_000_000  # one child of the root, which is held whole
JSON_BYTES = 100_000_000  # once unpacked; it is held whole
PBF_BYTES = 500_000_000  # once unpacked
OSM_ROADS = 200_000  # ways that are open to cars
OSM_ROAD_POINTS = 2_000_000
MATRIX_CELLS = 100_000_000  # of the matrices that are read from one OMX file
TRIP_ROWS = 30_000_000  # cells of such matrices that hold trips
PICTURE_BYTES = 20_000_000
TOML_BYTES = 10_000_000
REGIONS = 500
PAIRS = 50_000
STEPS = 20_000
# Arrays are [step, pair], [region, pair] and [boundary, pair], so the products are limited too.
CELLS = 50_000_000
NODES = 1_000_000
PLATOONS = 5_000_000


def check_size(*, regions: int = 0, boundaries: int = 0, pairs: int = 0, steps: float = 0) -> None:
    """Refuse a scenario that is past a limit. Counts that are not known yet may be left out."""
    for count, what, limit, remedy in (
        (regions, "regions", REGIONS, "merge regions"),
        (pairs, "pairs", PAIRS, "use fewer regions"),
        (steps, "steps", STEPS, "shorten horizon_minutes or lengthen step_seconds"),
        (steps * pairs, "steps × pairs", CELLS, "use fewer regions or fewer steps"),
        (boundaries * pairs, "boundaries × pairs", CELLS, "use fewer regions"),
    ):
        if count > limit:
            shown = f"{count:,.0f}" if count < 1e15 else "countless"
            raise ScenarioError(f"{shown} {what} are over the limit of {limit:,}; {remedy}")

"""A SUMO city's travellers that do not come from route files: those of tables, and made-up ones."""

import dataclasses

import numpy as np

from ota_gym.arrays import Bools
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.finding import asked_files
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import arrival_profile
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.importers.sumo.routing import main_reach, open_edges
from ota_gym.importers.travellers import placed_travellers
from ota_gym.streets import Streets, Travellers
from ota_gym.streets.network import ROAD

SYNTHETIC = " (synthetic trips)"
_CENTRE_KM = 0.5


def table_travellers(
    inputs: Inputs, streets: Streets, options: ImportOptions, statement: AssumptionLog
) -> tuple[Travellers, Bools]:
    """With the rows whose times are departures."""
    files = [file for file in asked_files(options) if file.path in inputs.tables]
    travellers, leaves = placed_travellers(files, streets, options, statement)
    # The city outlives its tables, so its travellers go by their names.
    return dataclasses.replace(travellers, line=np.zeros_like(travellers.line), source=""), leaves


def synthetic_travellers(streets: Streets, options: ImportOptions, statement: AssumptionLog) -> Travellers:
    """People live along the ordinary streets, and go to where those are densest."""
    from scipy.spatial import KDTree  # Slow to import.

    count, roads, geography = options.synthetic_trips or 0, np.flatnonzero(streets.kind == ROAD), streets.geography
    is_main = np.logical_and(*main_reach(streets))
    weight = streets.length_km[roads] * (is_main if is_main.any() else open_edges(streets))[roads]
    if geography.projection and (ordinary := weight * ~geography.last_resort[roads]).any():
        weight = ordinary
    weight = np.minimum(weight, _CENTRE_KM / 2)  # A long road runs through open country.
    middles = (streets.xy_km[streets.tail[roads]] + streets.xy_km[streets.head[roads]]) / 2
    pull = weight * KDTree(middles).query_ball_point(middles, _CENTRE_KM, return_length=True)
    rng = np.random.default_rng(options.seed)
    ends = [rng.choice(len(roads), count, p=chance / chance.sum()) for chance in (weight, pull)]
    times = arrival_profile(options, statement).quantiles(rng.random(count))
    statement.warnings.append(
        f"the {count:,} trips are synthetic: they were drawn at random, and say nothing of this city's real traffic; "
        "give real ones with --trips FILE"
    )
    text = "Synthetic trips start evenly along the ordinary streets, and end more often where streets are dense."
    statement.assume("Trips", text, "--synthetic-trips, --seed")
    travellers = Travellers.of(ends[0], ends[1], times, np.ones(count))
    return travellers.named(np.char.add("synthetic-", travellers.names))

"""Gates, vehicles at the start and fixed controls in scenario files."""

import re
import tomllib

import numpy as np
import pytest
from cities import line3, random_gated_city
from scenario_files import DEMAND, TOML, load

from ota_gym import OnRoad, ScenarioError, load_scenario, save_scenario

GATED = TOML.replace("format = 1", "format = 3").replace('to = "B" }', 'to = "B", gate = [0.2, 1] }')
DEPARTING = "origin,destination,depart_from,depart_to,vehicles\nA,C,08:00,08:10,100\n"


def with_keys(keys, toml=GATED):
    return toml.replace("regions = ", f"{keys}\nregions = ")


def test_a_gate_is_on_both_directions_of_its_entry_and_on_no_other(tmp_path):
    network = load(tmp_path, GATED).network
    assert network.gate_range.tolist() == [[0.2, 1], [0.2, 1], [1, 1], [1, 1]]
    assert network.gated.tolist() == [0, 1]


def test_given_departures_leave_in_the_steps_that_the_table_names(tmp_path):
    scenario = load(tmp_path, with_keys('departures = "given"'), DEPARTING)
    assert scenario.desired_arrivals[:, 0].tolist() == [5] * 20 + [0] * 40
    assert scenario.network.lead.tolist() == [0]


def test_vehicles_at_the_start_need_no_row_and_want_to_arrive_after_the_rest_of_their_trip(tmp_path):
    entries = '{ origin = "A", destination = "C", region = "B", vehicles = 7 }'
    entries += ', { origin = "B", destination = "A", vehicles = 3 }'
    scenario = load(tmp_path, with_keys(f"vehicles_at_start = [{entries}]"))
    assert scenario.pairs == (("A", "C"), ("B", "A"))
    assert scenario.starting_vehicles.tolist() == [[0, 0], [7, 3], [0, 0]]
    assert scenario.demand[3].tolist() == [7, 3]  # Two regions take four steps.
    assert scenario.vehicles == 110
    assert not scenario.horizon_warnings()


@pytest.mark.filterwarnings("ignore::ota_gym.ScenarioWarning")
@pytest.mark.parametrize("scenario", [*map(random_gated_city, range(6)), load_scenario("two-region-noisy")])
def test_it_reads_back_as_it_was_saved(tmp_path, scenario):
    path = save_scenario(scenario, tmp_path)
    assert tomllib.loads(path.read_text())["format"] == 3
    back = load_scenario(path)
    np.testing.assert_allclose(back.desired_arrivals, scenario.desired_arrivals, rtol=1e-12)
    assert back.replace(desired_arrivals=scenario.desired_arrivals) == scenario


def started(**values):
    values = {"origin": '"A"', "destination": '"C"', "vehicles": 5} | values
    return with_keys(f"vehicles_at_start = [{{ {', '.join(f'{key} = {value}' for key, value in values.items())} }}]")


@pytest.mark.parametrize(
    ("toml", "demand", "message"),
    [
        *(
            (GATED.replace("[0.2, 1]", gate), DEMAND, "give the least share and a higher most")
            for gate in ("[0.9, 0.1]", "[10, 90]", "0.5", "[0.1, nan]", '["a", 1]', "[0, true]")
        ),
        (GATED.replace("format = 3", "format = 2"), DEMAND, "format 2 has no gate; write format = 3"),
        (with_keys('routes = "fastest"', TOML), DEMAND, "format 1 has no routes; write format = 3"),
        (with_keys('departures = "fixed"'), DEMAND, "'advised', 'on_time' or 'given'"),
        (with_keys('departures = "given"'), DEMAND, "give both of the columns depart_from and depart_to"),
        (GATED, DEPARTING, "give both of the columns arrive_from and arrive_to"),
        (with_keys('departures = "on_time"\nroutes = "fastest"', TOML), DEMAND, "nothing is left to control"),
        (started(vehicles=130), DEMAND, "jammed for good at 130"),
        (started(vehicles=-1), DEMAND, "vehicles_at_start, entry 1: vehicles is -1"),
        (started(region='"D"'), DEMAND, "entry 1: the region 'D' is no region"),
        (started(place='"B"'), DEMAND, "unknown key 'place'"),
    ],
)
def test_faults_are_named(tmp_path, toml, demand, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load(tmp_path, toml, demand)


def test_vehicles_at_the_start_must_be_of_a_pair_and_have_a_way():
    with pytest.raises(ScenarioError, match="are of no pair"):
        line3().replace(vehicles_at_start=[OnRoad(origin="B", destination="C", vehicles=1)])
    with pytest.raises(ScenarioError, match="in 'C' cannot reach 'B'"):
        line3().replace(
            boundaries=line3().boundaries[:3],
            pairs=[("A", "B")],
            vehicles_at_start=[OnRoad(origin="A", destination="B", region="C", vehicles=1)],
        )

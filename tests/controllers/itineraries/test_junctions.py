from dataclasses import replace

import numpy as np
import pytest
from streets import EIGHT, changed, crowd, plan
from sumo_town import write_sumo

from controllers.itineraries.corrections import Corrector, utilisation
from controllers.itineraries.junctions import Junctions
from controllers.itineraries.measuring import measure
from ota_gym.importers import ImportOptions, import_city
from ota_gym.plants.simulators.day import Day
from ota_gym.streets import Streets

# The middle road passes 1,200 vehicles an hour, and the short one before it soon fills.
NARROWS = Streets.from_links("narrows", [(0, 1, 120, 3600), (1, 2, 10, 3600), (2, 3, 30, 1200), (3, 4, 140, 3600)])
RUSH = crowd(240, 0, 4, EIGHT + 7.5 * np.arange(240), 5.0)
GAP = "m > -x giving way"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """At E, m gives way to e."""
    files = write_sumo(tmp_path_factory.mktemp("town"), '<trip id="a" depart="25200" from="w" to="-x"/>')
    return import_city("sumo", files, ImportOptions()).street_city.streets


def by_link(streets, values):
    return np.array([values.get(name, 0.0) for name in streets.link_ids.tolist()])


def steady_day(streets, veh_h, queue=0.0, lost_seconds=0.0, **more):
    """Two hours from 08:00. A `queue` is on top of the five seconds that are none."""
    left = np.tile(np.broadcast_to(veh_h, streets.seconds.shape) / 12, (24, 1))
    lost = left * (lost_seconds + 5 * (np.asarray(queue) > 0)) + 300 * np.asarray(queue)
    return Day(np.zeros(1), 0.0, 0, EIGHT // 300, left, left, left * streets.seconds + lost, lost, **more)


def test_utilisation_undoes_the_mean_queue_of_a_random_server():
    shares = np.array([0.1, 0.5, 0.9, 0.99])
    assert utilisation(shares**2 / (1 - shares)) == pytest.approx(shares)


def test_who_gives_way_counts_double_and_more_as_its_foes_fill(town):
    junctions = Junctions(town)
    flows = np.array([by_link(town, {"m > -x": 300, "e > -x": foes}) for foes in (0, 900)])
    loads = dict(zip(junctions.names.tolist(), junctions.loads(flows).T, strict=True))
    assert loads[GAP] == pytest.approx([1 / 3, np.e / 3])
    assert loads["e > -x"] == pytest.approx([0, 0.5])
    assert junctions.names[junctions.fragile(flows[1])].tolist() == [GAP]


def test_a_limit_touches_its_load_where_the_peak_fills_it_and_is_cautious_elsewhere(town):
    junctions, peak = Junctions(town), by_link(town, {"m > -x": 300, "e > -x": 900})
    at = junctions.names.tolist().index(GAP)
    shared = junctions.limited(np.full(len(junctions.names), np.e / 3), peak, 0.75).shared
    own = shared.limit == shared.names.tolist().index(GAP)
    amount = np.bincount(shared.link[own], shared.amount[own], len(peak))
    allowed = 0.75 * shared.capacity_veh_h[shared.limit[own][0]]
    assert amount @ peak == pytest.approx(allowed, rel=2e-3)
    for foes in range(0, 1800, 100):
        flows = by_link(town, {"e > -x": foes})
        flows += by_link(town, {"m > -x": (allowed - amount @ flows) / (amount @ by_link(town, {"m > -x": 1}))})
        assert junctions.loads(flows[None])[0, at] <= 1.002 * np.e / 3


def test_a_queue_is_put_down_to_its_head_unless_a_change_explains_it():
    day = steady_day(NARROWS, 900, queue=np.array([40, 30, 25, 0]))
    seen = measure(Junctions(NARROWS), day)
    assert seen.queue * seen.busy_frames / 24 == pytest.approx([0, 0, 95, 0])
    assert seen.discharge[2] == pytest.approx(0.75)
    assert not measure(Junctions(changed(NARROWS, (2, 0, 120, 0.75))), day).queue.any()


def test_a_short_road_has_less_room_for_a_queue_and_a_red_light_takes_some(town):
    """A third of the 133 vehicles a km. At 600 an hour, a mean wait of 10.5 s keeps 1.75 standing."""
    for metres, room in ((270, 10), (180, 7.98 - 1.75), (60, 4)):
        streets = replace(town, length_km=np.where(town.length_km > 0, metres / 1000, 0))
        junctions = Junctions(streets)
        seen = measure(junctions, steady_day(streets, by_link(streets, {"w": 600, "w > e": 600})))
        assert seen.most_queue[junctions.names.tolist().index("w, lane 0")] == pytest.approx(room)


def test_a_turn_that_gives_way_is_trusted_only_as_far_as_it_was_tried(town):
    """Untried it gets a load of 0.15, which is 135 an hour. Else half as much again as it passed, up to 0.75."""
    for tried, trusted in ((0, 135), (200, 300), (500, 675)):
        corrector = Corrector(town, 0.75)
        corrector.learn_from_no_advice(steady_day(town, by_link(town, {"m": tried, "m > -x": tried})))
        passable = dict(zip(town.link_ids.tolist(), corrector.passable_veh_h(), strict=True))
        assert (passable["m"], passable["e"]) == pytest.approx((trusted, 1350), rel=0.01)


def test_usual_waits_join_a_links_time_with_a_quarter_more():
    """1,440 vehicles lose 8 s each on the last road. The old time counts as ten more."""
    corrector = Corrector(NARROWS, 0.8)
    corrector.learn(plan(NARROWS, RUSH), [steady_day(NARROWS, 720, lost_seconds=np.array([0, 0, 0, 8]))])
    assert corrector.streets.seconds == pytest.approx([120, 10, 30, 140 + 10 * 1440 / 1450])


def test_a_price_that_met_no_queue_is_raised_and_a_worse_round_takes_that_back():
    corrector, advice = Corrector(NARROWS, 0.5), plan(NARROWS, RUSH, capacity_share=0.5)
    corrector.learn(advice, [steady_day(NARROWS, 600)])
    assert 0.5 * corrector.streets.capacity_veh_h == pytest.approx([1800, 1800, 1.35 * 600, 1800])
    corrector.learn(advice, [steady_day(NARROWS, 810)], is_best=False)
    assert 0.5 * corrector.streets.capacity_veh_h == pytest.approx([1800, 1800, 600, 1800])


def test_after_a_lock_without_a_head_busy_junctions_get_less():
    """In SUMO, streets without turns are fragile throughout."""
    streets = replace(NARROWS, simulator="sumo")
    corrector, day = Corrector(streets, 0.5), steady_day(streets, 600, given_up_seconds=EIGHT + 7200.0)
    corrector.learn(plan(streets, RUSH, capacity_share=0.5), [day])
    assert corrector.streets.capacity_veh_h == pytest.approx([3600, 3600, 0.85 * 1200, 3600])

import dataclasses
import pickle
import sys

import numpy as np
import pytest
from streets import EIGHT, crowd, plan

from controllers.itineraries.corrections import Corrector
from ota_gym import InputError
from ota_gym.streets import Streets, Weights
from ota_gym.streets.changes import Changes
from ota_lab.evaluation.rehearsal import Rehearsal
from ota_lab.evaluation.simulated import Simulation

uxsim = pytest.importorskip("uxsim")

# The middle road passes 1,200 vehicles an hour, and the short one before it soon fills.
NARROWS = Streets.from_links("narrows", [(0, 1, 120, 3600), (1, 2, 10, 3600), (2, 3, 30, 1200), (3, 4, 140, 3600)])
RUSH = crowd(240, 0, 4, EIGHT + 7.5 * np.arange(240), 5.0)  # 1,200 vehicles in half an hour


def simulation(tmp_path, travellers=RUSH, streets=NARROWS, **options):
    return Simulation(streets, travellers, Weights(), tmp_path, tmp_path / "days", **options)


def row(played_on, trial):
    return played_on.play([trial])[0].row


@pytest.mark.parametrize("platoon", [1, 5])
def test_on_empty_streets_a_trip_takes_its_light_traffic_time(tmp_path, platoon):
    bed = simulation(tmp_path, crowd(40, 0, 4, EIGHT + 61 * np.arange(40), 5.0), platoon=platoon)
    (played,) = bed.play([bed.no_advice(0)])
    assert played.row["driving_minutes"] == pytest.approx(5, abs=0.1)
    assert played.day.left.sum(axis=0).tolist() == [200] * 4
    assert played.day.vehicle_seconds.sum(axis=0) / 200 == pytest.approx(NARROWS.seconds, abs=6)
    assert np.abs(played.day.lost_seconds / np.maximum(played.day.left, 5)).max() < 10


def test_the_three_rows_cost_what_the_bottleneck_model_says(tmp_path):
    """The rush takes an hour to pass. Queueing, the mean wait is 15 minutes, and as many late; spread, 7.5 off."""
    bed = simulation(tmp_path)
    advised, unadvised = bed.play([bed.advised(1, plan(NARROWS, RUSH, capacity_share=0.98)), bed.no_advice(1)])
    spread = bed.best_spread(1, unadvised).row
    assert unadvised.row["cost_minutes"] == pytest.approx(5 + 2 * 15, rel=0.03)
    assert unadvised.row["waiting_to_enter_minutes"] > 0.5
    assert (spread["factor"], spread["cost_minutes"]) == (2, pytest.approx(5 + 7.5, rel=0.05))
    assert advised.row["cost_minutes"] == pytest.approx(5 + 7.5, rel=0.05)
    assert advised.row["share_as_promised"] == 1


def test_a_crowd_that_wants_one_time_is_spread_too(tmp_path):
    """Spread over the half hour that they need, they are 7.5 minutes off."""
    bed = simulation(tmp_path, crowd(120, 0, 4, vehicles=5.0))
    spread = bed.best_spread(1, bed.play([bed.no_advice(1)])[0]).row
    assert (spread["factor"], spread["cost_minutes"]) == (2, pytest.approx(5 + 7.5, rel=0.05))


def test_nobody_following_is_no_advice_and_errors_cost(tmp_path):
    bed, advice = simulation(tmp_path), plan(NARROWS, RUSH)
    assert row(bed, bed.advised(3, advice, 0.0))["cost_minutes"] == row(bed, bed.no_advice(3))["cost_minutes"]
    half = row(bed, bed.advised(3, advice, 0.5))
    assert min(half["followers_cost_minutes"], half["others_cost_minutes"]) <= half["cost_minutes"]
    shaky = simulation(tmp_path, departure_error_minutes=2.0)
    errors = (
        shaky.advised(3, advice).task.departures.leave_seconds - bed.advised(3, advice).task.departures.leave_seconds
    )
    assert errors.std() == pytest.approx(120, rel=0.15)


def test_an_unfinished_trip_counts_until_the_end(tmp_path):
    bed = simulation(tmp_path)
    trial = bed.no_advice(0)
    found = row(bed, trial._replace(task=trial.task._replace(end_seconds=EIGHT + 1800.0)))
    assert (found["unfinished"], found["gridlocked"]) == (pytest.approx(600, abs=20), True)
    # The first 600 wait 7.5 minutes on average, and the others are 7.5 minutes overdue at the end.
    assert found["late_minutes"] == pytest.approx(7.5, rel=0.05)


def test_part_filled_rows_take_turns_and_trips_within_a_zone_cost_nothing(tmp_path):
    travellers = crowd(300, 0, [4, 4, 0] * 100, EIGHT + 30 * np.arange(300), 2.5)
    bed = simulation(tmp_path, travellers, platoon=5)
    assert len(bed.sample) == 100
    assert row(bed, bed.no_advice(0))["driving_minutes"] == pytest.approx(5 * 2 / 3, abs=0.1)
    assert simulation(tmp_path, travellers).platoon_size == 1


def test_uxsim_itself_opens_the_scenario_that_is_left(tmp_path):
    bed = simulation(tmp_path)
    found = row(bed, bed.advised(0, plan(NARROWS, RUSH)))
    world = uxsim.World(print_mode=0, save_mode=0, tmax=7200)
    world.load_scenario(path := tmp_path / "days" / found["folder"] / "scenario.pickle")
    assert (len(world.LINKS), len(world.VEHICLES)) == (4 + 1, 240)
    assert pickle.loads(path.read_bytes())["adddemand"][0]["attribute"] == ["0-1", "1-2", "2-3", "3-4", "4-exit"]


def test_a_rehearsal_cuts_the_head_of_the_queue_and_not_its_tail(tmp_path):
    """The import believes in 1,750 an hour."""
    believed = dataclasses.replace(NARROWS, capacity_veh_h=np.array([3600, 3600, 1750, 3600.0]))
    bed, corrector, costs = simulation(tmp_path), Corrector(believed, 0.98), []
    for seed in range(3):
        advice = plan(corrector.streets, RUSH, capacity_share=0.98)
        (played,) = bed.play([bed.advised(seed, advice)])
        corrector.learn(advice, [played.day])
        costs.append(played.row["cost_minutes"])
    assert corrector.streets.capacity_veh_h == pytest.approx([3600, 3600, 1200, 3600], rel=0.1)
    assert costs[-1] < 0.75 * costs[0]


def test_rehearsals_stop_when_two_in_a_row_gain_nothing(tmp_path):
    drafts = iter([plan(NARROWS, RUSH, capacity_share=share) for share in (0.5, 0.6, 0.9, 0.9, 0.8, 0.98)])
    rehearsal = Rehearsal(simulation(tmp_path))
    rehearsal.run(lambda *_: next(drafts), 6, 1.0, lambda *_: None)
    assert (len(rehearsal.rounds), rehearsal.summary()["kept_round"]) == (5, 3)


def test_the_best_rehearsal_is_kept_and_a_useless_plan_is_owned_up_to(tmp_path):
    """Each plan is for less and less of the capacity of a road that never jams."""
    light = crowd(60, 0, 4, EIGHT + 30 * np.arange(60), 5.0)
    drafts = [plan(NARROWS, light, capacity_share=share) for share in (0.3, 0.4, 0.2)]
    rehearsal, queue = Rehearsal(simulation(tmp_path, light)), iter(drafts)
    assert rehearsal.run(lambda *_: next(queue), 3, 1.0, lambda *_: None) is drafts[1]
    assert (rehearsal.summary()["kept_round"], rehearsal.summary()["beats_no_advice"]) == (2, False)


def test_ctrl_c_keeps_the_rehearsals_that_are_done(tmp_path):
    def make_plan(streets, stage):
        if stage.startswith("plan 2"):
            raise KeyboardInterrupt
        return plan(streets, RUSH)

    rehearsal = Rehearsal(simulation(tmp_path))
    rehearsal.run(make_plan, 3, 1.0, lambda *_: None)
    assert (rehearsal.interrupted, len(rehearsal.rounds), rehearsal.summary()["beats_no_advice"]) == (True, 1, True)


def test_a_missing_or_wrong_simulator_says_what_to_do(monkeypatch):
    with pytest.raises(InputError, match="which SUMO cannot play; give uxsim"):
        NARROWS.for_simulator("sumo")
    monkeypatch.setitem(sys.modules, "uxsim", None)
    with pytest.raises(InputError, match=r"pip install 'ota-gym\[streets\]'"):
        NARROWS.for_simulator("uxsim")


def with_terms(travellers, **terms):
    return dataclasses.replace(travellers, **{name: np.resize(own, len(travellers)) for name, own in terms.items()})


def closed(first_hour, last_hour):
    times = 3600 * np.array([[first_hour], [last_hour]], dtype=float)
    return dataclasses.replace(NARROWS, changes=Changes(np.array([2]), *times, np.zeros(1)))


def test_a_day_lasts_until_a_closure_has_ended_but_not_for_one_that_never_does(tmp_path):
    """From the closed link it is 170 s to the end, and they wanted to be there at 08:00."""
    bed = simulation(tmp_path, crowd(2, 0, 4), closed(7, 14))
    found = row(bed, bed.no_advice(0))
    assert (found["unfinished"], found["late_minutes"]) == (0, pytest.approx(360 + 170 / 60, abs=0.1))
    for streets in (closed(0, 24), closed(10, 20), closed(1, 7)):
        assert simulation(tmp_path, crowd(2, 0, 4), streets).no_advice(0).task.end_seconds == EIGHT + 4 * 3600


def test_each_is_scored_by_their_own_weights_limits_and_group(tmp_path):
    """A trip takes five minutes. Every second one cannot leave until the wanted time, and so is five minutes late."""
    people = crowd(8, 0, [4, 4, 4, 0] * 2, EIGHT + 60 * np.arange(8))
    people = with_terms(
        people,
        group=["", "nurses"],
        earliest_departure_seconds=people.arrival_seconds + np.resize([-np.inf, 0], 8),
        latest_arrival_seconds=people.arrival_seconds + 120,
        driving_weight=[2, np.nan],
        late_weight=[np.nan, 3],
    )
    bed = simulation(tmp_path, people)
    found = row(bed, bed.no_advice(0))
    assert found["cost_minutes"] == pytest.approx((4 * 10 + 2 * 20) / 8, abs=0.1)
    assert found["after_latest_arrival"] == 2
    nurses, others = ([*group.values()] for group in found["groups"])
    assert nurses == pytest.approx(["nurses", 4, 10, 2.5, 0, 2.5], abs=0.1)
    assert others == pytest.approx(["", 4, 10, 5, 0, 0], abs=0.1)


def test_nobody_leaves_before_they_can_and_the_unadvised_keep_their_times(tmp_path):
    people = with_terms(RUSH, advised=[True, False], earliest_departure_seconds=[EIGHT, -np.inf])
    advice = plan(NARROWS, RUSH)
    shaky = simulation(tmp_path, people, departure_error_minutes=5.0)
    for trial in (shaky.no_advice(0), shaky.spread(0, 3.0), shaky.advised(0, advice)):
        leave = trial.task.departures.leave_seconds
        assert leave[1::2].min() < leave[::2].min() == EIGHT
    bed = simulation(tmp_path, people)
    for trial in (bed.spread(0, 3.0), bed.advised(0, advice)):
        assert trial.task.departures.leave_seconds[1::2] == pytest.approx(RUSH.arrival_seconds[1::2] - 300, abs=0.5)
        assert not trial.task.departures.routes.lengths[1::2].any()


def test_a_spread_is_tried_if_the_travellers_own_weights_make_it_cheap(tmp_path):
    """By the usual weights its shifts would cost more than the queue, whose 20 minutes cost these people 2."""
    people = with_terms(RUSH, driving_weight=0.1, early_weight=0.01, late_weight=0.01)
    bed = simulation(tmp_path, people)
    spread = bed.best_spread(1, bed.play([bed.no_advice(1)])[0]).row
    assert (spread["factor"], spread["cost_minutes"]) == (2, pytest.approx(0.5 + 0.075, rel=0.1))


@pytest.mark.parametrize(
    ("term", "rare", "usual"),
    [("group", "a", ""), ("advised", False, True), ("late_weight", 3, 1), ("latest_arrival_seconds", EIGHT, np.inf)],
)
def test_every_fifth_traveller_has_a_fifth_of_the_platoons(tmp_path, term, rare, usual):
    people = with_terms(crowd(100, 0, 4, EIGHT + np.arange(100)), **{term: [rare, *[usual] * 4]})
    sample = simulation(tmp_path, people, platoon=5).sample
    assert (len(sample), (sample % 5 == 0).sum()) == (20, 4)


def test_a_group_that_no_platoon_stands_for_has_no_means(tmp_path):
    bed = simulation(tmp_path, with_terms(crowd(11, 0, 4), group=["few", *["many"] * 10]), platoon=5)
    few, many = row(bed, bed.no_advice(0))["groups"]
    assert (few["travellers"], few["cost_minutes"]) == (1, None)
    assert many["driving_minutes"] == pytest.approx(5, abs=0.2)

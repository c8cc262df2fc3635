import json

import numpy as np
import pytest
from cities import line3, random_city, region
from commands import Wanderer, read_rows
from replay import replay
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from controllers.baselines import Feedback, NoControl
from ota_gym import Boundary, InputError, load_scenario
from ota_lab import runs
from ota_lab.evaluation.episodes import play_episode, play_named
from ota_lab.runs import write_run


def write(folder, city, controller, **options):
    return write_run(folder, city, {"it": [play_episode(city, controller)]}, command="evaluate", **options)


def assert_replays(folder, row):
    assert replay(folder, row["folder"]) == pytest.approx((row["ota"], row["ttt"], row["unserved"]), rel=1e-8, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_another_simulator_gets_the_reported_scores_from_the_tables(tmp_path, seed):
    city = random_city(seed)
    played = {kind.__name__: [play_episode(city, kind(city))] for kind in (NoControl, Feedback, Wanderer)}
    for row in write_run(tmp_path, city, played, command="compare")["controllers"]:
        assert_replays(tmp_path, row)


@pytest.mark.parametrize("name", ["no-control", "feedback"])
def test_the_congested_grid_replays(tmp_path, name):
    city = load_scenario("grid16-congested")
    summary = write_run(tmp_path, city, {name: [play_named(city, name)]}, command="evaluate")
    assert_replays(tmp_path, summary["controllers"][0])
    # Gridlock keeps most drivers at home: the table has those who left, not those who asked to.
    left = sum(float(row["vehicles"]) for row in read_rows(tmp_path / "departures.csv"))
    assert left == pytest.approx(city.vehicles - summary["unserved"] + (4 * 130 if name == "no-control" else 0), abs=1)


def test_a_jam_that_lasts_for_hours_does_not_dissolve_in_the_replay(tmp_path):
    city = random_city(4, steps=400)
    summary = write(tmp_path, city, NoControl(city))
    assert summary["gridlocked_episodes"] == 1
    assert_replays(tmp_path, summary["controllers"][0])


def test_a_run_folder_holds_what_its_format_says(tmp_path):
    summary = write(tmp_path, line3(), NoControl(line3()), bounds={0: 600.0}, extra={"nash": np.float32(2)})
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (summary["format"], summary["seed"], summary["nash"], summary["lower_bound"]) == (1, 0, 2, 600)
    assert summary["gap"] == pytest.approx(0.05, rel=1e-3)
    assert summary["versions"]["numpy"] == np.__version__
    assert load_scenario(tmp_path / "scenario") == line3()
    # Five vehicles want each step from 20 on, and the trip takes six steps.
    departures = (tmp_path / "departures.csv").read_text().splitlines()
    assert departures[:2] == ["step,time,origin,destination,vehicles", "14,08:07,A,C,5.0"]
    assert len(departures) == 21
    assert (tmp_path / "splits.csv").read_text() == "step,origin,destination,region,next,share\n"

    events = EventAccumulator(str(tmp_path / "tensorboard" / "it")).Reload()
    rewards = events.Scalars("step/reward")
    assert [event.step for event in rewards] == list(range(60))
    assert sum(event.value for event in rewards) == pytest.approx(-summary["coc"], rel=1e-6)


def test_awkward_names_stay_text_and_replay(tmp_path):
    names = ["=1+1", 'say "a, b"', "Zürich"]
    city = line3().replace(
        regions=[region(name) for name in names],
        boundaries=[
            Boundary(source=a, target=b, capacity_veh_h=900, alpha=0.2) for a in names for b in names if a != b
        ],
        pairs=[(names[0], names[1])],
    )
    summary = write(tmp_path, city, Wanderer(city))
    assert {row["origin"] for row in read_rows(tmp_path / "splits.csv")} == {"'=1+1"}
    assert_replays(tmp_path, summary["controllers"][0])


def test_a_run_replaces_only_a_run_and_only_when_asked(tmp_path):
    city = line3()
    (tmp_path / "notes.txt").write_text("mine")
    write_run(
        tmp_path, city, {name: [play_named(city, name)] for name in ("no-control", "feedback")}, command="compare"
    )
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, city, Wanderer(city))
    write(tmp_path, city, Wanderer(city), overwrite=True)
    assert not (tmp_path / "others").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"

    (tmp_path / "theirs" / "scenario").mkdir(parents=True)
    with pytest.raises(InputError, match="is not a run folder"):
        write(tmp_path / "theirs", city, Wanderer(city), overwrite=True)


def test_a_write_that_is_stopped_leaves_the_earlier_run_whole(tmp_path, monkeypatch):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def stop(*_):
        raise KeyboardInterrupt

    write(tmp_path, line3(), NoControl(line3()))
    before = contents()
    monkeypatch.setattr(runs, "run_page", stop)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, line3(50), Wanderer(line3()), overwrite=True)
    assert contents() == before

"""A large city's run folder holds applied.npz, from which the two tables come back whole."""

import json
import shutil

import numpy as np
import pytest
from cities import STORED, random_city
from commands import ota, ota_json, read_rows, refusal
from replay import replay
from routed import Roaming, large_grid

from controllers.baselines import NoControl
from ota_gym import OTAEnv, save_scenario
from ota_lab.advice import table
from ota_lab.advice.table import write_advice
from ota_lab.evaluation.applied import Applied, AppliedRecorder
from ota_lab.evaluation.applied_file import read_applied_file, write_applied_file
from ota_lab.evaluation.episodes import play_episode
from ota_lab.runs import write_run, write_tables

pytestmark = pytest.mark.filterwarnings("ignore::ota_gym.ScenarioWarning")  # The day is cut short, to be quick.
CITY = large_grid()
TABLES = ("departures.csv", "splits.csv")


class Planning(Roaming):
    def summary(self):
        return {"solves": 1}


@pytest.fixture(scope="module")
def played():
    return {"routed": [play_episode(CITY, Planning(CITY))], "no-control": [play_episode(CITY, NoControl(CITY))]}


@pytest.fixture(scope="module")
def written(played, tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    write_run(folder, CITY, played, command="compare", main="routed")
    return folder


@pytest.fixture
def run(written, tmp_path):
    return shutil.copytree(written, tmp_path / "run")


def test_the_tables_come_back_byte_for_byte_and_replay(played, run, tmp_path):
    assert not list(run.rglob("splits.csv"))
    summary = write_run(tmp_path / "whole", CITY, played, command="compare", main="routed", tables=True)
    paths = write_tables(run)
    assert len(paths) == 4
    for path in paths:
        assert path.read_bytes() == (tmp_path / "whole" / path.relative_to(run)).read_bytes()
    assert (run / "applied.npz").stat().st_size < (run / "splits.csv").stat().st_size / 5
    assert replay(run) == pytest.approx((summary["ota"], summary["ttt"], summary["unserved"]), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_routed_and_dense_steps_in_any_mix_are_stored_exactly(seed, tmp_path):
    city = random_city(seed)
    env, recorder, controller = OTAEnv(city), AppliedRecorder(city), Roaming(city, detours=0.3)
    info = env.reset(seed=0)[1]
    for step in range(city.steps):
        before, control = env.state, controller.control(info)
        info = env.step_control(control.dense(city.network) if step % 10 > 6 else control)[4]
        recorder.record(env.copies, before, env.state)
    applied = recorder.applied
    write_applied_file(tmp_path / "applied.npz", city, applied.departures, applied.splits)
    departures, splits = read_applied_file(tmp_path / "applied.npz", city)
    np.testing.assert_equal([departures, list(splits)], [applied.departures, list(applied.splits)])


def test_advice_is_the_same_for_any_threads_and_for_splits_in_a_list(played, run, tmp_path, monkeypatch):
    applied = played["routed"][0].applied
    monkeypatch.setattr(table, "allowed_threads", lambda: 3)
    monkeypatch.setattr(table, "_PAIRS_AT_ONCE", 37)
    write_advice(tmp_path, CITY, Applied(applied.departures, list(applied.splits), applied.outcome))
    assert (tmp_path / "advice.csv").read_bytes() == (run / "advice.csv").read_bytes()
    row = next(row for row in read_rows(run / "advice.csv") if (row["origin"], row["destination"]) == ("1", "7"))
    answer = ota_json("advise", run, "--from", 1, "--to", 7, "--arrive", row["arrive_from"])
    assert answer["routes"][0]["route"] == row["route_1"]


def test_the_command_says_where_the_tables_are_or_writes_them_at_once(tmp_path):
    save_scenario(CITY, tmp_path / "city")
    command = ("evaluate", tmp_path / "city", "--controller", "no-control", "--no-bound", "--out", tmp_path / "run")
    assert "ota tables" not in ota(*command, "--tables").stdout
    assert (tmp_path / "run" / "splits.csv").exists()
    assert "ota tables" in ota(*command, "--overwrite").stdout
    assert not (tmp_path / "run" / "splits.csv").exists()


def test_files_are_replaced_only_when_asked(run):
    mine = run / "others" / "no-control" / "splits.csv"
    mine.write_text("mine")
    assert "--overwrite" in refusal("tables", run)
    assert (mine.read_text(), (run / "splits.csv").exists()) == ("mine", False)
    assert str(mine) in ota_json("tables", run, "--overwrite")["tables"]
    assert mine.read_text().startswith("step,")


def test_a_write_that_is_stopped_leaves_no_table(run):
    def stop(stage, done, total):
        if done == total // 2:
            raise KeyboardInterrupt

    before = set(run.rglob("*"))
    with pytest.raises(KeyboardInterrupt):
        write_tables(run, watch=stop)
    assert set(run.rglob("*")) == before


def test_an_old_run_keeps_its_tables_and_other_folders_are_refused():
    assert len(write_tables(STORED / "run")) == 4
    assert "holds no regional run" in refusal("tables", STORED / "sweep")


def test_a_stored_file_of_the_first_format_opens_whole():
    city = random_city(5, steps=20)
    departures, splits = read_applied_file(STORED / "applied" / "applied.npz", city)
    expected = json.loads((STORED / "applied" / "content.json").read_text())
    assert [departures.tolist(), [[part.tolist() for part in step] for step in splits]] == expected


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("format", lambda _: 2, "has format 2, and this version reads up to 1; upgrade"),
        ("scenario", lambda _: 0, "played in another scenario"),
        ("departures", lambda array: array[:, 1:], "is damaged"),
        ("cells_1", lambda array: array + 10**8, "a move that does not exist"),
        ("listed_1", lambda array: array[:, 1:], "do not fit each other"),
        ("values_1", lambda array: array[:, 1:], "too few shares"),
        ("values_1", lambda array: array.astype(float), "unknown kind"),
        ("cells_2", None, "splits for 24 steps of 30"),
    ],
)
def test_a_changed_file_is_refused(run, name, change, message):
    with np.load(run / "applied.npz") as file:
        arrays = dict(file)
    old = arrays.pop(name)
    np.savez(run / "applied.npz", **arrays, **({name: change(old)} if change else {}))
    assert message in refusal("tables", run)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:999] + data[1000:]])
def test_a_damaged_file_stops_the_command_before_it_writes(run, damage):
    path = run / "others" / "no-control" / "applied.npz"
    path.write_bytes(damage(path.read_bytes()))
    assert f"{path} is damaged" in refusal("tables", run)
    assert not any((run / name).exists() for name in TABLES)
    path.unlink()
    assert "has neither applied.npz nor both tables" in refusal("tables", run)

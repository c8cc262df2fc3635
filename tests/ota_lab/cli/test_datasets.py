import shutil

import gymnasium as gym
import numpy as np
import pytest
from cities import line3
from commands import ota_json, refusal

from ota_gym import save_scenario
from ota_gym.wrappers import steady_info
from ota_lab.evaluation.episodes import play_named

minari = pytest.importorskip("minari")


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "root"))
    return tmp_path / "root"


def replays(name):
    """The dataset's last episode, which its recovered environment must play again to the bit."""
    dataset = minari.load_dataset(name)
    env, episode = dataset.recover_environment(), dataset[dataset.total_episodes - 1]
    (about,) = dataset.storage.get_episode_metadata([episode.id])
    assert np.array_equal(env.reset(seed=about["seed"])[0], episode.observations[0])
    steps = [env.step(action) for action in episode.actions]
    assert np.array_equal([step[0] for step in steps], episode.observations[1:])
    assert np.array_equal([step[4]["state"] for step in steps], episode.infos["state"][1:])
    assert episode.terminations[-1]
    assert episode.infos["scores"]["coc"][1:] == pytest.approx(-episode.rewards.cumsum())
    return episode


@pytest.mark.parametrize(
    "wrappers", [[], ["guard=true", "compact_actions=true", "act_every=3", "compact_observations=true"]]
)
def test_one_command_records_three_datasets_that_outlive_their_scenario(root, tmp_path, wrappers):
    city = line3(vehicles=300)
    save_scenario(city, tmp_path / "city")
    arguments = [part for wrapper in wrappers for part in ("--wrap", wrapper)]
    written = ota_json("dataset", tmp_path / "city", "--episodes", 2, "--out", root, *arguments)["datasets"]
    assert "--overwrite" in refusal("dataset", tmp_path / "city", "--out", root)
    shutil.rmtree(tmp_path / "city")
    names = [f"ota-line3/{name}-v0" for name in ("mpc", "feedback", "random")]
    assert [row["dataset"] for row in written] == names
    assert sorted(minari.list_local_datasets()) == sorted(names)
    planned, _, random = (replays(name) for name in names)
    assert len(planned) == (20 if wrappers else 60)
    assert planned.rewards.sum() > random.rewards.sum()
    if not wrappers:
        assert -planned.rewards.sum() == pytest.approx(play_named(city, "mpc").scores.coc)


def test_the_default_folder_is_a_relative_one_that_minari_reads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(line3(vehicles=300), tmp_path / "city")
    written = ota_json("dataset", "city", "--controllers", "feedback", "--episodes", 1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", written["out"])
    assert written["out"].startswith("runs")
    assert len(replays("ota-line3/feedback-v0")) == 60


def test_generated_cities_are_recorded_in_their_padded_spaces(root):
    arguments = ("--controllers", "feedback", "--level", "realistic", "--episodes", 2, "--out", root)
    (written,) = ota_json("dataset", "OTA-Cities-v0", *arguments)["datasets"]
    expected = play_named("city-train-1-realistic", "feedback", seed=1).scores.coc
    assert -replays(written["dataset"]).rewards.sum() == pytest.approx(expected)


@pytest.mark.usefixtures("root")
@pytest.mark.parametrize(
    "build", [lambda: gym.make("OTA-Cities-v0"), lambda: steady_info(gym.make("OTA-16Region-Realistic-v0"))]
)
def test_minaris_own_collector_records_info(build):
    env, is_over = minari.DataCollector(build(), record_infos=True), False
    env.reset()
    while not is_over:
        _, _, is_over, _, info = env.step(np.zeros(env.action_space.shape, dtype=np.float32))
    with pytest.warns(UserWarning, match="set to None"):
        assert env.create_dataset("own-v0")[0].infos["scores"]["coc"][-1] == info["scores"]["coc"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--wrap", "gard=true"], "the wrappers' settings are guard"),
        (["--wrap", "act_every=4"], "with compact_actions=true"),
        (["OTA-Cities-v0", "--wrap", "guard=true"], "leave out --wrap"),
        (["--level", "realistic"], "only OTA-Cities-v0 has a level"),
        (["--controllers", "mcp"], "did you mean mpc?"),
    ],
)
def test_mistakes_are_refused(root, arguments, message):
    assert message in refusal("dataset", *arguments, "--out", root)
    assert not root.exists()

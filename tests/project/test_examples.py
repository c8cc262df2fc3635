import runpy

import gymnasium as gym
import numpy as np
import pytest
from cities import ROOT
from commands import ota_json, read_rows
from driving import play

from ota_gym import OTAEnv
from ota_gym.wrappers import bidding

EXAMPLES = ROOT / "examples"
OPTIMUM, NO_CONTROL = 54_005.83, 744_799.96


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs an example in an empty folder, and gives the COC that it prints."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return float(capsys.readouterr().out.split()[-1])

    return run


def test_plain_ppo(run):
    torch = pytest.importorskip("torch")
    torch.set_num_threads(1)
    assert OPTIMUM < run("plain_ppo.py", "1") < 3 * NO_CONTROL


def test_own_controller_scores_the_same_in_python_and_by_the_command(run, monkeypatch):
    coc = run("own_controller.py")
    assert OPTIMUM < coc < NO_CONTROL / 2
    monkeypatch.syspath_prepend(EXAMPLES)
    result = ota_json("evaluate", "grid16-congested", "--controller", "own_controller:OriginGate", "--set", "load=0.8")
    assert result["coc"] == pytest.approx(coc, abs=1)


def test_demonstrations_replay_to_the_optimum(run):
    assert run("mpc_demonstrations.py") == pytest.approx(OPTIMUM, rel=0.005)
    with np.load("demonstrations.npz") as recorded:
        actions, observations = iter(recorded["actions"]), recorded["observations"]
    results = play(OTAEnv(), lambda *_: next(actions))
    assert np.array_equal([result[0] for result in results[:-1]], observations)


def test_region_agents_learn(run):
    pytest.importorskip("pettingzoo")
    assert OPTIMUM < run("region_agents.py", "1") < NO_CONTROL / 3


def test_a_policy_learns_through_the_plant(run):
    pytest.importorskip("torch").set_num_threads(1)
    assert 434_000 < run("policy_gradient.py", "25") < 450_000


def test_a_bidding_agent_scores_in_the_benchmark_as_in_its_environment(tmp_path):
    path = EXAMPLES / "bidding_agent.py"
    agent = runpy.run_path(str(path))["agent"]
    results = play(bidding(gym.make("OTA-Cities-v0", split="test")), lambda observation, _: agent(observation))
    ota_json("benchmark", "--controller", f"{path}:Bidding", "--cities", 1, "--out", tmp_path / "scored")
    (row,) = read_rows(tmp_path / "scored" / "cities.csv")
    assert float(row["coc"]) == pytest.approx(results[-1][4]["scores"]["coc"], rel=1e-9)

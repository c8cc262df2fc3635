import json
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cities import line3
from commands import ota, ota_json, refusal
from driving import ALL_SURPRISES, play, scores
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from controllers import MPC
from controllers.rl import default_settings, load_policy
from controllers.rl.labels import Labeller
from ota_gym import InputError, OTAEnv, State, decode_action, grid_scenario, load_scenario, save_scenario
from ota_gym.wrappers import Wrapping, compact_actions

pytest.importorskip("stable_baselines3")

from controllers.rl.agent import Agent
from ota_lab.training.run import resume, train

# The two direct routes share region 2, which cannot carry them, so a toll there pays.
BLOCK = grid_scenario(2, 3, mean_demand_veh_h=1900, origins=[1, 2], destinations=[3, 5], horizon_minutes=28).replace(
    pairs=(("1", "3"), ("1", "5"), ("2", "3"), ("2", "5"))
)
QUICK = {"evaluations": 4, "hidden": (16, 16), "batch_size": 64}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    save_scenario(BLOCK, folder / "block")
    options = ("--steps", 3000, "--seed", 3, "--set", "evaluations=4", "--out", folder / "run")
    return folder / "block", folder / "run", ota_json("train", folder / "block", *options)


@pytest.fixture
def run_copy(trained, tmp_path):
    return Path(shutil.copytree(trained[1], tmp_path / "run"))


def scalars(folder):
    events = EventAccumulator(str(folder / "training")).Reload()
    # Files of one second are read by name, in which the tenth comes before the ninth.
    ordered = {tag: sorted(events.Scalars(tag), key=lambda event: event.wall_time) for tag in events.Tags()["scalars"]}
    return {tag: [(event.step, event.value) for event in written] for tag, written in ordered.items()}


def stop_after(limit):
    def watch(stage, done, total, note):
        if stage == "training" and done > limit:
            raise KeyboardInterrupt

    return watch


def test_ppo_beats_the_zero_action_and_random_actions_under_its_wrappers(trained):
    summary = trained[2]
    assert (summary["algo"], summary["seed"], summary["gridlocked_episodes"]) == ("ppo", 3, 0)
    assert 3000 <= summary["steps"] < 3000 + summary["settings"]["copies"]
    assert summary["lower_bound"] < summary["coc"]
    assert summary["coc"] < 0.9 * min(summary["levels"]["zero_action"], summary["levels"]["random_actions"])


def test_tensorboard_has_losses_scores_levels_a_picture_and_the_hyperparameters(trained):
    _, folder, summary = trained
    logged = scalars(folder)
    assert {"train/value_loss", "train/policy_gradient_loss", "rollout/ep_rew_mean", "eval/unserved"} <= logged.keys()
    last = {tag: values[-1][1] for tag, values in logged.items()}
    assert len(logged["eval/coc"]) == 5
    assert last["eval/ota"] + last["eval/ttt"] == pytest.approx(last["eval/coc"])
    assert last["eval/gap"] == pytest.approx(last["eval/coc"] / summary["lower_bound"] - 1, rel=1e-4)
    assert min(value for _, value in logged["eval/coc"]) == pytest.approx(summary["coc"], rel=1e-5)
    assert last["baselines/no_control"] == pytest.approx(scores(BLOCK)["coc"])
    assert last["baselines/lower_bound"] < last["baselines/feedback"] < last["baselines/zero_action"]
    events = EventAccumulator(str(folder / "training")).Reload()
    assert events.Images("eval/load")[-1].encoded_image_string.startswith(b"\x89PNG")
    assert b"learning_rate" in events.PluginTagToContent("hparams")["_hparams_/session_start_info"]


def test_evaluate_plays_the_kept_policy_without_torch_or_pickle(trained, tmp_path):
    city, folder, summary = trained
    code = (
        "import sys; from ota_lab.cli import main; sys.modules['torch'] = None; "
        "sys.addaudithook(lambda event, found: event == 'pickle.find_class' and 'numba' not in "
        "sys._getframe(1).f_code.co_filename and sys.exit(f'unpickled {found}')); main()"
    )
    arguments = ["evaluate", city, "--controller", folder, "--out", tmp_path, "--json"]
    played = json.loads(subprocess.check_output([sys.executable, "-c", code, *arguments]))
    assert played["coc"] == pytest.approx(summary["coc"], rel=1e-6)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
@pytest.mark.parametrize("raw", [False, True])
def test_the_numpy_policy_acts_as_the_model_does_under_its_wrappers(algo, raw):
    city = BLOCK.replace(surprises=ALL_SURPRISES)
    agent = Agent(city, default_settings(city, algo, raw=raw, steps=100))
    agent.normalise_by(agent.first_observations())
    for parameter in agent.actor.parameters():
        parameter.data.normal_(0, 0.1)
    env = agent.settings.wrapping.apply(OTAEnv(city))
    by_model = play(env, lambda seen, _: agent.model.predict(agent.env.normalize_obs(seen), deterministic=True)[0])
    assert scores(city, agent.policy()) == pytest.approx(by_model[-1][4]["scores"], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_resuming_goes_on_from_the_checkpoint_to_the_first_step_count(algo, tmp_path):
    settings = default_settings(BLOCK, algo, steps=1600, bound=False, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        train(BLOCK, settings, tmp_path, watch=stop_after(1100))
    before, kept = scalars(tmp_path), scores(BLOCK, load_policy(tmp_path, BLOCK))["coc"]
    summary = resume(tmp_path)
    assert summary["resumed_from"] == [before["eval/coc"][-1][0]]
    assert 1600 <= summary["steps"] < 1600 + settings.copies
    assert summary["coc"] <= kept * (1 + 1e-6)
    after = scalars(tmp_path)
    assert after["eval/coc"][-1][1] < 1.15 * before["eval/coc"][-1][1]
    rates = [rate for _, rate in after["train/learning_rate"]]
    assert rates == sorted(rates, reverse=True)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_checkpoint_restores_weights_optimisers_and_normalisation(algo):
    import torch

    agent, other = (Agent(BLOCK, default_settings(BLOCK, algo, steps=300, seed=seed, **QUICK)) for seed in (0, 1))
    agent.normalise_by(agent.first_observations())
    agent.learn(300, lambda _: None)
    other.restore(agent.state())
    torch.testing.assert_close(other.state(), agent.state(), rtol=0, atol=0)


def test_ppo_stays_finite_on_the_grids_800_raw_actions():
    city = load_scenario("grid16-congested")
    agent = Agent(city, default_settings(city, raw=True, steps=2240, copies=4))
    agent.normalise_by(agent.first_observations())
    agent.learn(2240, lambda _: None)
    assert agent.model.logger.name_to_value["train/approx_kl"] < 1


def test_divergence_is_named_and_leaves_a_policy(tmp_path):
    settings = default_settings(BLOCK, steps=400, learning_rate=1e38, bound=False, **QUICK)
    with pytest.raises(InputError, match=r"diverged.*learning_rate"):
        train(BLOCK, settings, tmp_path)
    assert scores(BLOCK, load_policy(tmp_path, BLOCK))["coc"] < scores(BLOCK)["coc"]


@pytest.mark.slow
def test_a_killed_command_resumes(trained, tmp_path):
    command = [sys.executable, "-m", "ota_lab.cli", "train", trained[0], "--steps", "20000", "--out", tmp_path]
    with subprocess.Popen(command) as process:
        while not (tmp_path / "training/checkpoint.pt").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(1)
        process.kill()
    summary = ota_json("train", "--resume", tmp_path)
    assert summary["resumed_from"][0] < 20_000 <= summary["steps"] < 20_100
    assert summary["coc"] < 0.9 * summary["levels"]["zero_action"]


def test_a_label_has_the_effect_of_the_control():
    plain, action = OTAEnv(BLOCK), np.array([0.5, 0.2, 0, -0.3, 0, 0.5, 0, 0, 0, 0], np.float32)
    env = compact_actions(plain)
    state = State.from_info(BLOCK, play(env, lambda *_: action)[14][4])
    control = decode_action(BLOCK, state, env.mapping(state.vector[None], action[None])[0])
    label = Labeller(BLOCK, Wrapping(compact_actions=True))(state, control)
    assert label[:4] == pytest.approx(action[:4], abs=0.01)
    # Several prices give the same routes, so it is the splits out of the origins that must agree.
    again = decode_action(BLOCK, state, env.mapping(state.vector[None], label[None])[0])
    leaving = BLOCK.network.source[:, None] == BLOCK.network.origin
    assert again.shares[:-1][leaving] == pytest.approx(control.shares[:-1][leaving], abs=0.02)
    assert np.abs(control.shares - BLOCK.network.fastest_shares).max() > 0.4


def test_imitation_closes_most_of_the_distance_to_its_teacher(tmp_path, monkeypatch):
    monkeypatch.setattr("controllers.rl.imitation._UPDATES_PER_ROUND", 300)
    summary = train(BLOCK, default_settings(BLOCK, imitate=True, dagger_rounds=1, steps=100, evaluations=1), tmp_path)
    teacher, untaught = scores(BLOCK, MPC(BLOCK))["coc"], summary["levels"]["zero_action"]
    assert summary["imitation_coc"] - teacher < (untaught - teacher) / 2
    assert len(scalars(tmp_path)["imitation/loss"]) == 2


def test_training_under_surprises_labels_its_bound_as_hindsight(tmp_path, monkeypatch):
    monkeypatch.setattr("controllers.rl.imitation._UPDATES_PER_ROUND", 20)
    city = line3().replace(surprises=ALL_SURPRISES)
    summary = train(city, default_settings(city, "sac", imitate=True, dagger_rounds=1, steps=60, **QUICK), tmp_path)
    assert "lower_bound" not in summary
    assert summary["hindsight_bound"] <= summary["coc"]
    assert {"eval/hindsight_gap", "baselines/hindsight_bound"} <= scalars(tmp_path).keys()


@pytest.mark.parametrize(
    ("city", "reason"),
    [
        (line3(), "6 regions, not 3"),
        (BLOCK.replace(pairs=BLOCK.pairs[::-1]), "pairs have other names or another order"),
        (BLOCK.replace(step_seconds=20), "30 seconds, not 20"),
    ],
)
def test_a_policy_for_another_city_is_refused_with_the_reason(trained, city, reason):
    with pytest.raises(InputError, match=reason):
        load_policy(trained[1], city)


def test_a_policy_plays_its_city_under_other_demand(trained):
    city = BLOCK.replace(desired_arrivals=0.9 * BLOCK.desired_arrivals, surprises=ALL_SURPRISES)
    assert scores(city, load_policy(trained[1], city))["coc"] < scores(city)["coc"]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda arrays, trap: {"mean": np.array([trap])}, "damaged"),
        (lambda arrays, trap: {"weights1": arrays["weights1"][1:]}, "do not fit"),
        (lambda arrays, trap: {"biases0": arrays["biases0"] * np.nan}, "not finite"),
        (lambda arrays, trap: {"about": np.array('{"format": 3}')}, "upgrade"),
        (lambda arrays, trap: {"about": np.array("[]")}, "damaged"),
    ],
)
def test_a_doctored_policy_is_refused_and_runs_no_code(run_copy, change, cause):
    trap = Trap(run_copy / "sprung")
    with np.load(run_copy / "policy.npz") as arrays:
        doctored = dict(arrays) | change(arrays, trap)
    np.savez(run_copy / "policy.npz", **doctored)
    with pytest.raises(InputError, match=cause):
        load_policy(run_copy, BLOCK)
    assert not trap.path.exists()


@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
@pytest.mark.parametrize("name", ["policy.npz", "training/checkpoint.pt", "training/settings.json"])
@pytest.mark.parametrize("damage", ["cut", "pickle"])
def test_a_damaged_run_is_refused_by_name_and_runs_no_code(run_copy, name, damage):
    path, trap = run_copy / name, Trap(run_copy / "sprung")
    path.write_bytes(path.read_bytes()[:100] if damage == "cut" else pickle.dumps(trap))
    assert path.name in ota("train", "--resume", run_copy, code=2).stderr
    assert not trap.path.exists()


def test_a_run_is_replaced_only_when_asked_and_resumed_only_as_it_was_started(trained, run_copy):
    city, policy = trained[0], (run_copy / "policy.npz").read_bytes()
    assert "--resume" in refusal("train", city, "--out", run_copy)
    assert "steps 3000, not 9000" in refusal("train", city, "--resume", "--out", run_copy, "--steps", 9000)
    assert "algo ppo, not sac" in refusal("train", city, "--resume", run_copy, "--algo", "sac")
    assert "another scenario" in refusal("train", "grid16-normal", "--resume", run_copy)
    assert ota_json("train", city, "--resume", "--out", run_copy, "--steps", 3000)["coc"] == trained[2]["coc"]
    assert (run_copy / "policy.npz").read_bytes() == policy

    (run_copy / "notes.txt").write_text("mine")
    assert ota_json("train", city, "--out", run_copy, "--overwrite", "--steps", 1, "--no-bound")["steps"] == 1
    assert (run_copy / "policy.npz").read_bytes() != policy
    assert (run_copy / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give one SCENARIO"),
        (["--resume"], "needs the run's folder"),
        (["--resume", "."], "no training run"),
        (["grid16-normal", "--algo", "dqn"], "ppo or sac"),
        (["grid16-normal", "--set", "gamma=2"], "gamma is 2"),
        (["grid16-normal", "--set", "act_every=0"], "act_every is 0"),
        (["grid16-normal", "--set", "speed=2"], "learning_rate"),
        (["grid16-normal", "--set", "speed"], "KEY=VALUE"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal("train", *arguments)
    assert not list(tmp_path.iterdir())


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert "'.[rl]'" in refusal("train", "grid16-normal", "--out", tmp_path)

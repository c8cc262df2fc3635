"""PPO and SAC behind one face."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from controllers.rl.policy import CLIP, Perceptron, Policy
from controllers.rl.settings import TrainingSettings, decisions_per_episode
from controllers.rl.shaping import ShapedReward
from controllers.rl.vec_env import OTAVecEnv
from ota_gym import InputError, Scenario
from ota_gym.arrays import Floats32
from ota_gym.envs.vector import OTAVectorEnv

# Keeps an observation that hardly moves in the first episodes from being blown up later.
_LEAST_SPREAD = 0.1
_REPLAY_BYTES, _REPLAY_STEPS = 2**28, 150_000
_LAST_RATE_SHARE = 0.1
_ADAM: dict[str, Any] = {"fused": True, "eps": 1e-6}


class _TwoRates:
    """The schedule is the actor's alone: a critic has to keep up with it, however gently the actor moves."""

    lr_schedule: Callable[[float], float]
    logger: Any

    def _update_learning_rate(self, optimizers: Any) -> None:
        rate = self.lr_schedule(1.0)
        self.logger.record("train/learning_rate", rate)
        for optimizer in optimizers if isinstance(optimizers, list) else [optimizers]:
            for group in optimizer.param_groups:
                group["lr"] = group.get("fixed_rate", rate)


class _PPO(_TwoRates, PPO):
    pass


class _SAC(_TwoRates, SAC):
    pass


class Agent:
    """A Stable-Baselines3 model, with the environment that it learns in and its fixed normalisation."""

    def __init__(self, scenario: Scenario, settings: TrainingSettings) -> None:
        self.scenario, self.settings = scenario, settings
        shaped = ShapedReward(
            self.wrapped_env(settings.copies),
            settings.wrapping.act_every,
            settings.gamma,
            centred=settings.algo == "ppo",
        )
        self.env = VecNormalize(OTAVecEnv(shaped), training=False, norm_reward=False, clip_obs=CLIP, epsilon=0.0)
        self._rollout = max(2, min(decisions_per_episode(scenario, settings), settings.steps // settings.copies))
        self.model: Any = self._ppo() if settings.algo == "ppo" else self._sac()
        self.reseed()

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    @property
    def round_steps(self) -> int:
        """One episode of every copy, which is also PPO's rollout."""
        return self._rollout * self.settings.copies

    @property
    def actor(self) -> nn.Sequential:
        """From normalised observations to the mean action, before SAC's squashing. It shares the model's weights."""
        policy = self.model.policy
        if self.settings.algo == "ppo":
            return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu)

    def wrapped_env(self, copies: int) -> VectorEnv:
        return self.settings.wrapping.apply(OTAVectorEnv(copies, self.scenario, AutoresetMode.SAME_STEP))

    def reseed(self) -> None:
        """Draw new days and noise from the seed and the step count, so that a resumed run repeats none."""
        self.model.set_random_seed(int(np.random.default_rng([self.settings.seed, self.steps]).integers(2**30, 2**31)))

    def normalise_by(self, observations: Floats32) -> None:
        statistics: Any = self.env.obs_rms
        statistics.mean = observations.mean(axis=0, dtype=np.float64)
        statistics.var = np.maximum(observations.std(axis=0, dtype=np.float64), _LEAST_SPREAD) ** 2

    def first_observations(self) -> Floats32:
        """What the untrained agent sees in one round."""
        env, rng = self.wrapped_env(min(self.settings.copies, 8)), np.random.default_rng(self.settings.seed)
        seen = [env.reset(seed=int(rng.integers(2**30, 2**31)))[0]]
        for _ in range(decisions_per_episode(self.scenario, self.settings) - 1):
            seen.append(env.step(rng.normal(0, self.settings.noise, env.action_space.shape))[0])
        return np.concatenate(seen)

    def policy(self) -> Policy:
        return Policy(self.scenario, self.settings.wrapping, self.network())

    def network(self) -> Perceptron:
        """The present actor without its noise, in NumPy."""
        linear = [layer for layer in self.actor if isinstance(layer, nn.Linear)]
        layers = [(layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy()) for layer in linear]
        statistics: Any = self.env.obs_rms
        return Perceptron(statistics.mean, np.sqrt(statistics.var), layers, squash=self.settings.algo == "sac")

    def learn(self, until: int, on_step: Callable[[int], None]) -> None:
        def callback(*_: Any) -> bool:
            on_step(self.steps)
            # PPO would finish its rollout, however far past the budget.
            return self.steps < self.settings.steps or self.steps % self.round_steps == 0

        if until <= self.steps:
            return
        interval = 1 if self.settings.algo == "ppo" else self.settings.copies
        try:
            self.model.learn(until - self.steps, callback, log_interval=interval, reset_num_timesteps=False)
        finally:
            # Whether the environment has refused a NaN action yet or not, this is the cause to name.
            if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
                raise InputError(
                    f"training diverged by step {self.steps:,}, and the best policy so far is kept; "
                    f"start again with a learning_rate under {self.settings.learning_rate:g}"
                )

    @contextmanager
    def only_critic(self) -> Iterator[None]:
        """Hold the actor still, so that a critic that knows nothing yet cannot undo a cloned policy."""
        self.actor.requires_grad_(False)
        try:
            yield
        finally:
            self.actor.requires_grad_(True)

    @contextmanager
    def only_collecting(self) -> Iterator[None]:
        """Let SAC fill its replay buffer without learning from the little that it holds."""
        self.model.gradient_steps = 0
        try:
            yield
        finally:
            self.model.gradient_steps = self.settings.updates

    def state(self) -> dict[str, Any]:
        """All that resuming needs, as tensors and plain values."""
        statistics: Any = self.env.obs_rms
        state = {
            "steps": self.steps,
            "parameters": self.model.get_parameters(),
            "mean": torch.from_numpy(statistics.mean),
            "variance": torch.from_numpy(statistics.var),
        }
        return state | ({"entropy_weight": self.model.log_ent_coef.detach()} if self.settings.algo == "sac" else {})

    def restore(self, state: dict[str, Any]) -> None:
        statistics: Any = self.env.obs_rms
        statistics.mean, statistics.var = state["mean"].numpy(), state["variance"].numpy()
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        if self.settings.algo == "sac":
            self.model.log_ent_coef.data.copy_(state["entropy_weight"])
        self.reseed()

    def _learning_rate(self, _: float) -> float:
        """Falls over the whole budget. The library's own progress starts afresh in each call of `learn`."""
        done = min(self.steps / self.settings.steps, 1.0) if hasattr(self, "model") else 0.0
        return self.settings.learning_rate * (1 - (1 - _LAST_RATE_SHARE) * done)

    def _common(self, **policy_settings: Any) -> dict[str, Any]:
        settings = self.settings
        shape = {"net_arch": list(settings.hidden), "activation_fn": nn.Tanh if settings.algo == "ppo" else nn.ReLU}
        return {
            "policy": "MlpPolicy",
            "env": self.env,
            "learning_rate": self._learning_rate,
            "gamma": settings.gamma,
            "policy_kwargs": shape | {"optimizer_kwargs": dict(_ADAM)} | policy_settings,
            "seed": settings.seed,
            "device": "cpu",
        }

    def _ppo(self) -> PPO:
        settings = self.settings
        # Equal batches, as near the asked size as the rollout divides.
        sizes = [size for size in range(2, self.round_steps + 1) if self.round_steps % size == 0]
        model = _PPO(
            n_steps=self._rollout,
            batch_size=min(sizes, key=lambda size: abs(size - settings.batch_size)),
            n_epochs=settings.epochs,
            target_kl=settings.most_kl,
            gae_lambda=settings.gae_lambda,
            **self._common(log_std_init=math.log(settings.noise)),
        )
        policy, fixed = model.policy, {"fixed_rate": settings.critic_learning_rate}
        actor = [*policy.mlp_extractor.policy_net.parameters(), *policy.action_net.parameters()]
        critic = [*policy.mlp_extractor.value_net.parameters(), *policy.value_net.parameters(), policy.log_std]
        groups: list[dict[str, Any]] = [{"params": actor}, {"params": critic, **fixed}]
        policy.optimizer = torch.optim.Adam(groups, **_ADAM)
        return model

    def _sac(self) -> SAC:
        settings = self.settings
        observations, actions = (
            np.prod(space.shape or ()) for space in (self.env.observation_space, self.env.action_space)
        )
        model = _SAC(
            buffer_size=max(int(min(_REPLAY_STEPS, _REPLAY_BYTES / 4 / (2 * observations + actions))), settings.copies),
            learning_starts=0,
            batch_size=settings.batch_size,
            gradient_steps=settings.updates,
            tau=0.02,
            ent_coef="auto_0.002",
            target_entropy=float(actions * math.log(settings.noise * math.sqrt(2 * math.pi * math.e))),
            **self._common(),
        )
        for optimizer in (model.critic.optimizer, model.ent_coef_optimizer):
            cast(Any, optimizer).param_groups[0]["fixed_rate"] = settings.critic_learning_rate
        # Start as PPO does: at the zero action, with the asked noise.
        with torch.no_grad():
            for layer, bias in ((model.actor.mu, 0.0), (model.actor.log_std, math.log(settings.noise))):
                head: Any = layer
                head.weight *= 0.01
                head.bias.fill_(bias)
        return model


@contextmanager
def quick_torch() -> Iterator[None]:
    """Networks this small run fastest on one thread, and checking each distribution costs as much as using it."""
    distribution = torch.distributions.Distribution
    threads, validates = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validates)

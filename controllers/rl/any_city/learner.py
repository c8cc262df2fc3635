"""The network as a Stable-Baselines3 policy, which is first cloned from the planner and then improved by PPO."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_action_dim
from torch import nn

from controllers.rl.any_city.lessons import Lessons
from controllers.rl.any_city.network import run_network, weight_shapes
from controllers.rl.any_city.policy import BiddingNetwork
from controllers.rl.any_city.practice import RegretReward
from controllers.rl.any_city.settings import PracticeSettings
from controllers.rl.vec_env import OTAVecEnv
from ota_gym import InputError
from ota_gym.arrays import Floats32
from ota_gym.wrappers import outlook_parts

_CLONING_BATCH, _CLONING_RATE, _CLONING_DECAY = 64, 3e-3, 0.02
# The planner's prices are not unique, so larger errors than this count only by their size, and not by its square.
_SMALL_ERROR = 0.03
_BATCHES, _LAST_RATE_SHARE, _GAE_LAMBDA = 8, 0.1, 0.95
# First weights, over the usual 1/√inputs: the untrained policy bids next to nothing.
_FIRST_SIZE = {"out": 0.1, "change": 0.5}


class _Graph(nn.Module):
    """In place of Stable-Baselines3's perceptrons. The critic reads the actor's summary, and cannot change it."""

    def __init__(self, pairs: int, width: int, rounds: int) -> None:
        super().__init__()
        self.rounds, self.latent_dim_pi, self.latent_dim_vf = rounds, pairs, width
        self.weights: Any = nn.ParameterDict()
        for name, shape in weight_shapes(width, rounds).items():
            size = _FIRST_SIZE.get(name.rpartition("_")[2], 1.0) / math.sqrt(shape[0]) if len(shape) > 1 else 0.0
            self.weights[name] = nn.Parameter(size * torch.randn(shape))

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        outlook = outlook_parts(observations, self.latent_dim_pi)
        actions, summary = run_network(torch, self.weights, self.rounds, outlook)
        return actions, summary.detach().tanh()

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self(observations)[1]


class GraphPolicy(ActorCriticPolicy):
    """For the `bidding` wrapper. Every pair has the same fixed noise, so padding adds nothing to a gradient."""

    def __init__(self, *arguments: Any, width: int = 32, rounds: int = 3, **settings: Any) -> None:
        self._graph_size = width, rounds
        super().__init__(*arguments, **settings | {"ortho_init": False})
        self.action_net = nn.Identity()
        self.log_std.requires_grad_(False)
        for weights in self.value_net.parameters():
            nn.init.zeros_(weights)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor: Any = _Graph(get_action_dim(self.action_space), *self._graph_size)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | dict(zip(("width", "rounds"), self._graph_size, strict=True))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Neighbouring copies get opposite noise, so that what any noise costs falls out of their difference."""
        means, summary = self.mlp_extractor(obs.float())
        noise = torch.randn(-(-len(means) // 2), 1, means.shape[1]) * torch.tensor([[1.0], [-1.0]])
        actions = means if deterministic else means + self.log_std.exp() * noise.flatten(0, 1)[: len(means)]
        return actions, self.value_net(summary), self._get_action_dist_from_latent(means).log_prob(actions)


class Learner:
    """A Stable-Baselines3 model, with the environment that it practises in."""

    def __init__(self, settings: PracticeSettings, env: RegretReward, width: int, rounds: int) -> None:
        self.settings = settings
        self.model: Any = PPO(
            GraphPolicy,
            OTAVecEnv(env),
            learning_rate=self._learning_rate,
            n_steps=env.decisions,
            batch_size=env.num_envs * env.decisions // math.gcd(env.num_envs, _BATCHES),
            n_epochs=settings.epochs,
            gamma=settings.gamma,
            gae_lambda=_GAE_LAMBDA,
            policy_kwargs={
                "width": width,
                "rounds": rounds,
                "log_std_init": math.log(settings.noise),
                "optimizer_kwargs": {"fused": True},
            },
            seed=settings.seed,
            device="cpu",
        )
        self._graph = cast(_Graph, self.model.policy.mlp_extractor)

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def log_to(self, folder: Path) -> Logger:
        """For TensorBoard. The caller closes it."""
        logger = Logger(None, [TensorBoardOutputFormat(str(folder))])
        self.model.set_logger(logger)
        return logger

    def network(self) -> BiddingNetwork:
        """The present actor without its noise, in NumPy."""
        weights = {name: values.detach().numpy().copy() for name, values in self._graph.weights.items()}
        return BiddingNetwork(weights, self._graph.rounds)

    def start_from(self, network: BiddingNetwork) -> None:
        self._graph.weights.load_state_dict({name: torch.tensor(values) for name, values in network.weights.items()})

    def start_bidding(self, observations: Floats32) -> None:
        """Mirror the random last layer if most actions are under 0. They would all bid nothing, and never learn."""
        outlook = outlook_parts(observations)
        if np.median(self.network()(outlook)[outlook.pairs[..., 0] > 0]) < 0:
            self._graph.weights["pair_out"].data.neg_()

    def clone(self, lessons: Lessons, updates: int, on_update: Callable[[int], None]) -> float:
        """Fit the actor to the lessons so far. Returns the mean loss of the last tenth of the updates."""
        observations, labels = map(torch.from_numpy, lessons.arrays())
        optimiser = torch.optim.AdamW(self._graph.parameters(), weight_decay=_CLONING_DECAY, fused=True)
        losses = []
        for update in range(updates):
            done = (update + 0.5) / updates
            optimiser.param_groups[0]["lr"] = _CLONING_RATE * min(20 * done, (1 + math.cos(math.pi * done)) / 2)
            batch = torch.randint(len(labels), (_CLONING_BATCH,))
            seen, taught = observations[batch], labels[batch]
            actions, is_pair = self._graph.forward_actor(seen), outlook_parts(seen).pairs[..., 0]
            # Every action below 0 is the bid 0.
            errors = nn.functional.smooth_l1_loss(
                torch.where(taught > 0, actions, actions.relu()), taught, reduction="none", beta=_SMALL_ERROR
            )
            loss = (errors.sum(-1) / torch.as_tensor(is_pair).sum(-1)).mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self._graph.parameters(), 1.0)
            optimiser.step()
            losses.append(loss.item())
            on_update(update + 1)
        optimiser.zero_grad()
        return float(np.mean(losses[-1 - updates // 10 :]))

    def learn(self, until: int, on_step: Callable[[int], None]) -> None:
        """PPO, in whole rollouts."""

        def callback(*_: Any) -> bool:
            on_step(self.steps)
            return True

        try:
            self.model.learn(until - self.steps, callback, reset_num_timesteps=False)
        finally:
            if not all(weights.isfinite().all() for weights in self._graph.parameters()):
                raise InputError(
                    f"training diverged by step {self.steps:,}, and the best policy so far is kept; "
                    f"start again with a learning_rate under {self.settings.learning_rate:g}"
                )

    def state(self) -> dict[str, Any]:
        """All that resuming needs, as tensors and plain values."""
        return {"steps": self.steps, "parameters": self.model.get_parameters()}

    def restore(self, state: dict[str, Any]) -> None:
        """It then draws other cities and noise than it has, from the seed and the step count."""
        self.model.set_parameters(state["parameters"])
        self.model.num_timesteps = state["steps"]
        self.model.set_random_seed(int(np.random.default_rng([self.settings.seed, self.steps]).integers(2**31)))

    def _learning_rate(self, _: float) -> float:
        done = min(self.steps / max(self.settings.steps, 1), 1.0) if hasattr(self, "model") else 0.0
        return self.settings.learning_rate * (1 - (1 - _LAST_RATE_SHARE) * done)

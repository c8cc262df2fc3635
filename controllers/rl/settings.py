"""What a training run is asked to do, and the tuned defaults."""

from collections.abc import Container
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationError

from ota_gym import InputError, Scenario
from ota_gym.model.departures import mean_lead_steps
from ota_gym.model.state import StateLayout
from ota_gym.wrappers import Wrapping

Share = Annotated[float, Field(gt=0, le=1)]

# Each timing is one more action to explore, so a city with more pairs than this is timed by origin.
# So is every city for SAC, whose critic has to learn what each action does.
_MOST_TIMINGS = 40
# Default budgets stop at this many split ratios applied, which is some minutes of one core. One that a network
# has to put out by itself costs more.
_MOST_WORK, _RAW_WORK, _FEWEST_EPISODES = 2 * 10**10, 30, 100
# Copies are given up, down to a few, to have this many rounds of episodes.
_ROUNDS, _FEW_COPIES = 50, 8


class TrainingSettings(BaseModel):
    """`steps` counts the agent's decisions over all copies, and `noise` is the first spread of its actions."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algo: Literal["ppo", "sac"]
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    steps: PositiveInt
    imitate: bool = False
    wrapping: Wrapping
    copies: PositiveInt
    hidden: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] = (64, 64)
    learning_rate: PositiveFloat
    critic_learning_rate: PositiveFloat = 3e-3
    """Also that of the noise."""
    batch_size: Annotated[int, Field(ge=2)]
    gamma: Annotated[float, Field(ge=0, lt=1)]
    noise: PositiveFloat
    epochs: PositiveInt = 5
    """PPO: passes over each rollout."""
    gae_lambda: Share = 0.8
    """PPO."""
    most_kl: PositiveFloat = 10.0
    """PPO: a rollout's updates stop once the policy has moved this far."""
    updates: PositiveInt = 1
    """SAC: gradient steps after each step of the copies."""
    dagger_rounds: NonNegativeInt = 5
    evaluations: PositiveInt = 40
    bound: bool = True

    def flat(self) -> dict[str, Any]:
        """Every setting by the name that `default_settings` takes."""
        return self.model_dump(exclude={"wrapping"}) | self.wrapping.model_dump()


_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 300_000, "copies": 32, "learning_rate": 1e-3, "batch_size": 560, "gamma": 0.85, "noise": 0.25},
    "sac": {"steps": 200_000, "copies": 32, "learning_rate": 5e-4, "batch_size": 512, "gamma": 0.7, "noise": 0.3},
}
_AFTER_IMITATION: dict[str, Any] = {"steps": 400_000, "learning_rate": 1e-4, "noise": 0.07}
# The environment's own actions are so many that small changes in each add up to a leap.
_OWN_ACTIONS: dict[str, Any] = {"learning_rate": 1e-4, "noise": 0.1, "most_kl": 0.2}
# A new policy has its gates half shut, which jams a city, and what a gate does shows late.
_ONLY_GATES: dict[str, Any] = {"noise": 0.7, "gamma": 0.95}


def default_settings(scenario: Scenario, algo: str = "ppo", *, raw: bool = False, **changes: Any) -> TrainingSettings:
    """The defaults for this city, with `changes`, which may also name fields of `Wrapping`. `raw` wraps nothing."""
    if algo not in _DEFAULTS:
        raise InputError(f"the algorithm {algo!r} is unknown; give {' or '.join(_DEFAULTS)}")
    wrapping = ({} if raw else _default_wrapping(scenario, algo)) | {
        key: changes.pop(key) for key in Wrapping.model_fields if key in changes
    }
    values = _DEFAULTS[algo] | (_AFTER_IMITATION if changes.get("imitate") else {})
    if _has_only_gates(scenario):
        values |= _ONLY_GATES
    elif not wrapping.get("compact_actions"):
        values |= _OWN_ACTIONS
    if raw:
        # Look as far ahead as an agent that acts less often.
        values["gamma"] **= 1 / _default_wrapping(scenario, algo)["act_every"]
    try:
        settings = TrainingSettings(**{"algo": algo, "wrapping": wrapping} | values | changes)
    except ValidationError as error:
        fault = error.errors()[0]
        name = next(part for part in reversed(fault["loc"]) if isinstance(part, str))
        if fault["type"] == "extra_forbidden":
            known = ", ".join(
                key for key in (*TrainingSettings.model_fields, *Wrapping.model_fields) if key != "wrapping"
            )
            raise InputError(f"training has no setting {name!r}; it takes {known}") from None
        raise InputError(f"the setting {name} is {fault['input']!r}: {fault['msg'].lower()}") from None
    return _fit_to_city(scenario, settings, given=changes.keys())


def _fit_to_city(scenario: Scenario, settings: TrainingSettings, given: Container[str]) -> TrainingSettings:
    """A large city gets fewer steps, and a short run fewer copies, so that it still has many updates."""
    steps, copies, episode = settings.steps, settings.copies, decisions_per_episode(scenario, settings)
    if "steps" not in given:
        work = settings.wrapping.act_every * (len(scenario.boundaries) + 2) * StateLayout.of(scenario).groups
        work *= 1 if settings.wrapping.compact_actions else _RAW_WORK
        steps = min(steps, max(round(_MOST_WORK // work, -3), _FEWEST_EPISODES * episode))
    if "copies" not in given:
        episodes = steps // episode
        copies = max(1, min(copies, max(episodes // _ROUNDS, min(episodes // 2, _FEW_COPIES))))
    return settings.model_copy(update={"steps": steps, "copies": copies})


def decisions_per_episode(scenario: Scenario, settings: TrainingSettings) -> int:
    return -(-scenario.steps // settings.wrapping.act_every)


def _has_only_gates(scenario: Scenario) -> bool:
    return scenario.network.fixed_departures and scenario.network.fixed_routes


def _default_wrapping(scenario: Scenario, algo: str) -> dict[str, Any]:
    return {
        "guard": not _has_only_gates(scenario),
        "compact_actions": True,
        "act_every": max(1, round(mean_lead_steps(scenario.network))),
        "compact_observations": True,
        "timing": "pair" if algo == "ppo" and len(scenario.pairs) <= _MOST_TIMINGS else "origin",
    }

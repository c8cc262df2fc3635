"""What a run of `ota pretrain` or `ota finetune` is asked to do. The defaults of the first made the shipped policy."""

from typing import Annotated, Any

from pydantic import Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, with_plain_errors

# Each seed learns from its own training cities, which are numbered from this many times the seed.
CITIES_A_SEED = 10**6
GROUP = 4

_Count = Annotated[int, Field(ge=1, le=10**5, description="a whole number from 1 to 100,000")]
_Budget = Annotated[int, Field(ge=0, description="a whole number from 0 up")]
_Share = Annotated[float, Field(gt=0, le=1, description="a number over 0, up to 1")]


@dataclass(frozen=True, config=STRICT)
class PracticeSettings:
    """Those of PPO. A bad value raises `InputError`."""

    seed: Annotated[int, Field(ge=0, lt=2**32, description="a whole number from 0 to under 2³²")] = 0
    steps: _Budget = 240_000
    """PPO's decisions over all copies."""
    groups: _Count = 8
    """The days in each of PPO's rollouts. Each is played four times."""
    learning_rate: _Share = 1.2e-4
    noise: _Share = 0.04
    gamma: _Share = 0.9
    epochs: _Count = 2
    evaluations: _Count = 10


@with_plain_errors
@dataclass(frozen=True, config=STRICT)
class FinetuningSettings(PracticeSettings):
    steps: _Budget = 150_000
    groups: _Count = 2
    learning_rate: _Share = 3e-4
    gamma: _Share = 0.97


@with_plain_errors
@dataclass(frozen=True, config=STRICT)
class PretrainingSettings(PracticeSettings):
    imitate: Annotated[bool, Field(description="true or false")] = True
    cities: _Count = 800
    """Those that the planner solves from the start. PPO plays the same ones."""
    dagger_rounds: Annotated[int, Field(ge=0, le=8, description="a whole number from 0 to 8")] = 2
    takeovers: _Count = 400
    """In each of those rounds, the new cities in which the planner takes over from the clone."""
    cloning_updates: _Count = 14_000
    width: Annotated[int, Field(ge=1, le=1024, description="a whole number from 1 to 1,024")] = 32
    rounds: Annotated[int, Field(ge=1, le=20, description="a whole number from 1 to 20")] = 3
    validation_cities: _Count = 48

    @property
    def first_city(self) -> int:
        return self.seed * CITIES_A_SEED


def pretraining_settings(**changes: Any) -> PretrainingSettings:
    """The defaults with `changes`. With no clone to spoil, PPO explores more and learns faster."""
    from_scratch = {"noise": 0.15, "learning_rate": 1e-3}
    return PretrainingSettings(**(from_scratch if changes.get("imitate") is False else {}) | changes)

"""A training run's checkpoint file: the agent, and how far the run has come."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeVar

import torch

from controllers.rl.policy import FORMAT
from ota_gym import InputError
from ota_gym.files import atomic_write

Progress = TypeVar("Progress")


class Restorable(Protocol):
    def state(self) -> dict[str, Any]: ...
    def restore(self, state: dict[str, Any]) -> None: ...


def save_checkpoint(path: Path, agent: Restorable, progress: dict[str, Any]) -> None:
    with atomic_write(path, "wb") as file:
        torch.save({"format": FORMAT, "agent": agent.state(), "progress": progress}, file)


def restore_checkpoint(path: Path, agent: Restorable, build_progress: Callable[..., Progress]) -> Progress:
    """Put the agent back as it was, and return `build_progress(**progress)`."""
    try:
        checkpoint = torch.load(path, weights_only=True)
        if checkpoint["format"] > FORMAT:
            raise InputError(f"{path} has format {checkpoint['format']}, too new for this version; upgrade ota-gym")
        agent.restore(checkpoint["agent"])
        return build_progress(**checkpoint["progress"])
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, EOFError, pickle.UnpicklingError):
        raise InputError(
            f"{path} is damaged or does not fit the run's settings; delete it to train from the start"
        ) from None

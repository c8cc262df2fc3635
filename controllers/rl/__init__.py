"""Reinforcement learning with Stable-Baselines3.

Playing a trained policy needs only NumPy. Learning, and `controllers.rl.vec_env`, need the rl extra.
"""

import importlib

from controllers.rl.policy import Policy, load_policy
from controllers.rl.settings import TrainingSettings, default_settings
from ota_gym import InputError

# `Settings` is the released name of `TrainingSettings`.
__all__ = ["Policy", "Settings", "TrainingSettings", "default_settings", "load_policy", "require_extra"]


def require_extra() -> None:
    """Say what to install if training cannot run."""
    try:
        importlib.import_module("stable_baselines3")
    except ImportError as error:
        raise InputError(
            f"training needs Stable-Baselines3 and PyTorch ({error}); "
            "install the rl extra: pip install '.[rl]' in ota-gym's folder"
        ) from None

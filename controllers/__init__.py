"""Who decides: baselines, planners and learned policies for the ota_gym environments."""

import importlib
from typing import TYPE_CHECKING, Any

from controllers.protocol import Controller

if TYPE_CHECKING:
    from controllers.baselines import Feedback, NoControl
    from controllers.mpc import MPC, P3MPC, OpenLoop
    from controllers.planning.lower_bounds import hindsight_bound, lower_bound
    from controllers.rl.any_city.policy import Pretrained

__all__ = [
    "MPC",
    "P3MPC",
    "Controller",
    "Feedback",
    "NoControl",
    "OpenLoop",
    "Pretrained",
    "hindsight_bound",
    "lower_bound",
]

# Imported on first use, so that a command that needs no solver starts quickly.
_MODULES = {
    "Feedback": "baselines",
    "NoControl": "baselines",
    "hindsight_bound": "planning.lower_bounds",
    "lower_bound": "planning.lower_bounds",
    "MPC": "mpc",
    "P3MPC": "mpc",
    "OpenLoop": "mpc",
    "Pretrained": "rl.any_city.policy",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

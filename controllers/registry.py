"""Controllers by name."""

import copy
import difflib
import inspect
import os
import pkgutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from controllers.loading import load_class, names_class
from controllers.protocol import Controller
from ota_gym import InputError, Scenario

# Imported on demand, so that a baseline loads no solver.
BUILT_IN = {
    "no-control": "controllers.baselines:NoControl",
    "feedback": "controllers.baselines:Feedback",
    "open-gates": "controllers.baselines:NoControl",
    "greedy-gates": "controllers.gate_rules:GreedyGates",
    "pi-gates": "controllers.gate_rules:PIGates",
    "p3-mpc": "controllers.mpc:P3MPC",
    "mpc": "controllers.mpc:MPC",
    "open-loop": "controllers.mpc:OpenLoop",
    "pretrained": "controllers.rl.any_city.policy:Pretrained",
    "zero-bids": "controllers.rl.any_city.policy:ZeroBids",
    "bid-rule": "controllers.rl.any_city.policy:BidRule",
}
PLANNERS = ("p3-mpc", "mpc", "open-loop")


def make_controller(name: str, scenario: Scenario, **settings: Any) -> Controller:
    """Build a built-in controller, the policy in a training run's folder, or a class of your own.

    Name a class as `path/to/file.py:Class` or `module:Class`. It gets a copy of the scenario, so that nothing that it
    does there can reach the plant or another controller.
    """
    if name not in PLANNERS:  # They check their own, and also take `progress`.
        check_settings(name, settings)
    if is_policy(name):
        from controllers.rl import load_policy

        return load_policy(Path(name), scenario)
    controller = find_class(name)(scenario if name in BUILT_IN else copy.deepcopy(scenario), **settings)
    if not isinstance(controller, Controller):
        raise InputError(f"the controller {name} cannot act; give it a method act(observation, info)")
    return controller


def is_policy(name: str) -> bool:
    """Whether `name` stands for a training run's folder. Built-in names and classes come first."""
    return name not in BUILT_IN and not names_class(name) and bool(name) and os.path.isdir(name)


def setting_names(name: str) -> list[str]:
    return [] if is_policy(name) else list(_parameters(name))


def takes_setting(name: str, key: str) -> bool:
    """Whether the controller's constructor has this keyword. One with `**settings` checks for itself."""
    if is_policy(name):
        return False
    parameters = _parameters(name)
    return key in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def check_settings(name: str, settings: Mapping[str, Any]) -> None:
    """Refuse an unknown controller or setting without building anything."""
    if is_policy(name):
        if settings:
            raise InputError(f"the trained policy {name} takes no settings; remove {', '.join(settings)}")
        return
    parameters = _parameters(name)
    for key in settings:
        if not takes_setting(name, key):
            remedy = f"it takes {', '.join(parameters)}" if parameters else "it takes none"
            raise InputError(f"the controller {name} has no setting {key!r}; {remedy}")
    for key, parameter in parameters.items():
        is_named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if is_named and parameter.default is parameter.empty and key not in settings:
            raise InputError(f"the controller {name} needs the setting {key!r}; add --set {key}=VALUE")


def _parameters(name: str) -> dict[str, inspect.Parameter]:
    """The constructor's parameters after the scenario, or a planner's settings."""
    if name in PLANNERS:
        from controllers.mpc.settings import MPCSettings

        return dict(inspect.signature(MPCSettings).parameters)
    parameters = list(inspect.signature(find_class(name)).parameters.items())
    if not parameters:
        raise InputError(f"the controller {name} takes no scenario; give it __init__(self, scenario)")
    return dict(parameters[1:])


def find_class(name: str) -> Callable[..., Any]:
    """Import the class behind a built-in name, a `module:Class` or a `path/to/file.py:Class`."""
    if name not in BUILT_IN and not names_class(name):
        close = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
        hint = f"did you mean {close[0]}? Otherwise " if close else ""
        raise InputError(
            f"there is no controller or folder {name!r}; {hint}give {', '.join(BUILT_IN)}, "
            "a training run's folder, path/to/file.py:Class or module:Class"
        )
    return pkgutil.resolve_name(BUILT_IN[name]) if name in BUILT_IN else load_class(name)

"""A module or folder of the user's own that is called `controllers`, as our package is. Python can import only one."""

import warnings
from importlib.machinery import ModuleSpec
from pathlib import Path

# The folder that holds our three packages. It is not resolved, because some installers link each file to a store.
ROOT = Path(__file__).absolute().parents[1]


class NameClashWarning(UserWarning):
    """`import controllers` gives the user's own module, so ota-gym's controllers are out of reach."""


def is_inside(place: str, package: str) -> bool:
    """Whether a folder is one of our three packages, or lies in it."""
    return Path(place).resolve().is_relative_to((ROOT / package).resolve())


def foreign_controllers(spec: ModuleSpec | None) -> str | None:
    """Where the `controllers` that `spec` describes lies, if it is not ours."""
    places = [] if spec is None else list(spec.submodule_search_locations or filter(None, [spec.origin]))
    return next((place for place in places if not is_inside(place, "controllers")), None)


def clash_message(place: str) -> str:
    return (
        f"{place} clashes with ota-gym's package `controllers` and hides it, so ota-gym's planners and baselines "
        "cannot be imported; rename yours, or work from another folder"
    )


def warn_of_clash(spec: ModuleSpec | None) -> None:
    """The environments need no controllers, so this is not an error."""
    if place := foreign_controllers(spec):
        warnings.warn(clash_message(place), NameClashWarning, stacklevel=2)

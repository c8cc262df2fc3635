"""Importing a user's class, named as `path/to/file.py:Class` or `module:Class`."""

import hashlib
import importlib
import importlib.util
import os
import re
import sys
import threading
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from ota_gym import InputError
from ota_gym.clash import ROOT, foreign_controllers

_DOTTED = r"[^\W\d][\w.]*"
_CLASS_NAME = re.compile(rf"(?:{_DOTTED}|.+\.py):{_DOTTED}")

_importing = threading.RLock()


def names_class(name: str) -> bool:
    return _CLASS_NAME.fullmatch(name) is not None


def names_file(name: str) -> bool:
    """Whether `name` has the form `path/to/file.py:Class`."""
    return names_class(name) and name.rpartition(":")[0].endswith(".py")


def load_class(name: str) -> Callable[..., Any]:
    """A fault in the name or in the user's imports raises `InputError`."""
    source, _, attributes = name.rpartition(":")
    found: Any = load_module(name)
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            remedy = _clash(source, attributes) or "check the name after the colon"
            raise InputError(f"the module {source} has no {attributes}; {remedy}")
        found = getattr(found, attribute)
    if not callable(found):
        raise InputError(f"{name} is not a class; name one that is built as Class(scenario)")
    return found


def load_module(name: str) -> ModuleType:
    """The module that holds the named class."""
    if not names_class(name):
        raise InputError(f"{name!r} does not name a class; write path/to/file.py:Class or module:Class")
    source, _, attributes = name.rpartition(":")
    # An installed command does not look in the working directory.
    look_in(Path.cwd())
    try:
        return _import_file(Path(source).expanduser()) if names_file(name) else importlib.import_module(source)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}; mend the file") from None
    except ImportError as error:
        if names_file(name) or not f"{source}.".startswith(f"{error.name}."):
            remedy = _clash(error.name or "") or "install what it imports"
        else:
            remedy = _clash(source, attributes) or "install it, or run the command in the folder that holds it"
        raise InputError(f"the module {source} cannot be imported ({error}); {remedy}") from None


def look_in(folder: Path) -> None:
    """Let modules be imported from a user's folder. It comes last, so that it cannot hide a library."""
    # Workers inherit the path, and must not find the user's `controllers` before an editable install of ours.
    for entry in (ROOT, folder) if _holds_own_controllers(str(folder)) else (folder,):
        if str(entry) not in sys.path:
            sys.path.append(str(entry))
    importlib.invalidate_caches()


def _holds_own_controllers(folder: str) -> bool:
    """Whether a module or folder in it has the name of our package."""
    return foreign_controllers(PathFinder.find_spec("controllers", [folder])) is not None


def _import_file(path: Path) -> ModuleType:
    """The module's name comes from its place, so the file and its folders may be called anything."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give the path of the Python file that holds the class")
    path = path.resolve()
    name = f"ota_user_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    with _importing:
        if name not in sys.modules:
            look_in(path.parent)
            spec: Any = importlib.util.spec_from_file_location(name, path)
            sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _clash(module: str, attributes: str = "") -> str | None:
    """The remedy, if the user meant their own `controllers` and got ours. Without `attributes`, their code did."""
    folders = [folder for folder in sys.path if _holds_own_controllers(folder)]
    if module.partition(".")[0] != "controllers" or module.endswith(".py") or not folders:
        return None
    cause = f"your own `controllers` in {folders[0]} clashes with ota-gym's package of that name"
    if not attributes:
        return f"{cause}, so rename yours, or import a file beside this one by its plain name"
    path = Path(folders[0], *module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return f"{cause}, so name the file instead, as {os.path.relpath(file)}:{attributes}"

"""The import hook that serves the table of moved names."""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from ota_gym.clash import is_inside, warn_of_clash
from ota_gym.released.table import MOVED

_MODULES = {old.partition(":")[0] for old in MOVED}
_PARENTS = {old.rpartition(".")[0] for old in MOVED if ":" not in old}
_ABSENT = object()


def install() -> None:
    """Call this before any other module of ota_gym is imported."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
    _add_old_names(sys.modules["ota_gym"])
    if "controllers" in sys.modules:
        warn_of_clash(sys.modules["controllers"].__spec__)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name == "controllers":
            others = [finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec")]
            specs = (finder.find_spec(name, path) for finder in others)
            warn_of_clash(next(filter(None, specs), None))
        if name not in _MODULES and name not in _PARENTS:
            return None
        # A package of the user's own that is also called `controllers` keeps its modules.
        if path is None or not all(is_inside(folder, name.partition(".")[0]) for folder in path):
            return None
        if name in MOVED:
            new = importlib.util.find_spec(MOVED[name])
            assert new is not None
            is_package = new.submodule_search_locations is not None
            return ModuleSpec(name, _MovedLoader(new), origin=new.origin, is_package=is_package)
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _LoaderWithOldNames(name, spec.loader.path)
        return spec


class _MovedModule(ModuleType):
    """Stands at a module's old path. Reading or setting a name reaches it in its new home."""

    _replaced: dict[str, list[Any]]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        vars(self)["_replaced"] = {}

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return getattr(self._home(), name, None) or [name for name in dir(self) if not name.startswith("_")]
        if name in ("__path__", "__cached__"):  # The import system asks, and must not take the new home's.
            raise AttributeError(name)
        return _old_name(self.__name__, lambda name: getattr(self._home(), name), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _MovedModule):
            super().__setattr__(name, value)
        else:
            home, new_name = self._place_of(name)
            self._replaced.setdefault(name, []).append(vars(home).get(new_name, _ABSENT))
            setattr(home, new_name, value)

    def __delattr__(self, name: str) -> None:
        """Takes back the last assignment, which is how pytest and `unittest.mock` undo a patch of such a name."""
        before = self._replaced[name].pop() if self._replaced.get(name) else _ABSENT
        if before is _ABSENT:
            delattr(*self._place_of(name))
        else:
            setattr(*self._place_of(name), before)

    def __dir__(self) -> list[str]:
        renamed = [old.partition(":")[2] for old in MOVED if old.startswith(f"{self.__name__}:")]
        return sorted({*dir(self._home()), *renamed})

    def _place_of(self, name: str) -> tuple[ModuleType, str]:
        module, _, new_name = MOVED.get(f"{self.__name__}:{name}", f"{MOVED[self.__name__]}:{name}").partition(":")
        return importlib.import_module(module), new_name

    def _home(self) -> ModuleType:
        return importlib.import_module(MOVED[self.__name__])


class _MovedLoader(Loader):
    def __init__(self, new: ModuleSpec) -> None:
        self._new = new

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        module.__file__ = importlib.import_module(self._new.name).__file__

    def get_code(self, name: str) -> CodeType | None:
        """For `python -m`."""
        return SourceFileLoader(self._new.name, self._new.origin or "").get_code(self._new.name)


class _LoaderWithOldNames(SourceFileLoader):
    """For a module that is still there, and has lost a name or a submodule."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    def missing(name: str) -> Any:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = partial(_old_name, module.__name__, vars(module).get("__getattr__", missing))


def _old_name(module: str, otherwise: Callable[[str], Any], name: str) -> Any:
    if new := MOVED.get(f"{module}:{name}"):
        return pkgutil.resolve_name(new)
    if f"{module}.{name}" in MOVED and name != "__main__":
        return importlib.import_module(f"{module}.{name}")
    return otherwise(name)

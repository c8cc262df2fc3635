"""Libraries that come with an extra, and those whose private names we use."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from types import ModuleType

from ota_gym.errors import InputError

# As in pyproject.toml. A private name may go in any release, so these have an upper limit.
TESTED_VERSIONS = {"numba": ">=0.61,<0.69", "uxsim": ">=1.15.1,<1.16"}


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs a package that is not installed ({error}); run: pip install 'ota-gym[{extra}]'"
        ) from None


@contextmanager
def private_names(package: str) -> Iterator[None]:
    """A block that reaches past the package's public interface."""
    try:
        yield
    except (AttributeError, ImportError) as error:
        raise InputError(
            f"{package} {metadata.version(package)} lacks a name that ota-gym uses ({error}); install a tested "
            f"version with: pip install '{package}{TESTED_VERSIONS[package]}'"
        ) from None

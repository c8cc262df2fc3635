"""Libraries that come with an extra."""

import importlib
from types import ModuleType

from ota_gym.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs a package that is not installed ({error}); run: pip install 'ota-gym[{extra}]'"
        ) from None

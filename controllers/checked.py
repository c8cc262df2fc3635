"""Settings that pydantic checks, and whose faults are told as an `InputError` with a remedy."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, ValidationError

from ota_gym import InputError

Settings = TypeVar("Settings", bound=type)

# Strict, because "no" or 0.5 for a switch is a mistake to report, not a value to convert.
STRICT = ConfigDict(strict=True, extra="forbid")
Weight = Annotated[float, Field(ge=0.01, le=100, description="a number from 0.01 to 100")]


def with_plain_errors(settings: Settings) -> Settings:
    """For a pydantic dataclass. The `description` of each field says what to give."""
    validate: Callable[..., None] = vars(settings)["__init__"]

    @functools.wraps(validate)
    def initialise(self: Any, *values: Any, **named: Any) -> None:
        try:
            validate(self, *values, **named)
        except ValidationError as error:
            raise InputError(_explain(vars(settings)["__pydantic_fields__"], error)) from None

    settings.__init__ = initialise  # type: ignore[misc]
    return settings


def _explain(fields: dict[str, Any], error: ValidationError) -> str:
    fault = error.errors()[0]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    place, names = fault["loc"][0], list(fields)
    name = names[place] if isinstance(place, int) and place < len(names) else place
    if name not in fields:
        return f"there is no setting {name!r}; the settings are {', '.join(names)}"
    return f"{name} is {fault['input']!r}; give {fields[name].description}"

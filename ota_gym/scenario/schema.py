"""The keys of scenario.toml, and plain messages for what is wrong with them."""

import datetime
import unicodedata
from collections.abc import Collection
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from ota_gym.errors import ScenarioError
from ota_gym.scenario.parts import Departures, Part, Positive, RouteChoice
from ota_gym.tables import parse_clock, suggestion

# The newest. A scenario is written in the oldest format that has all that it uses.
FORMAT = 3

Model = TypeVar("Model", bound=BaseModel)
Entry = dict[str, Any]


def as_name(value: Any) -> Any:
    """Names may be written as whole numbers. Anything else that is not text is left for validation to refuse."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return str(value) if type(value) is int else value


def _as_seconds(value: Any) -> float:
    try:
        return parse_clock(value.isoformat() if isinstance(value, datetime.time) else str(value))
    except ValueError as error:
        raise ValueError(f"{value!r} {error}") from None


Name = Annotated[str, BeforeValidator(as_name)]
Clock = Annotated[float, BeforeValidator(_as_seconds)]


class Document(Part):
    format: int = FORMAT
    name: Name = ""
    step_seconds: Positive
    horizon_minutes: Positive
    start: Clock = 0.0
    demand: Annotated[str, Field(min_length=1)] = "demand.csv"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    regions: list[Entry]
    boundaries: list[Entry] = Field(default_factory=list)
    region_defaults: Entry = Field(default_factory=dict)
    boundary_defaults: Entry = Field(default_factory=dict)
    pair_order: list[tuple[Name, Name]] = Field(default_factory=list)
    surprises: Entry = Field(default_factory=dict)
    sensors: Entry | None = None
    vehicles_at_start: list[Entry] = Field(default_factory=list)
    departures: Departures = "advised"
    routes: RouteChoice = "advised"


class BoundaryEnds(Part):
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    one_way: bool = False


class IncidentTimes(Part):
    earliest: Clock
    latest: Clock | None = None


def keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def require_known(entry: Entry, known: Collection[str], place: str) -> None:
    for key in entry:
        if key not in known:
            if key in keys_of(Document) and key not in ("surprises", "sensors"):
                remedy = "; move it above the first [table] of the file"
            else:
                hint = suggestion(key, known)
                remedy = f"{hint}; mend or remove it" if hint else f"; the keys are {', '.join(known)}"
            raise ScenarioError(f"{_prefix(place)}unknown key {key!r}{remedy}")


def validated(model: type[Model], entry: Entry, place: str) -> Model:
    """`model` from those values of `entry` that are its own."""
    own = {key: entry[key] for key in keys_of(model) if key in entry}
    for key, value in own.items():
        # Validation would take true for 1.
        if isinstance(value, bool) and key != "one_way":
            raise ScenarioError(f"{_prefix(place)}{key} is {str(value).lower()}; give a number or text")
    try:
        return model.model_validate(own)
    except ValidationError as error:
        raise ScenarioError(_prefix(place) + _explain(error)) from None


def _prefix(place: str) -> str:
    return f"{place}: " if place else ""


def _explain(error: ValidationError) -> str:
    fault = error.errors()[0]
    key = ", entry ".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    if fault["type"] == "missing":
        return f"the key {key} is missing; add it"
    if fault["type"] == "value_error":
        return f"{key} {fault['ctx']['error']}".strip()
    wanted = fault["msg"].replace("Input should", "it should").replace("String should", "it should")
    wanted = wanted.replace("a valid dictionary", "a table, like { key = value }").split(", unable")[0]
    return f"{key} is {fault['input']!r:.60}, but {wanted}"

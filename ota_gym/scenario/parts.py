"""The parts that a scenario is made of, each valid on its own."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]

# Draws are cut at this many standard deviations, which keeps observations bounded.
SPREAD_LIMIT = 3.0


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Region(Part):
    """A region with a triangular MFD (Eq. 2, 3). Densities are in veh/km; `x` and `y` are only for drawing."""

    name: Annotated[str, Field(min_length=1)]
    length_km: Positive
    trip_length_km: Positive
    free_speed_kmh: Positive
    critical_density: Positive
    jam_density: Positive
    max_admission_veh_h: Annotated[float, Field(ge=0)]
    x: float | None = None
    y: float | None = None

    @model_validator(mode="after")
    def _critical_is_under_jam(self) -> Self:
        if self.critical_density >= self.jam_density:
            raise ValueError(
                f"critical_density {self.critical_density:g} is not under jam_density {self.jam_density:g}; "
                "lower the first or raise the second"
            )
        return self

    @property
    def crossing_seconds(self) -> float:
        """Mean time in the region at free flow, which is also the longest step that it allows."""
        return 3600 * self.trip_length_km / self.free_speed_kmh


class Boundary(Part):
    """One direction of a boundary (Eq. 9). Capacity starts to fall when `target` is `alpha` of the way to jam."""

    source: str
    target: str
    capacity_veh_h: Positive
    alpha: Annotated[float, Field(ge=0, lt=1)]


class Incident(Part):
    """A cut in capacity that starts at a random step between two times, in minutes after the scenario's start.

    It strikes `region`, or the directed `boundary`, or with neither a region drawn at random.
    """

    earliest_minute: Annotated[float, Field(ge=0)]
    latest_minute: Annotated[float, Field(ge=0)]
    duration_minutes: Positive
    capacity_share: Annotated[float, Field(gt=0, le=1)]
    probability: Share = 1.0
    region: str | None = None
    boundary: tuple[str, str] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.latest_minute < self.earliest_minute:
            raise ValueError("latest_minute is before earliest_minute; swap them")
        if self.region is not None and self.boundary is not None:
            raise ValueError("an incident strikes a region or a boundary, not both; write two incidents")
        return self


class Surprises(Part):
    """How a day may differ from what was announced. The defaults switch everything off.

    `demand_error` and `capacity_variation` are relative standard deviations, by pair and by region.
    `compliance` is each driver's chance of following advice.
    """

    demand_error: Annotated[float, Field(ge=0, le=0.33)] = 0.0
    compliance: Share = 1.0
    capacity_variation: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    incidents: tuple[Incident, ...] = ()

    @property
    def any(self) -> bool:
        """Whether a day can differ from the announced one at all."""
        return self != _NO_SURPRISES


_NO_SURPRISES = Surprises()

"""The parts that a scenario is made of, each valid on its own."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from ota_gym.scenario.curves import Points, checked_points, is_finite_number, landmarks

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Departures = Literal["advised", "on_time", "given"]
RouteChoice = Literal["advised", "fastest"]

# Draws are cut at this many standard deviations, which keeps observations bounded.
SPREAD_LIMIT = 3.0
# What `mfd_points` takes the place of.
TRIANGLE_KEYS = ("free_speed_kmh", "critical_density", "jam_density")


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    _newer_keys: ClassVar[dict[str, int]] = {}

    def newer_keys(self) -> dict[str, int]:
        """The keys in use that scenario format 1 does not have, each with the first format that does."""
        fields = type(self).model_fields
        return {key: since for key, since in self._newer_keys.items() if getattr(self, key) != fields[key].default}

    def format_2_keys(self) -> list[str]:
        return [key for key, since in self.newer_keys().items() if since == 2]

    def _unwritten_keys(self) -> set[str]:
        """A part that uses nothing new is dumped as it always was, since sweeps know their jobs by that."""
        return self._newer_keys.keys() - self.newer_keys()

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unwritten = self._unwritten_keys()
        return {key: value for key, value in dump(self).items() if key not in unwritten}


class Region(Part):
    """A region and its MFD. Densities are in veh/km; `x` and `y` are only for drawing.

    The MFD is a triangle (Eq. 2, 3), or else the curve through `mfd_points`, each a density and a flow in veh/h.
    A curve sets `free_speed_kmh`, `critical_density` and `jam_density` itself, so leave those out.
    """

    _newer_keys: ClassVar = {"mfd_points": 2}

    name: Annotated[str, Field(min_length=1)]
    length_km: Positive
    trip_length_km: Positive
    free_speed_kmh: Positive
    critical_density: Positive
    jam_density: Positive
    max_admission_veh_h: Annotated[float, Field(ge=0)]
    x: float | None = None
    y: float | None = None
    mfd_points: Points | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_curve(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("mfd_points") is None:
            return values
        for key in TRIANGLE_KEYS:
            if key in values:
                raise ValueError(f"mfd_points and {key} are both given, but a curve has its own; keep one of them")
        points = checked_points(values["mfd_points"])
        return values | landmarks(points) | {"mfd_points": points}

    def _unwritten_keys(self) -> set[str]:
        return set(TRIANGLE_KEYS) if self.mfd_points else super()._unwritten_keys()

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
        """Mean time in the region at free flow."""
        return 3600 * self.trip_length_km / self.free_speed_kmh

    @property
    def longest_step_seconds(self) -> float:
        """The crossing time at top speed, which is free speed unless the curve bends upward."""
        speeds = [self.free_speed_kmh, *(flow / density for density, flow in self.mfd_points or ())]
        return 3600 * self.trip_length_km / max(speeds)


def with_region_values(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A region's `values` after `changes`, whose kind of MFD takes the place of the other kind."""
    replaced: tuple[str, ...] = ()
    if "mfd_points" in changes:
        replaced = TRIANGLE_KEYS
    elif all(key in changes for key in TRIANGLE_KEYS):
        replaced = ("mfd_points",)
    return {key: value for key, value in values.items() if key not in replaced} | changes


class Boundary(Part):
    """One direction of a boundary (Eq. 9). Capacity starts to fall when `target` is `alpha` of the way to jam.

    A `gate` lets through a share of the vehicles that want to cross. It is the least and the most of that share.
    """

    _newer_keys: ClassVar = {"gate": 3}

    source: str
    target: str
    capacity_veh_h: Positive
    alpha: Annotated[float, Field(ge=0, lt=1)]
    gate: tuple[float, float] | None = None

    @field_validator("gate", mode="before")
    @classmethod
    def _is_range(cls, gate: Any) -> Any:
        is_pair = isinstance(gate, list | tuple) and len(gate) == 2 and all(map(is_finite_number, gate))
        if gate is not None and not (is_pair and 0 <= gate[0] < gate[1] <= 1):
            raise ValueError(f"is {gate!r:.60}; give the least share and a higher most, from 0 to 1, as in [0.1, 0.9]")
        return gate


class OnRoad(Part):
    """Vehicles of one pair that are on their way when the horizon starts, in `region` or else in their origin."""

    origin: str
    destination: str
    vehicles: Positive
    region: str | None = None


class Incident(Part):
    """A cut in capacity that starts at a random step between two times, in minutes after the scenario's start.

    It strikes `region`, or the directed `boundary`, or with neither a region drawn at random.
    With `longest_minutes`, its length is drawn evenly from `duration_minutes` up to that.
    """

    _newer_keys: ClassVar = {"longest_minutes": 2}

    earliest_minute: Annotated[float, Field(ge=0)]
    latest_minute: Annotated[float, Field(ge=0)]
    duration_minutes: Positive
    capacity_share: Annotated[float, Field(gt=0, le=1)]
    probability: Share = 1.0
    region: str | None = None
    boundary: tuple[str, str] | None = None
    longest_minutes: Positive | None = None

    @property
    def lengths_minutes(self) -> tuple[float, float]:
        """The shortest and the longest that it lasts."""
        return self.duration_minutes, self.longest_minutes or self.duration_minutes

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.latest_minute < self.earliest_minute:
            raise ValueError("latest_minute is before earliest_minute; swap them")
        if self.region is not None and self.boundary is not None:
            raise ValueError("an incident strikes a region or a boundary, not both; write two incidents")
        if self.longest_minutes is not None and self.longest_minutes < self.duration_minutes:
            raise ValueError("longest_minutes is under duration_minutes, which is the shortest length; swap them")
        return self


class Surprises(Part):
    """How a day may differ from what was announced. The defaults switch everything off.

    `demand_error` and `capacity_variation` are relative standard deviations, by pair and by region.
    `compliance` is each driver's chance of following advice.

    `demand_drift` and `outflow_scatter` are standard deviations too, but of factors that wander through the day.
    Their correlation falls by a factor e in `drift_minutes` and `scatter_minutes`.
    """

    _newer_keys: ClassVar = dict.fromkeys(("demand_drift", "drift_minutes", "outflow_scatter", "scatter_minutes"), 2)

    demand_error: Annotated[float, Field(ge=0, le=0.33)] = 0.0
    compliance: Share = 1.0
    capacity_variation: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    incidents: tuple[Incident, ...] = ()
    demand_drift: Annotated[float, Field(ge=0, le=0.33)] = 0.0
    drift_minutes: Positive = 30.0
    outflow_scatter: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    scatter_minutes: Positive = 2.0

    @property
    def any(self) -> bool:
        """Whether a day can differ from the announced one at all."""
        spreads = self.demand_error + self.capacity_variation + self.demand_drift + self.outflow_scatter
        return bool(spreads or self.incidents) or self.compliance < 1


class Sensors(Part):
    """Detectors that read each region's count of vehicles and its speed, in place of the true state.

    `noise` is the relative standard deviation of each reading, and `bias` that of each detector's error for the whole
    day. Speeds have the same unless `speed_noise` or `speed_bias` is given. Readings come `delay_steps` late,
    and each is lost with the chance `missing`.
    """

    noise: Share = 0.0
    bias: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    speed_noise: Share | None = None
    speed_bias: Annotated[float | None, Field(ge=0, le=0.3)] = None
    delay_steps: Annotated[int, Field(ge=0)] = 0
    missing: Share = 0.0

    @property
    def noises(self) -> tuple[float, float]:
        """Of counts, and of speeds."""
        return self.noise, self.noise if self.speed_noise is None else self.speed_noise

    @property
    def biases(self) -> tuple[float, float]:
        """Of counts, and of speeds."""
        return self.bias, self.bias if self.speed_bias is None else self.speed_bias

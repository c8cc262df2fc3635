"""The settings of the receding-horizon controllers."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, with_plain_errors
from controllers.estimation import Estimator, Forecast
from controllers.estimation.forecasts import FORECASTS
from controllers.estimation.loop import EstimatorSource, default_estimator, estimator_with
from controllers.mpc.trade_off import TradeOff
from controllers.planning.convergence import Gap, SolverName, SolverOptions, TimeLimit
from ota_gym import Scenario
from ota_gym.filters.traffic import CAUTION


def _known_trade_off(choice: Any) -> Any:
    TradeOff.parse(choice)
    return choice


def _known_forecast(forecast: Any) -> Any:
    if not callable(forecast) and forecast not in FORECASTS:
        raise ValueError(f"forecast is {forecast!r}; give one of {', '.join(FORECASTS)}")
    return forecast


_Switch = Annotated[bool, Field(description="true or false")]
_Steps = Annotated[int | None, Field(ge=1, description="a whole number from 1 up")]
_ForecastSource = Annotated[
    str | Callable[[Scenario], Forecast], AfterValidator(_known_forecast), Field(description="a name or a class")
]


@with_plain_errors
@dataclass(frozen=True, config=STRICT)
class MPCSettings:
    """What `MPC`, `P3MPC` and `OpenLoop` take as keyword arguments. A bad value raises `InputError`."""

    gap: Gap = SolverOptions.gap
    """Stop when the plan is proved to be within this share of the best possible."""
    time_limit: TimeLimit = None
    """Seconds for each plan. A search that is cut short still gives a safe plan."""
    solver: SolverName = SolverOptions.solver
    """`"structured"` or `"highs"`."""
    trade_off: Annotated[Any, AfterValidator(_known_trade_off)] = "equal"
    """`"equal"`, `"nash"`, `"beta=0.3"`, `"max_ota=..."`, `"max_ttt=..."`, or the weights of OTA and TTT."""
    update_payoff: _Switch = False
    """Find the two ends of the Pareto front again for each plan, as the paper does."""
    window_steps: _Steps = None
    """The steps between plans, which the paper calls M. `MPC` lets more pass while the day keeps to the plan."""
    look_ahead_steps: _Steps = None
    """How far each plan looks. By default, to the end of the horizon."""
    forecast: _ForecastSource = "learning"
    """How the day is learned: `"learning"`, `"announced"`, or a `Forecast` class of your own."""
    margin: Annotated[float, Field(ge=0, lt=1, description="a share from 0 to under 1")] = 0.0
    """A share of every critical accumulation that plans leave free, beyond the forecast's own margin."""
    guard: _Switch = True
    """Hold back admissions that would overload a region or a boundary."""
    even_split: _Switch = False
    """Split evenly where no flow was planned (Eq. 37), and not by the fastest route."""
    replan: _Switch = True
    """False follows one plan, made for the announced day, from any state."""
    estimator: Annotated[EstimatorSource | None, Field(description="a class, or path/to/file.py:Class")] = None
    """An `Estimator` class of your own, or its name. By default it is a Kalman filter where readings leave doubt."""
    caution: Annotated[float, Field(ge=0, le=10, description="a number of standard deviations from 0 to 10")] = CAUTION
    """The standard deviations of the estimator's uncertainty that plans and the guard leave free in every region."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.look_ahead_steps and (self.window_steps or 1) > self.look_ahead_steps:
            raise ValueError(f"look_ahead_steps is under window_steps; give a whole number from {self.window_steps} up")
        if self.look_ahead_steps and not self.replan:
            raise ValueError("look_ahead_steps needs replan, or the plan would run out; leave one of them out")
        if self.estimator is not None and self.forecast != "learning":
            raise ValueError("an estimator makes its own forecast; leave forecast or estimator out")
        return self

    @classmethod
    def named(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**settings)

    def window_for(self, *, costly: bool) -> int:
        """By default 2 steps, or 40 where each window costs a solve or a front; at most a third of the look-ahead."""
        usual = 40 if costly or self.look_ahead_steps or self.update_payoff else 2
        return self.window_steps or max(min(usual, (self.look_ahead_steps or 3 * usual) // 3), 1)

    def new_forecast(self, scenario: Scenario) -> Forecast:
        return (FORECASTS[self.forecast] if isinstance(self.forecast, str) else self.forecast)(scenario)

    def estimator_source(self) -> EstimatorSource:
        return self.estimator or self._new_estimator

    def _new_estimator(self, scenario: Scenario) -> Estimator:
        return (
            default_estimator(scenario) if self.forecast == "learning" else estimator_with(scenario, self.new_forecast)
        )

    def as_dict(self) -> dict[str, Any]:
        """JSON-ready: a class of the user's own goes by its name."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            key: getattr(value, "__name__", "custom") if callable(value) else value for key, value in values.items()
        }

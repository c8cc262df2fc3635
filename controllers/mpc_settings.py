"""The settings of the receding-horizon controllers."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from controllers.forecast import FORECASTS, Forecast
from controllers.planning.convergence import Effort
from ota_gym import InputError, Scenario


@dataclasses.dataclass(frozen=True)
class Settings:
    """What `MPC` and `P3MPC` take as keyword arguments.

    gap               Stop when the plan is proved to be within this share of the best possible.
    time_limit        Seconds for each plan. A search that is cut short still gives a safe plan.
    solver            "structured" or "highs".
    trade_off         "equal", "nash", "beta=0.3", "max_ota=...", "max_ttt=...", or the OTA and TTT weights.
    update_payoff     Find the anchors again from the plant's state in each window, as the paper does.
    window_steps      The paper's M: the steps between plans. MPC lets more pass while the day keeps to the plan.
                      See `window_for` for the default.
    look_ahead_steps  How far each plan looks. By default, to the end of the horizon.
    forecast          "learning", "announced", or a `Forecast` class of your own.
    margin            A share of every critical accumulation that plans leave free, beyond the forecast's own margin.
    guard             Hold back admissions that would overload a region or a boundary.
    even_split        Split evenly where no flow was planned (Eq. 37), and not by the fastest route.
    replan            False follows one plan, made for the announced day, from any state.
    """

    gap: float = Effort.gap
    time_limit: float | None = None
    solver: str = Effort.solver
    trade_off: str | Sequence[float] | float = "equal"
    update_payoff: bool = False
    window_steps: int | None = None
    look_ahead_steps: int | None = None
    forecast: str | Callable[[Scenario], Forecast] = "learning"
    margin: float = 0.0
    guard: bool = True
    even_split: bool = False
    replan: bool = True

    def __post_init__(self) -> None:
        for name in ("window_steps", "look_ahead_steps"):
            steps = getattr(self, name)
            if steps is not None and (not isinstance(steps, int) or steps < 1):
                raise InputError(f"{name} is {steps!r}; give a whole number from 1 up")
        if self.look_ahead_steps and (self.window_steps or 1) > self.look_ahead_steps:
            raise InputError(f"look_ahead_steps is under window_steps; give a whole number from {self.window_steps} up")
        if self.look_ahead_steps and not self.replan:
            raise InputError("look_ahead_steps needs replan, or the plan would run out; leave one of them out")
        if not (isinstance(self.margin, int | float) and 0 <= self.margin < 1):
            raise InputError(f"margin is {self.margin!r}; give a share from 0 to under 1")
        if not callable(self.forecast) and self.forecast not in FORECASTS:
            raise InputError(f"forecast is {self.forecast!r}; give one of {', '.join(FORECASTS)}")
        for name in ("update_payoff", "guard", "even_split", "replan"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}; give true or false")

    @classmethod
    def named(cls, settings: Mapping[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in sorted(settings.keys() - known):
            raise InputError(f"there is no setting {name!r}; the settings are {', '.join(known)}")
        return cls(**settings)

    def window_for(self, *, costly: bool) -> int:
        """By default 2 steps, or 40 where each window costs a solve or a front; at most a third of the look-ahead."""
        usual = 40 if costly or self.look_ahead_steps or self.update_payoff else 2
        return self.window_steps or max(min(usual, (self.look_ahead_steps or 3 * usual) // 3), 1)

    def new_forecast(self, scenario: Scenario) -> Forecast:
        return (FORECASTS[self.forecast] if isinstance(self.forecast, str) else self.forecast)(scenario)

    def as_dict(self) -> dict[str, Any]:
        """JSON-ready: a forecast of the user's own goes by its name."""
        forecast = self.forecast if isinstance(self.forecast, str) else getattr(self.forecast, "__name__", "custom")
        return vars(self) | {"forecast": forecast}

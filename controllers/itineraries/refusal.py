"""What to say when the travellers' terms cannot all be met."""

import math
from collections.abc import Callable

import numpy as np

from controllers.itineraries.pool import Choices
from controllers.itineraries.prices import bottlenecks_of
from controllers.itineraries.recount import recount
from controllers.itineraries.settings import PlanSettings
from controllers.itineraries.solver import Solver, at_free_flow
from controllers.itineraries.stopping import ProvedInfeasible, TimeLimit
from ota_gym import InputError
from ota_gym.arrays import Bools
from ota_gym.scenario.clock import format_clock
from ota_gym.streets.itineraries import MOST_SHIFT_SECONDS

# Plans with the hard limits widened by so many minutes, in a hurry or not. Returns the solver if it found a plan.
Attempt = Callable[[float, bool], Solver | None]
_HARD_LIMITS = ("earliest_departure", "latest_arrival")
_MOST_HOURS = MOST_SHIFT_SECONDS / 3600


class UnmetTermsError(InputError):
    """No plan was found that meets every traveller's terms.

    Attributes:
        is_proved: Whether it is proved that there is none. Otherwise the time ran out, or the search stalled.
        bottleneck: The name of the limit that is most at fault, if any is.
        relaxation_minutes: The least by which every hard limit had to be widened for a plan to be found, if any did.
    """

    is_proved: bool
    bottleneck: str | None
    relaxation_minutes: int | None


def refusal(
    solver: Solver, reason: str, settings: PlanSettings, attempt: Attempt, time_limit: TimeLimit
) -> UnmetTermsError:
    problem = solver.problem
    is_waiting = solver.best.choices.route < 0
    is_hasty = problem.terms.first > problem.terms.last
    is_named = is_hasty if is_hasty.any() else is_waiting
    given = np.argsort(problem.rows)
    who = problem.travellers.name_rows(given[is_named[given]], problem.supply.streets.places)
    bottleneck, fault = (None, "") if is_hasty.any() else _bottleneck(solver, is_waiting)
    columns = [name for name in _HARD_LIMITS if problem.travellers.states(f"{name}_seconds")]
    limits = [f"their {column}" for column in columns]
    if settings.max_shift_minutes is not None:
        limits.insert(0, f"{settings.max_shift_minutes:g} minutes of their times")
    within = f"within {' and '.join(limits)}" if limits else f"within {_MOST_HOURS:g} hours of their times"
    if is_hasty.any():
        finding = f"it is proved that even on empty streets no trip fits {within}"
    else:
        status = {
            ProvedInfeasible.reason: "It is proved that no plan keeps to the capacities with detours of under an hour",
            TimeLimit.reason: "The time ran out, so it is not proved that there is no plan; raise time_limit",
        }.get(reason, "The search stalled, so it is not proved that there is no plan")
        vehicles = problem.terms.vehicles[is_waiting].sum()
        finding = f"no room was found for {vehicles:,.6g} vehicles {within}. {status}. {fault}"
    minutes, remedy = _least_relaxation(attempt, settings, columns, time_limit) if limits else (None, "")
    remedy = remedy or "No other times would do; check the capacities and closures on their way, or lower the demand"
    error = UnmetTermsError(f"{who}: {finding}. {remedy}")
    error.is_proved = reason == ProvedInfeasible.reason
    error.bottleneck = bottleneck
    error.relaxation_minutes = minutes
    return error


def _bottleneck(solver: Solver, is_waiting: Bools) -> tuple[str, str]:
    """A limit with no capacity on the way of those who wait; or the dearest; or the most overloaded at free flow."""
    problem, supply = solver.problem, solver.problem.supply
    pool, (route, slot), _ = at_free_flow(problem)
    excess = recount(problem, pool, Choices(np.where(is_waiting, route, -1), slot)).excess
    dear = bottlenecks_of(supply.limits, solver.mean_prices)
    if np.isposinf(excess).any() or not len(dear.names):
        if not np.isposinf(excess).any():
            excess = recount(problem, pool, Choices(route, slot)).excess
        limit = int((excess / supply.limits.capacity).argmax())
        name, link = supply.limits.names[limit], supply.limits.first_link(limit)
        state = "is closed or filled by other traffic" if np.isposinf(excess[limit]) else "is the most overloaded"
    else:
        name, link = dear.names[0], dear.link[0]
        state = f"is full from {format_clock(dear.from_seconds[0])} to {format_clock(dear.to_seconds[0])}"
    street = "".join(f" ({street!r})" for street in supply.streets.streets_along([supply.streets.road_of_link[link]]))
    return str(name), f"The bottleneck is {str(name)!r}{street}, which {state}"


def _least_relaxation(
    attempt: Attempt, settings: PlanSettings, columns: list[str], time_limit: TimeLimit
) -> tuple[int | None, str]:
    """By bisection on whole minutes, from what a plan without the limits would need."""
    free = attempt(math.inf, True)
    if free is None:
        return None, ""
    too_little, enough = 0, max(math.ceil(_minutes_needed(free, settings) - 1e-6), 1)
    while enough - too_little > 1 and time_limit.seconds_left > 0:
        # A hurried plan needs far more than the least, so the first tries lie low.
        minutes = too_little + max((enough - too_little) // (2 if too_little else 4), 1)
        if attempt(minutes, False) is not None:
            enough = minutes
        elif time_limit.seconds_left > 0:
            too_little = minutes
    steps = [f"widen their {column} by {enough} minutes" for column in columns]
    if settings.max_shift_minutes is not None:
        steps.insert(0, f"raise max_shift_minutes to {settings.max_shift_minutes + enough:g}")
    opening = (
        "The least relaxation that was found to do" if enough - too_little <= 1 else "Less may do, but one relaxation"
    )
    return enough, f"{opening} is to {' and '.join(steps)}"


def _minutes_needed(solver: Solver, settings: PlanSettings) -> float:
    """By how much a plan passes the limits as they were given."""
    travellers, planned = solver.problem.travellers, solver.best.itineraries
    assert planned is not None
    beyond = (
        np.abs(planned.arrive_seconds - travellers.arrival_seconds) - settings.max_shift_seconds,
        travellers.earliest_departure_seconds - planned.leave_seconds,
        planned.arrive_seconds - travellers.latest_arrival_seconds,
    )
    return float(np.max(beyond)) / 60

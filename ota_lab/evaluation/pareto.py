"""A city's Pareto fronts and its Nash bargain (the paper's sections III and IV)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import FreeFlowSearch
from controllers.mpc.tracking import PlanFollower
from controllers.mpc.trade_off import city_front, mixed_flows
from controllers.planning.convergence import SolverOptions
from controllers.planning.footprint import check_fits
from controllers.planning.nbi import FRONT_TOLERANCE, Mix, Payoff, Point, nash_choice, non_dominated
from controllers.planning.solution import Plan
from ota_gym import InputError, Scenario, Surprises
from ota_lab.evaluation.episodes import Episode, play_episode
from ota_lab.evaluation.parallel import parallel_map

# Is told the stage, how much of it is done, and its size.
Watcher = Callable[[str, float, float], None]


class FrontPoint(NamedTuple):
    """β is the share of the OTA anchor: 1 is the most punctual point, and 0 the quickest."""

    beta: float
    ota: float
    ttt: float
    episode: Episode | None = None

    def as_dict(self) -> dict[str, float]:
        unserved = {"unserved": self.episode.scores.unserved} if self.episode else {}
        return {"beta": self.beta, "ota": self.ota, "ttt": self.ttt, **unserved}


@dataclass(frozen=True)
class RealisedFront:
    """`points` run from the OTA anchor to the TTT anchor, as the environment scored them."""

    points: list[FrontPoint]
    nash: FrontPoint
    nash_plan: Plan

    @property
    def collapsed(self) -> bool:
        return len(self.points) == 1

    def as_dict(self) -> dict[str, Any]:
        return {
            "points": [point.as_dict() for point in self.points],
            "nash": self.nash.as_dict(),
            "anchors": {"ota": self.points[0].as_dict(), "ttt": self.points[-1].as_dict()},
            "collapsed": self.collapsed,
        }


def announced(scenario: Scenario) -> Scenario:
    """A front belongs to one day, so surprises and sensors are left out."""
    return scenario.replace(surprises=Surprises(), sensors=None) if scenario.days_differ else scenario


def realised_front(
    scenario: Scenario,
    points: int = 11,
    effort: SolverOptions = SolverOptions(),  # noqa: B008
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    watch: Watcher = lambda *_: None,
) -> RealisedFront:
    """Solve the NBI subproblems for evenly spaced β, and play each through the environment.

    The Nash point is sought between the grid's points too, and takes the place of the nearest inner one.
    """
    scenario = announced(scenario)
    situation, betas = BelievedCity.at_start(scenario), _even_betas(points)
    check_fits(scenario)
    watch("anchors", 0, 1)
    front = city_front(situation, effort, effort.deadline())
    if front.payoff.collapsed:
        mixes = {0.5: front.nash()}
    else:
        for done, beta in enumerate(betas):
            watch("subproblems", done, len(betas))
            front.at_beta(beta)
        bargain = front.nash()
        # Later subproblems may have found better corners for earlier ones, so ask again. That solves little.
        mixes = {beta: front.at_beta(beta) for beta in betas}
        bargain_beta = front.payoff.beta(bargain)
        if inner := betas[1:-1]:
            del mixes[min(inner, key=lambda beta: abs(beta - bargain_beta))]
        mixes[bargain_beta] = bargain

    plans = {beta: _plan(situation, mix) for beta, mix in mixes.items()}
    episodes = parallel_map(
        partial(_play, scenario),
        list(plans.values()),
        jobs=jobs,
        scheduler=scheduler,
        on_finished=lambda index, _: watch("episodes", index + 1, len(plans)),
    )
    played = [FrontPoint(beta, e.scores.ota, e.scores.ttt, e) for beta, e in zip(plans, episodes, strict=True)]
    kept = _distinct(played, front.payoff)
    nash = nash_choice(kept, Payoff(*(Point(end.ota, end.ttt) for end in (kept[0], kept[-1]))))
    return RealisedFront(kept, nash, plans[nash.beta])


def relaxed_front(
    scenario: Scenario,
    points: int = 11,
    effort: SolverOptions = SolverOptions(),  # noqa: B008
    *,
    watch: Watcher = lambda *_: None,
) -> list[FrontPoint]:
    """The front of P3, which the paper plots. P3 may hold vehicles still, so no controller gets under it."""
    scenario, betas = announced(scenario), _even_betas(points)
    check_fits(scenario, "relaxed plan")
    watch("relaxed front", 0, len(betas))
    front = city_front(BelievedCity.at_start(scenario), effort, effort.deadline(), relaxed=True)
    for done, beta in enumerate(betas):
        watch("relaxed front", done, len(betas))
        front.at_beta(beta)
    mixes = {beta: front.at_beta(beta) for beta in ([0.5] if front.payoff.collapsed else betas)}
    return _distinct([FrontPoint(beta, mix.ota, mix.ttt) for beta, mix in mixes.items()], front.payoff)


def _even_betas(points: int) -> list[float]:
    if points < 2:
        raise InputError(f"a front of {points} points has no two ends; ask for at least 2")
    return [round(float(beta), 12) for beta in np.linspace(1, 0, points)]


def _distinct(points: list[FrontPoint], payoff: Payoff) -> list[FrontPoint]:
    return non_dominated(points, Point(*(FRONT_TOLERANCE / 10 * span for span in payoff.ranges)))


def _plan(situation: BelievedCity, mix: Mix[FreeFlowSearch]) -> Plan:
    return Plan.from_flows(situation.problem, mixed_flows(mix))


def _play(scenario: Scenario, plan: Plan) -> Episode:
    return play_episode(scenario, PlanFollower(scenario, plan), keep_applied=False)

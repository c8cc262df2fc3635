"""The Pareto front of the vector reward, as the reference for multi-objective learning."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import FreeFlowSearch
from controllers.mpc.refining import search_kind
from controllers.planning.convergence import SolverOptions
from controllers.planning.footprint import check_fits
from controllers.planning.nbi import Point, non_dominated
from controllers.planning.problem import Objective, Problem
from ota_gym import InputError, Scenario, load_scenario
from ota_gym.arrays import Floats
from ota_lab.evaluation.pareto import Watcher, announced

# Next to nothing, but enough to break ties.
_LEAST_TTT_WEIGHT = 0.01
_SLICES = 100_000


class TrueFront(NamedTuple):
    """The best returns of `vector_reward`, and the proof of how much better any could be."""

    returns: Floats
    """[point, 2] −OTA and −TTT of plans that were rolled out, from the most punctual to the one that sends nobody."""
    ttt_weights: Floats
    """[solve]"""
    bounds: Floats
    """[solve] no policy's OTA plus that weight times its TTT is lower."""

    def most_hypervolume(self, reference: ArrayLike) -> float:
        """What no set of policies can exceed, above this reference return."""
        most_ota, most_ttt = -np.asarray(reference, dtype=np.float64)
        ends = np.linspace(0, most_ota, _SLICES + 1)[1:, None]  # Where each slice is highest.
        least_ttt = np.max((self.bounds - ends) / self.ttt_weights, axis=1, initial=0)
        return float(max(most_ota, 0) * np.maximum(most_ttt - least_ttt, 0).mean())


def hypervolume(returns: ArrayLike, reference: ArrayLike) -> float:
    """The area that these [point, 2] returns dominate, above the `reference` return."""
    gains = np.maximum(np.reshape(returns, (-1, 2)) - np.asarray(reference, dtype=np.float64), 0)
    first, second = gains[np.argsort(-gains[:, 0])].T
    return float(first @ np.diff(np.maximum.accumulate(second), prepend=0))


class _AsScored(Objective):
    def serving_everybody(self, problem: Problem) -> Objective:
        """The reward has no charge on the unserved, and a learner will find that out."""
        return self


def true_front(
    scenario: Scenario | str | os.PathLike[str],
    solves: int = 80,
    effort: SolverOptions = SolverOptions(),  # noqa: B008
    *,
    watch: Watcher = lambda *_: None,
) -> TrueFront:
    """The front of the announced day, undiscounted. Each solve looks into the widest gap that is left.

    Unlike the front of `ota pareto`, it goes on to the plans that save travel time by keeping drivers at home.
    Its plans leave any gates open, while its bounds hold for every policy.
    """
    scenario = announced(load_scenario(scenario))
    if scenario.network.fixed_departures:
        raise InputError(f"{scenario.name} has fixed departures, which leaves little to trade; let them be advised")
    check_fits(scenario)
    city, kind = BelievedCity.at_start(scenario), search_kind(scenario)
    searches: dict[float, FreeFlowSearch] = {}
    costs, bounds = [], []

    def solve(ttt_weight: float) -> None:
        watch("front", len(searches), solves)
        nearest = sorted(searches, key=lambda weight: abs(np.log(weight / ttt_weight)))[:1]
        deadline, warm = effort.deadline(), [searches[weight] for weight in nearest]
        search = searches[ttt_weight] = kind(city, _AsScored(1.0, ttt_weight), effort, None, warm, deadline)
        search.solve(deadline)
        costs.append(Point(search.best.rehearsal.scores.ota, search.best.rehearsal.scores.ttt))
        bounds.append(search.search.bound_on(search.objective, repairs=6))

    # At the last of these, no lateness is worth a step on the road.
    for first in (_LEAST_TTT_WEIGHT, 1.0, scenario.steps + 1.0):
        solve(first)
    while len(searches) < solves and (weight := _widest_gap(costs, list(searches))):
        solve(weight)
    return TrueFront(-np.array(non_dominated(costs)), np.array(list(searches)), np.array(bounds))


def _widest_gap(costs: Sequence[Point], tried: list[float]) -> float | None:
    """The weight at which two neighbours cost the same, of those not yet tried that are furthest apart.

    That is the rectangle between them over their COC, so that the front is finest where good policies lie.
    """
    spans = [(right.ota - left.ota, left.ttt - right.ttt, sum(right)) for left, right in pairwise(non_dominated(costs))]
    open_spans = [(ota * ttt / coc, ota / ttt) for ota, ttt, coc in spans if ota / ttt not in tried]
    return max(open_spans)[1] if open_spans else None

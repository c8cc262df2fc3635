"""Choosing between punctuality and travel time, in a city."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import FreeFlowSearch
from controllers.mpc.refining import search_kind
from controllers.planning.convergence import SolverOptions
from controllers.planning.footprint import is_small
from controllers.planning.nbi import Corner, Front, Mix, Payoff
from controllers.planning.problem import Objective
from controllers.planning.solution import Flows, mix_flows
from ota_gym import InputError
from ota_gym.model.state import OTA, TTT

_FORMS = "equal, nash, beta=0.3, max_ota=1000, max_ttt=52000, or the two weights as 1,4"


@dataclass(frozen=True)
class TradeOff:
    """Fixed `weights`, or else a place on the front: `rule` is beta, max_ota, max_ttt or nash."""

    weights: Objective | None = None
    rule: str = ""
    value: float = 0.0

    @staticmethod
    def parse(choice: str | Sequence[float] | float) -> TradeOff:
        """From one of the written forms, from a pair of weights, or from a number, which is β."""
        if isinstance(choice, int | float):
            choice = f"beta={choice}"
        text = ",".join(map(str, choice)) if isinstance(choice, list | tuple) else str(choice).strip().lower()
        if text in ("equal", "nash"):
            return TradeOff(Objective()) if text == "equal" else TradeOff(rule="nash")
        rule, _, number = (part.strip() for part in text.rpartition("="))
        try:
            values = [float(part) for part in number.split(",")]
        except ValueError:
            values = []
        if not rule and len(values) == 2:
            return TradeOff(Objective(*values))
        if rule not in ("beta", "max_ota", "max_ttt") or len(values) != 1:
            raise InputError(f"trade_off is {choice!r}; give {_FORMS}")
        if not 0 <= values[0] <= (1 if rule == "beta" else math.inf):
            raise InputError(f"{rule} is {values[0]:g}; give a number from 0 {'to 1' if rule == 'beta' else 'up'}")
        return TradeOff(rule=rule, value=values[0])

    def locate(self, front: Front[FreeFlowSearch], payoff: Payoff) -> Mix[FreeFlowSearch]:
        if self.rule == "nash":
            return front.nash(payoff)
        if self.rule == "beta":
            return front.at_beta(self.value, payoff)
        return front.within(ota=self.value) if self.rule == "max_ota" else front.within(ttt=self.value)


def front_by(
    kind: type[FreeFlowSearch],
    situation: BelievedCity,
    effort: SolverOptions,
    deadline: float,
    look_ahead_steps: int | None = None,
    warm: Sequence[FreeFlowSearch] = (),
) -> Front[FreeFlowSearch]:
    """The front that searches of this `kind` find from this situation on, with the costs of earlier steps added."""
    if situation.scenario.network.given_departures:
        raise InputError(
            f"{situation.scenario.name} has given departures, so nobody is early or late and there is no trade-off; "
            "plan it with equal weights"
        )
    searches: dict[float, FreeFlowSearch] = {}
    past = situation.state.vector

    def solve(ttt_weight: float, tolerance: float | None) -> Corner[FreeFlowSearch]:
        if (
            ttt_weight not in searches
            and not is_small(situation.scenario)
            and any(s.is_cut_short for s in searches.values())
        ):
            # Even setting up another search would take long, so the nearest plan stands in.
            searches[ttt_weight] = searches[min(searches, key=lambda weight: abs(weight - ttt_weight))]
        if ttt_weight not in searches:
            lighter = max((weight for weight in searches if weight < ttt_weight), default=None)
            heavier = min((weight for weight in searches if weight > ttt_weight), default=None)
            starts = [searches[weight] for weight in (lighter, heavier) if weight is not None] or warm
            searches[ttt_weight] = kind(
                situation, Objective(1.0, ttt_weight), effort, look_ahead_steps, starts, deadline
            )
        ota, ttt = searches[ttt_weight].corner(deadline, effort.gap if tolerance is None else 0.0, tolerance or 0.0)
        return Corner(float(past[OTA]) + ota, float(past[TTT]) + ttt, ttt_weight, searches[ttt_weight])

    return Front(solve)


def city_front(
    situation: BelievedCity,
    effort: SolverOptions,
    deadline: float,
    *,
    relaxed: bool = False,
    look_ahead_steps: int | None = None,
    warm: Sequence[FreeFlowSearch] = (),
) -> Front[FreeFlowSearch]:
    """`front_by` our own searches, or with `relaxed` by those of P3."""
    return front_by(search_kind(situation.scenario, relaxed), situation, effort, deadline, look_ahead_steps, warm)


def mixed_flows(mix: Mix[FreeFlowSearch]) -> Flows:
    one, other = mix.one.solution.flows, mix.other.solution.flows
    return one if one is other else mix_flows(mix.one.solution.problem, one, other, mix.share_of_other)

"""The proof of how good an episode was. It is worked out beside the controller, and applies no control."""

from functools import partial
from typing import Any

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import CURVED_SHARE, FreeFlowSearch
from controllers.mpc.settings import MPCSettings
from controllers.mpc.trade_off import TradeOff
from controllers.planning.convergence import LPSearch
from controllers.planning.lower_bounds import lower_bound
from controllers.planning.problem import COC, Objective
from controllers.planning.solver import Progress
from ota_gym import Control, RoutedControl, Scenario, Scores, State
from ota_gym.arrays import Floats32
from ota_gym.model.day import announced_day
from ota_gym.model.scores import relative_gap

# The plant takes float32 actions, so it scores a hair off the rollout.
_ROUNDING = 1e-5
# On triangles, a plan that the bound does not yet prove is solved to these shares of the gap in turn.
_PRESSING_SHARES = (0.85, 0.5, 0.15)


class Certificate:
    """Lower bounds for one episode, and the episode's distance from them.

    It is a claim about the regional model on the announced day, so there is none under surprises or on another plant.
    """

    def __init__(self, scenario: Scenario, settings: MPCSettings, progress: Progress | None = None) -> None:
        self.scenario, self.settings, self._progress = scenario, settings, progress
        self._minimises_coc = TradeOff.parse(settings.trade_off).weights == COC
        self._bounds: dict[Objective, float] = {}
        self._is_bounded = False
        self._last_step = scenario.steps - 1
        self._scores: Scores | None = None

    def prove(self, search: FreeFlowSearch, deadline: float) -> tuple[Objective, float]:
        """An objective and a bound on it. If the search's problem is the whole episode's, the bound is over all of P3.

        It is then kept, and pressed until the best plan is within the gap, which may also improve that plan.
        """
        is_partial = self.settings.look_ahead_steps or self.scenario.network.has_fixed_controls
        if is_partial or not search.situation.is_the_whole_truth:
            return search.objective, search.search.bound
        # With equal weights the certificate is for COC itself, which has no charge on the unserved.
        certified = COC if self._minimises_coc else search.objective
        self._bounds[certified] = _certify(search, certified, deadline)
        return certified, self._bounds[certified]

    def is_within_gap(self, scores: Scores) -> bool:
        """Whether a whole episode with these scores is proved good enough."""
        return any(goal.cost(scores) <= (1 + self.settings.gap) * bound for goal, bound in self._bounds.items())

    def note_step(self, state: State, action: Floats32 | Control | RoutedControl, *, is_exact: bool) -> None:
        """No controller is shown the last step's outcome, but from the model's exact state it follows."""
        scenario = self.scenario
        if state.step == self._last_step and is_exact and not scenario.surprises.any:
            model = BelievedCity(scenario, state, announced_day(scenario)).plant()
            if isinstance(action, tuple):
                model.step_control(action)
            else:
                model.step_actions(action[None])
            self._scores = model.scores()

    def as_dict(self) -> dict[str, Any]:
        """Empty until the episode has ended. `gap` is for COC, and `objective_gap` for what was minimised."""
        scores, bounds, target = self._scores, self._bounds, self.settings.gap
        if scores is None:
            return {}
        # The bound on its own knows more of a crowded start, and of gates, than a plan's prices do.
        may_tighten = self.scenario.vehicles_at_start or (self.scenario.network.open_gates < 1).any()
        if COC not in bounds or (may_tighten and not self._is_bounded and not self.is_within_gap(scores)):
            bound = lower_bound(self.scenario, time_limit=self.settings.time_limit, progress=self._progress)
            bounds[COC] = max(bound, bounds.get(COC, 0.0))
            self._is_bounded = True
        proof: dict[str, Any] = {"lower_bound": bounds[COC], "gap": relative_gap(scores.coc, bounds[COC])}
        minimised = next(iter(bounds))
        if minimised == COC and not self._minimises_coc:
            return proof
        gap = relative_gap(minimised.cost(scores), bounds[minimised])
        met = gap is not None and gap <= target + _ROUNDING
        return proof | {"objective_gap": gap, "gap_target": target, "gap_met": met}


def _certify(planner: FreeFlowSearch, certified: Objective, deadline: float) -> float:
    lp, gap, is_curved = planner.search, planner.effort.gap, planner.problem.network.is_curved

    def shortfall(bound: float) -> float:
        return certified.cost(planner.best.rehearsal.scores) / (1 + gap) - bound

    def is_enough(search: LPSearch) -> bool:
        return shortfall(search.bound) <= 0

    if is_curved and not planner.is_cut_short:
        planner.solve_for_bound(deadline, partial(is_enough, lp))
    bound = lp.bound_on(certified, repairs=6, enough=shortfall(0))
    planner.is_cut_short |= shortfall(bound) > 0 and not lp.has_time(deadline)
    # On curves the plan's LP was P3, unless its charge on the unserved made a difference.
    if is_curved and bound >= (1 - CURVED_SHARE * gap / 2) * lp.bound:
        return bound
    # Holding, or leaving vehicles unserved, pays at the plan's prices. Only P3's own prices can do better.
    p3 = None
    for share in (CURVED_SHARE,) if is_curved else _PRESSING_SHARES:
        if shortfall(bound) > 0 and not (is_curved or planner.is_cut_short):
            planner.improve(deadline, gap=share * gap)
            bound = max(lp.bound_on(certified, repairs=1), bound)
        if shortfall(bound) <= 0 or planner.is_cut_short:
            break
        p3 = p3 or LPSearch(planner.problem, certified, 0.0, planner.effort, [lp.solver])
        p3.bound = max(p3.bound, bound)
        p3.press(deadline, share * gap, partial(is_enough, p3))
        bound = p3.bound
        if not 0 < shortfall(bound) < p3.lp_error + planner.cost - lp.bound:
            break
    return bound


def missed_gap_messages(proof: dict[str, Any], *, is_curved: bool = False) -> list[str]:
    if proof.get("gap_met", True):
        return []
    gap = proof["objective_gap"]
    proved = "no bound was proved" if gap is None else f"it is proved within {gap:.3%} of the best possible"
    message = f"The run missed its target gap of {100 * proof['gap_target']:g}%: {proved}."
    if is_curved and gap is not None:
        message += " On curved MFDs the bound lets pairs overtake each other, so no plan may be able to come that near."
    return [message]

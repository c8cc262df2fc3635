"""The proof of how good an episode was. It is worked out beside the controller, and applies no control."""

from typing import Any

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import PlanSearch
from controllers.mpc.settings import MPCSettings
from controllers.mpc.trade_off import TradeOff
from controllers.planning.lower_bounds import lower_bound
from controllers.planning.problem import COC, Objective
from ota_gym import Control, RoutedControl, Scenario, Scores, State, decode_action
from ota_gym.arrays import Floats32
from ota_gym.model.day import announced_day
from ota_gym.model.scores import relative_gap

# The plant takes float32 actions, so it scores a hair off the rehearsal.
_ROUNDING = 1e-5


class Certificate:
    """Lower bounds for one episode, and the episode's distance from them.

    It is a claim about the regional model on the announced day, so there is none under surprises or on another plant.
    """

    def __init__(self, scenario: Scenario, settings: MPCSettings) -> None:
        self.scenario, self.settings = scenario, settings
        self._minimises_coc = TradeOff.parse(settings.trade_off).weights == COC
        self._bounds: dict[Objective, float] = {}
        self._scores: Scores | None = None

    def prove(self, search: PlanSearch, deadline: float) -> bool:
        """Take a bound from a search, if its problem is the whole episode's. That may also improve its best plan."""
        if not search.situation.is_the_whole_truth or self.settings.look_ahead_steps:
            return False
        # With equal weights the certificate is for COC itself, which has no charge on the unserved.
        certified = COC if self._minimises_coc else search.objective
        self._bounds[certified] = search.certify(deadline, certified)
        search.smooth(deadline, certified, self._bounds[certified])
        return True

    def note_step(self, state: State, action: Floats32 | Control | RoutedControl, *, is_exact: bool) -> None:
        """No controller is shown the last step's outcome, but from the model's exact state it follows."""
        scenario = self.scenario
        if is_exact and state.step == scenario.steps - 1 and not scenario.surprises.any:
            model = BelievedCity(scenario, state, announced_day(scenario)).plant()
            model.step_control(action if isinstance(action, tuple) else decode_action(scenario, state, action))
            self._scores = model.scores()

    def as_dict(self) -> dict[str, Any]:
        """Empty until the episode has ended. `gap` is for COC, and `objective_gap` for what was minimised."""
        scores, bounds, target = self._scores, self._bounds, self.settings.gap
        if scores is None:
            return {}
        if COC not in bounds:
            bounds[COC] = lower_bound(self.scenario, time_limit=self.settings.time_limit)
        proof: dict[str, Any] = {"lower_bound": bounds[COC], "gap": relative_gap(scores.coc, bounds[COC])}
        minimised = next(iter(bounds))
        if minimised == COC and not self._minimises_coc:
            return proof
        gap = relative_gap(minimised.cost(scores), bounds[minimised])
        met = gap is not None and gap <= target + _ROUNDING
        return proof | {"objective_gap": gap, "gap_target": target, "gap_met": met}


def missed_gap_messages(proof: dict[str, Any], *, is_curved: bool = False) -> list[str]:
    if proof.get("gap_met", True):
        return []
    gap = proof["objective_gap"]
    proved = "no bound was proved" if gap is None else f"it is proved within {gap:.3%} of the best possible"
    message = f"The run missed its target gap of {100 * proof['gap_target']:g}%: {proved}."
    if is_curved and gap is not None:
        message += " On curved MFDs the bound lets pairs overtake each other, so no plan may be able to come that near."
    return [message]

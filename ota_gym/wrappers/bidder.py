"""One city under bids: from measurements to an `Outlook`, and from a bid for each pair to the environment's action."""

import numpy as np

from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.control_rules.auction import Auction
from ota_gym.control_rules.outlook import Lookout, Outlook
from ota_gym.envs.actions import encode_controls
from ota_gym.filters.traffic import TrafficFilter, margin_share
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Scenario
from ota_gym.scenario.on_streets import as_on_streets

# An action `a` bids sinh(BID_GAIN × a) trip times, so that small bids are fine and 1 is ten trip times.
BID_GAIN = 3.0


def action_for_bids(trip_times: Floats) -> Floats32:
    return np.clip(np.arcsinh(trip_times) / BID_GAIN, 0, 1).astype(np.float32)


class Bidder:
    """For one day. Where days differ, it acts on a Kalman filter's estimate, with a margin for its doubt."""

    def __init__(self, scenario: Scenario, has_gaps: bool = False) -> None:
        """Readings that may be missing need a filter, even if the scenario names no sensors."""
        scenario = as_on_streets(scenario) if has_gaps and scenario.sensors is None else scenario
        self.scenario, self._layout = scenario, StateLayout.of(scenario)
        self.auction, self._lookout = Auction(scenario), Lookout(scenario)
        self._filter = TrafficFilter(scenario) if scenario.days_differ else None

    def outlook(self, measured: Floats, missing: Bools | None = None) -> Outlook:
        """From `info`'s `state` and `missing`."""
        return self._lookout(*self._believe(measured, missing))

    def action(self, measured: Floats, missing: Bools | None, bids: Floats32) -> Floats32:
        """The environment's own action, for `bids[pair]` in [−1, 1]. Below 0 is 0. Call it once in every step."""
        auction, (state, critical) = self.auction, self._believe(measured, missing)
        steps = auction.trips.mean_steps * np.sinh(BID_GAIN * np.minimum(np.maximum(bids, 0), 1, dtype=np.float64))
        auction.decide(state, steps, critical)
        shown = np.ascontiguousarray(measured[None])
        return encode_controls(self.scenario.network, self._layout, shown, auction.admissions, auction.shares)[0]

    def _believe(self, measured: Floats, missing: Bools | None) -> tuple[Floats, Floats | None]:
        if self._filter is None:
            return np.ascontiguousarray(measured), None
        estimate = self._filter.update(measured[None], None if missing is None else missing[None], self.auction.shares)
        critical = estimate.critical
        critical *= 1 - margin_share(critical, estimate.accumulation_spread, estimate.critical_spread)
        return estimate.state.vector[0], critical[0]

"""A simulator's streets as a plant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.model.control import Control, check_control
from ota_gym.model.day import draw_day
from ota_gym.model.state import State
from ota_gym.model.step import close_step
from ota_gym.plants.simulators.day import GRIDLOCK_SHARE
from ota_gym.plants.simulators.live import ARRIVED, LiveSimulator, Setup
from ota_gym.plants.simulators.sumo_inputs import signalised_files
from ota_gym.plants.simulators.sumo_live import LiveSumo
from ota_gym.plants.simulators.uxsim import usual_platoon
from ota_gym.plants.simulators.uxsim_live import LiveUXsim
from ota_gym.plants.streets.roster import Roster, TripPool
from ota_gym.plants.streets.steering import Steering
from ota_gym.plants.streets.survey import Sighting, Survey
from ota_gym.scenario import Scenario
from ota_gym.streets import Weights
from ota_gym.streets.regions import RegionalStreets, streets_of

_LIVE: dict[str, Callable[[Setup], LiveSimulator]] = {"uxsim": LiveUXsim, "sumo": LiveSumo}
_GOLDEN = (5**0.5 - 1) / 2
# Actions are float32, so a whole number of vehicles may come a little short.
_ROUNDING_VEHICLES = 1e-3
# A region's speed is read as if so many more vehicles drove at free speed. One car at a red light is no jam.
_STEADYING_VEHICLES = 3.0


class StreetPlant:
    """The scenario's demand, driven along its streets by UXsim or SUMO.

    `simulator` is by default the one for the city's format, and `streets` are by default those beside the scenario's
    files. The scenario's incidents, errors in demand and compliance act on the streets. Its MFDs and their scatter do
    not, since the simulator has its own. `sighting` and `reading` hold what the last step showed.
    """

    on_streets = True

    def __init__(
        self, scenario: Scenario, simulator: str | None = None, streets: RegionalStreets | None = None
    ) -> None:
        self.scenario, self._city = scenario, (streets or streets_of(scenario)).ordered_as(scenario)
        self.streets = self._city.city.streets.for_simulator(simulator)
        self.simulator = self.streets.simulator
        is_sumo, horizon = self.streets.simulator == "sumo", scenario.steps * scenario.step_seconds
        self._files = signalised_files(self.streets) if is_sumo and self.streets.has_signals else self._city.sumo_files
        self.platoon = 1 if is_sumo else usual_platoon(self.streets, self._city.travellers.vehicles, horizon)
        self._pool = TripPool(scenario, self._city)
        self.start_seconds = self._pool.start_seconds
        self._link_region = self._city.node_region[self.streets.tail]
        self._steering = Steering(self.streets, self._city, scenario)
        self._free_kmh = np.array([region.free_speed_kmh for region in scenario.regions])
        self._live: LiveSimulator | None = None

    def reset(self, rng: np.random.Generator) -> None:
        self.close()
        scenario, self._day = self.scenario, draw_day(self.scenario, rng)
        self.roster = roster = self._draw_roster(rng)
        groups = len(self._day.demand_share)
        self._first = np.searchsorted(roster.group, np.arange(groups + 1))
        self._sent, self._credit = np.zeros(groups, dtype=np.int64), np.zeros(groups)
        self._desired = (
            self._cumulative(roster.travellers.arrival_seconds)
            .reshape(scenario.steps, -1, len(scenario.pairs))
            .sum(axis=1)
        )
        self._ready = self._cumulative(roster.on_time_seconds)
        # The drivers who follow advice carry all of a pair's desired arrivals, which are counted by pair.
        self._counted = (np.arange(groups) < len(scenario.pairs)).astype(np.float64)
        self._state = State.at_start(scenario, self._counted, self._desired)
        self._state.ready[:] = self._ready[0]
        pair = roster.group % len(scenario.pairs)
        ends = scenario.network.origin[pair], scenario.network.destination[pair]
        self._survey = Survey(scenario.network, self._link_region, ends, roster.group, groups, self.platoon)
        self.tracks = self._survey.tracks
        self._underway, self._open_shares = np.zeros(0, dtype=np.int64), np.ones(len(self.streets.tail))
        self._steering.reset(roster, rng)
        span, seed = (self._seconds(0), self._seconds(scenario.steps)), int(rng.integers(2**31 - 1))
        setup = Setup(self.streets, roster.travellers, *span, seed, self.platoon, self._files)
        self._live = _LIVE[self.streets.simulator](setup)

    def step_control(self, control: Control) -> None:
        live, state, tracks, scenario = self._running(), self._state, self.tracks, self.scenario
        admissions, shares = check_control(scenario, control)
        span = self._seconds(state.step), self._seconds(state.step + 1)
        self._apply_incidents(live, state.step)
        self._steering.guide(live, self._underway, tracks.link[self._underway], shares)
        leaving = self._release(live, admissions, shares, span)
        stays = self.roster.light_seconds[leaving] == 0
        moving = np.append(self._underway, leaving[~stays])
        links, metres = live.advance(span[1], moving)
        # A trip within one zone uses no road.
        links, metres = np.append(links, np.full(stays.sum(), ARRIVED)), np.append(metres, np.zeros(stays.sum()))
        self.sighting = Sighting(np.append(moving, leaving[stays]), links, metres)
        self.reading = reading = self._survey.read(self.sighting, span)
        self._underway = self.sighting.vehicles[links != ARRIVED]
        self._steering.learn(reading)

        steadying = _STEADYING_VEHICLES * scenario.step_seconds / 3600
        state.speed[:] = (reading.km / self._free_kmh + steadying) / (reading.hours + steadying)
        state.vehicles[:], state.crossed[:], state.admitted[:] = (
            reading.vehicles,
            reading.crossed,
            self._sent * self.platoon,
        )
        state.arrived[:] += reading.arrived
        close_step(scenario, state, self._counted, self._desired)
        state.ready[:] = self._ready[min(state.step, scenario.steps - 1)]

    def state(self) -> State:
        return self._state.copy()

    def summary(self) -> dict[str, Any]:
        """What only streets can tell of the day so far. Trips that have not ended cost as if they ended now."""
        tracks, now, wanted = self.tracks, self._seconds(self._state.step), self.roster.travellers.arrival_seconds
        leave, arrive = (np.nan_to_num(times, nan=now) for times in (tracks.leave_seconds, tracks.arrive_seconds))
        stuck = int(tracks.was_stuck.sum())
        return {
            "cost_minutes": float(Weights().cost_minutes(leave, arrive, np.minimum(wanted, now)).mean()),
            "guided_share": float(self._steering.guided.mean()),
            "stuck_vehicles": stuck * self.platoon,
            "gridlocked": stuck > max(GRIDLOCK_SHARE * len(wanted), 1),
            "simulator_seconds": self._running().own_seconds,
        }

    def close(self) -> None:
        live, self._live = self._live, None
        if live:
            live.close()

    def _running(self) -> LiveSimulator:
        if self._live is None:
            raise InputError("the simulator is not running; call reset() first")
        return self._live

    def _draw_roster(self, rng: np.random.Generator) -> Roster:
        return self._pool.draw(self._day, self.platoon, rng)

    def _seconds(self, step: int) -> float:
        return self.start_seconds + step * self.scenario.step_seconds

    def _cumulative(self, seconds: Floats) -> Floats:
        """[step, group] the vehicles whose time has come by the end of each step."""
        steps, groups = self.scenario.steps, len(self._sent)
        step = np.clip((seconds - self._seconds(0)) // self.scenario.step_seconds, 0, steps - 1).astype(np.int64)
        counts = np.bincount(step * groups + self.roster.group, minlength=steps * groups)
        return np.cumsum(counts.reshape(steps, groups), axis=0, dtype=np.float64) * self.platoon

    def _release(self, live: LiveSimulator, admissions: Floats, shares: Floats, span: tuple[float, float]) -> Ints:
        """Whole vehicles, in the roster's order. What is left of an admission counts toward the next."""
        self._credit += np.append(admissions, self._state.due[len(admissions) :])
        waiting = np.diff(self._first) - self._sent
        counts = np.minimum((self._credit + _ROUNDING_VEHICLES) // self.platoon, waiting).astype(np.int64)
        self._credit = np.clip(self._credit - counts * self.platoon, 0, self.platoon)
        leaving = np.repeat(self._first[:-1] + self._sent - np.cumsum(counts) + counts, counts) + np.arange(
            counts.sum()
        )
        self._sent += counts
        # Whoever can leave on time does, and the others are spread through the step.
        own = self.roster.on_time_seconds[leaving]
        seconds = np.where(
            (span[0] <= own) & (own < span[1]), own, span[0] + leaving * _GOLDEN % 1 * (span[1] - span[0])
        )
        self.tracks.leave_seconds[leaving] = seconds
        drives: Bools = self.roster.light_seconds[leaving] > 0
        self._steering.release(live, leaving[drives], seconds[drives], self.tracks.region[leaving[drives]], shares)
        return leaving

    def _apply_incidents(self, live: LiveSimulator, step: int) -> None:
        network, regions = self.scenario.network, len(self.scenario.regions)
        here, there = self._link_region, self._city.node_region[self.streets.head]
        shares = np.ones(len(here))
        for place, first, after, share in self._day.incidents:
            if first <= step < after and place < regions:
                shares[self.streets.region == place] *= share
            elif first <= step < after:
                boundary = int(place) - regions
                shares[(here == network.source[boundary]) & (there == network.target[boundary])] *= share
        if (shares != self._open_shares).any():
            self._open_shares = shares
            live.restrict(shares)


@dataclass(frozen=True, eq=False)
class StreetPlants:
    """Builds a `StreetPlant` for any scenario on these streets. It can be sent to another process or machine."""

    streets: RegionalStreets
    simulator: str
    on_streets = True

    @staticmethod
    def of(scenario: Scenario, simulator: str | None = None) -> "StreetPlants":
        streets = streets_of(scenario).ordered_as(scenario)
        return StreetPlants(streets, streets.city.streets.for_simulator(simulator).simulator)

    def __call__(self, scenario: Scenario) -> StreetPlant:
        return StreetPlant(scenario, self.simulator, self.streets)

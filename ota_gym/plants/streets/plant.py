"""A simulator's streets as a plant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError
from ota_gym.model.control import Control, check_control
from ota_gym.model.day import draw_day
from ota_gym.model.state import State
from ota_gym.model.step import close_step
from ota_gym.plants.simulators import SIMULATORS, played_by
from ota_gym.plants.simulators.day import GRIDLOCK_SHARE
from ota_gym.plants.simulators.live import ARRIVED, LiveSimulator, Setup
from ota_gym.plants.streets.homes import Homes
from ota_gym.plants.streets.roster import Roster, TripPool
from ota_gym.plants.streets.steering import Steering
from ota_gym.plants.streets.survey import Sighting, Survey
from ota_gym.scenario import Scenario
from ota_gym.streets import Weights
from ota_gym.streets.regions import RegionalStreets, streets_of

# A region's speed is read as if so many more vehicles drove at free speed. One car at a red light is no jam.
_STEADYING_VEHICLES = 3.0


class StreetPlant:
    """The scenario's demand, driven along its streets by UXsim or SUMO.

    `simulator` is by default the one for the city's format, and `streets` are by default those beside the scenario's
    files. The scenario's incidents, errors in demand and compliance act on the streets. Its MFDs and their scatter do
    not, since the simulator has its own. A gate meters the links that cross its boundary, as a green share would.
    `sighting` and `reading` hold what the last step showed.
    """

    on_streets = True

    def __init__(
        self, scenario: Scenario, simulator: str | None = None, streets: RegionalStreets | None = None
    ) -> None:
        if scenario.vehicles_at_start or scenario.network.given_departures:
            raise InputError(
                f"{scenario.name} has vehicles_at_start or given departures, and streets start empty and play wanted "
                'arrival times; leave out the first, and fix departures as "on_time"'
            )
        self.scenario, self._city = scenario, (streets or streets_of(scenario)).ordered_as(scenario)
        self.streets = played_by(self._city.city.streets, simulator)
        self.simulator = self.streets.simulator
        horizon = scenario.steps * scenario.step_seconds
        self.platoon = SIMULATORS[self.simulator].platoon(self.streets, self._city.travellers.vehicles, horizon)
        self._pool = TripPool(scenario, self._city)
        self.start_seconds = self._pool.start_seconds
        self._link_region = self._city.node_region[self.streets.tail]
        self._gated_links = {gated: np.flatnonzero(self._crossing_links(gated)) for gated in scenario.network.gated}
        self._steering = Steering(self.streets, self._city, scenario)
        self._free_kmh = np.array([region.free_speed_kmh for region in scenario.regions])
        self._live: LiveSimulator | None = None

    def reset(self, rng: np.random.Generator) -> None:
        self.close()
        scenario, self._day = self.scenario, draw_day(self.scenario, rng)
        self.roster = roster = self._draw_roster(rng)
        groups, pairs = len(self._day.demand_share), len(scenario.pairs)
        pair = roster.group % pairs
        self._desired = self._cumulative(roster.travellers.arrival_seconds, pair, pairs)
        self._ready = self._cumulative(roster.on_time_seconds, roster.group, groups)
        # Desired arrivals are counted by pair, so each pair's first group stands for all of them.
        self._counted = (np.arange(groups) < pairs).astype(np.float64)
        self._state = State.at_start(scenario, self._counted, self._desired)
        self._state.ready[:] = self._ready[0]
        ends = scenario.network.origin[pair], scenario.network.destination[pair]
        self._survey = Survey(scenario.network, self._link_region, ends, roster.group, groups, self.platoon)
        self._homes, self.tracks = Homes(roster, groups, self.platoon), self._survey.tracks
        self._underway = np.zeros(0, dtype=np.int64)
        self._steering.reset(roster, rng)
        span, seed = (self._seconds(0), self._seconds(scenario.steps)), int(rng.integers(2**31 - 1))
        self._live = SIMULATORS[self.simulator].start(
            Setup(self.streets, roster.travellers, *span, seed, self.platoon, self._city.sumo_files)
        )

    def step_control(self, control: Control) -> None:
        live, state, scenario = self._running(), self._state, self.scenario
        admissions, shares = control = check_control(scenario, control)
        span = self._seconds(state.step), self._seconds(state.step + 1)
        has_moved = control.gates is not None and (state.step == 0 or not np.array_equal(control.gates, state.gates))
        if has_moved:
            state.gates[:] = control.gates
        if has_moved or state.step in self._day.incidents[:, 1:3]:
            live.restrict(self._open_shares(state.step), self._link_gates())
        advised = admissions[: 0 if scenario.network.fixed_departures else None]
        self.sighting = self._drive(live, np.concatenate([advised, state.due[len(advised) :]]), shares, span)
        self.reading = reading = self._survey.read(self.sighting, span)
        self._steering.learn(reading)

        steadying = _STEADYING_VEHICLES * scenario.step_seconds / 3600
        state.speed[:] = (reading.km / self._free_kmh + steadying) / (reading.hours + steadying)
        state.vehicles[:], state.crossed[:] = reading.vehicles, reading.crossed
        state.admitted[:] = self._homes.admitted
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

    def _cumulative(self, seconds: Floats, column: Ints, columns: int) -> Floats:
        """[step, column] the vehicles whose time has come by the end of each step."""
        steps = self.scenario.steps
        step = np.clip((seconds - self.start_seconds) // self.scenario.step_seconds, 0, steps - 1).astype(np.int64)
        counts = np.bincount(step * columns + column, minlength=steps * columns)
        return np.cumsum(counts.reshape(steps, columns), axis=0, dtype=np.float64) * self.platoon

    def _drive(self, live: LiveSimulator, admissions: Floats, shares: Floats, span: tuple[float, float]) -> Sighting:
        tracks, moving = self.tracks, self._underway
        self._steering.guide(live, moving, tracks.link[moving], shares)
        leaving, seconds = self._homes.release(admissions, span)
        tracks.leave_seconds[leaving] = seconds
        drives = self.roster.light_seconds[leaving] > 0
        if len(drivers := leaving[drives]):
            self._steering.release(live, drivers, seconds[drives], tracks.region[drivers], shares)
            moving = np.concatenate([moving, drivers])
        links, metres = live.advance(span[1], moving)
        self._underway = moving[links != ARRIVED]
        if stays := len(leaving) - len(drivers):  # A trip within one zone uses no road.
            links, metres = np.append(links, np.full(stays, ARRIVED)), np.append(metres, np.zeros(stays))
            return Sighting(np.append(moving, leaving[~drives]), links, metres)
        return Sighting(moving, links, metres)

    def _open_shares(self, step: int) -> Floats:
        """[link] the share of its capacity that the day's incidents leave it."""
        regions = len(self.scenario.regions)
        shares = np.ones(len(self._link_region))
        for place, first, after, share in self._day.incidents:
            if first <= step < after and place < regions:
                shares[self.streets.region == place] *= share
            elif first <= step < after:
                shares[self._crossing_links(int(place) - regions)] *= share
        return shares

    def _link_gates(self) -> Floats:
        gates = np.ones(len(self._link_region))
        for boundary, links in self._gated_links.items():
            gates[links] = self._state.gates[boundary]
        return gates

    def _crossing_links(self, boundary: int) -> Bools:
        network, there = self.scenario.network, self._city.node_region[self.streets.head]
        return (self._link_region == network.source[boundary]) & (there == network.target[boundary])


@dataclass(frozen=True, eq=False)
class StreetPlants:
    """Builds a `StreetPlant` for any scenario on these streets. It can be sent to another process or machine."""

    streets: RegionalStreets
    simulator: str
    on_streets = True

    @staticmethod
    def of(scenario: Scenario, simulator: str | None = None) -> "StreetPlants":
        streets = streets_of(scenario).ordered_as(scenario)
        return StreetPlants(streets, played_by(streets.city.streets, simulator).simulator)

    def __call__(self, scenario: Scenario) -> StreetPlant:
        return StreetPlant(scenario, self.simulator, self.streets)

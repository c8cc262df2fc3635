"""One morning's trips and traffic, in the same form for a plan, an equilibrium and a simulated day."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.plants.simulators.visits import Visits, by_frame
from ota_gym.streets import FixedTraffic, Itineraries, Routes, Streets, Travellers, Weights
from ota_lab.evaluation.simulated import COMMUTERS, Played, Simulation

if TYPE_CHECKING:
    from controllers.commuters import Equilibrium
    from controllers.itineraries import StreetPlan


@dataclass(frozen=True, eq=False)
class Morning:
    """The `itineraries` are what happened, with no route for those who found their own way in a simulator.

    `free_seconds` is how long each trip would take on empty streets.
    """

    streets: Streets
    travellers: Travellers
    weights: Weights
    itineraries: Itineraries
    free_seconds: Floats
    day: Day

    @property
    def cost_minutes(self) -> float:
        travellers, (leave, arrive, *_) = self.travellers, self.itineraries
        return travellers.mean(self.weights.of(travellers).cost_minutes(leave, arrive, travellers.arrival_seconds))


def planned_morning(plan: "StreetPlan | Equilibrium") -> Morning:
    """With everybody driving in free flow."""
    streets, (leave, arrive, routes, _) = plan.streets, plan.itineraries
    entered = routes.entry_seconds(leave, streets.seconds)
    left = entered + streets.seconds[routes.links]
    first = math.floor(leave.min() / FRAME_SECONDS)
    visits = Visits(routes.links, entered, left, np.repeat(plan.travellers.vehicles, routes.lengths))
    frames = math.floor(left.max(initial=leave.max()) / FRAME_SECONDS) + 1 - first
    day = Day(arrive, 0.0, 0, first, *by_frame(streets, visits, first * FRAME_SECONDS, frames))
    return Morning(streets, plan.travellers, plan.weights, plan.itineraries, routes.total(streets.seconds), day)


def settled_morning(found: "Equilibrium", fixed: FixedTraffic) -> Morning:
    """An equilibrium keeps no traffic, so its day is played again in our queue model."""
    streets = replace(found.streets, simulator=QueueModel.name)
    simulation = Simulation(streets, found.travellers, found.weights, Path(), Path(), fixed=fixed)
    if not simulation.has_traffic:
        return planned_morning(found)
    day = QueueModel().play(simulation.chosen(COMMUTERS, 0, found).task)
    free_seconds = found.itineraries.routes.total(streets.seconds)
    return Morning(found.streets, found.travellers, found.weights, found.itineraries, free_seconds, day)


def simulated_morning(simulation: Simulation, played: Played) -> Morning:
    """Each simulated platoon stands for its share of its group. Those who stay in their zone come last."""
    everybody, sample = simulation.travellers, simulation.sample
    _, leave, routes = played.trial.task.departures
    arrive, _ = simulation.minutes_of(played.trial, played.day)
    _, group = np.unique(everybody.group, return_inverse=True)
    moving = np.bincount(group, everybody.vehicles * simulation.moving)
    drivers = replace(
        everybody.take(sample), vehicles=moving[group[sample]] / np.bincount(group[sample])[group[sample]]
    )
    at_home = everybody.take(~simulation.moving)
    count, wanted = len(at_home), at_home.arrival_seconds
    stays = Itineraries(wanted, wanted, Routes(np.zeros(count + 1, dtype=np.int64)), np.zeros(count, dtype=bool))
    trips = Itineraries(leave, arrive, routes, np.zeros(len(sample), dtype=bool)).joined(stays)
    free = np.where(routes.lengths > 0, routes.total(simulation.streets.seconds), simulation.light_seconds[sample])
    free = np.append(free, np.zeros(count))
    return Morning(simulation.streets, drivers.joined(at_home), simulation.weights, trips, free, played.day)

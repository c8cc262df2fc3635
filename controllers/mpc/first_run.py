"""Loading the planner's kernels before any clock starts. On a first run, two processes each compile half of them."""

import functools

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.pricing import wanted_crossings
from controllers.planning.problem import COC
from controllers.planning.solution import Plan, as_announced
from ota_gym import OTAEnv
from ota_gym.compiling.first_run import compiled_aside
from ota_gym.envs.actions import encode_controls
from ota_gym.scenario.grids import tiny_city


@functools.cache
def load_kernels() -> None:
    with compiled_aside(f"import {__name__} as first_run; first_run.compile_other_half()"):
        city = BelievedCity.at_start(tiny_city())
        problem = city.problem
        prices = LPSearch(problem, COC, 0.0, SolverOptions()).solver.prices()
        nowhere = problem.network.fastest_shares[:-1] < 0
        wanted_crossings(problem, COC, prices, hold_charge=0, admissions=problem.owed.T, allowed=nowhere, reluctance=0)
        plan = Plan.from_flows(problem, as_announced(problem))
        tracker = Tracker(city, plan, rehearsal=roll_out(city, plan))
        admissions, shares = tracker.control(city.state)
        encode_controls(problem.network, city.state.layout, city.state.vector[None], admissions[None], shares[None])


def compile_other_half() -> None:
    OTAEnv(tiny_city()).reset()
    LPSearch(BelievedCity.at_start(tiny_city()).problem, COC, 0.0, SolverOptions()).solver.estimate()

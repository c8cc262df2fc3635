"""Model predictive control (MPC): plan the rest of the day, follow the plan through a guard, and plan again."""

from controllers.mpc.controller import MPC, P3MPC, OpenLoop
from controllers.mpc.settings import MPCSettings
from controllers.mpc.tracking import PlanFollower

__all__ = ["MPC", "P3MPC", "MPCSettings", "OpenLoop", "PlanFollower"]

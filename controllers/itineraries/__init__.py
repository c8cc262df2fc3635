"""The street-level planner: a departure time and a route for every traveller, within the capacities."""

from controllers.itineraries.planner import StreetPlan, plan_streets
from controllers.itineraries.settings import PlanSettings

__all__ = ["PlanSettings", "StreetPlan", "plan_streets"]

"""The street-level planner: a departure time and a route for every traveller, within the capacities."""

from controllers.itineraries.planner import StreetPlan, plan_streets
from controllers.itineraries.refusal import UnmetTermsError
from controllers.itineraries.reservations import Reservations
from controllers.itineraries.settings import PlanSettings
from controllers.itineraries.tuning import Tuning

__all__ = ["PlanSettings", "Reservations", "StreetPlan", "Tuning", "UnmetTermsError", "plan_streets"]

"""The work of `ota plan`, `ota equilibrium` and `ota stagger`: from a city's folder to one of theirs."""

from ota_lab.evaluation.gains import Rates
from ota_lab.planning.commuters import settle_city
from ota_lab.planning.start_times import StaggerSettings, stagger_city
from ota_lab.planning.tolling import TollSettings
from ota_lab.planning.workflow import plan_city

__all__ = ["Rates", "StaggerSettings", "TollSettings", "plan_city", "settle_city", "stagger_city"]

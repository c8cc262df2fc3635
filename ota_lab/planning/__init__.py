"""The work of `ota plan` and `ota equilibrium`: from a city's folder to one of theirs."""

from ota_lab.planning.commuters import settle_city
from ota_lab.planning.tolling import TollSettings
from ota_lab.planning.workflow import plan_city

__all__ = ["TollSettings", "plan_city", "settle_city"]

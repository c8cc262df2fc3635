"""The work of `ota plan`: from a city's folder to a plan's."""

from ota_lab.planning.workflow import plan_city

__all__ = ["plan_city"]

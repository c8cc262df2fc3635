"""Demand as people keep it: tables, matrices, OMX and TNTP files, by period and by mode."""

from ota_gym.importers.demand.finding import find_demand
from ota_gym.importers.demand.parts import DemandFile, Schedule
from ota_gym.importers.demand.reading import read_trip_table, read_trips

__all__ = ["DemandFile", "Schedule", "find_demand", "read_trip_table", "read_trips"]

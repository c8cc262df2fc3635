"""Commuters who choose their own departure times and routes, and the tolls that change their choices."""

from controllers.commuters.equilibrium import Equilibrium, find_equilibrium
from controllers.commuters.settings import EquilibriumSettings

__all__ = ["Equilibrium", "EquilibriumSettings", "find_equilibrium"]

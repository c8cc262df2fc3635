"""UXsim and SUMO as plants: regional controls go in, and counts and speeds by region come out."""

from ota_gym.plants.streets.plant import StreetPlant, StreetPlants

__all__ = ["StreetPlant", "StreetPlants"]

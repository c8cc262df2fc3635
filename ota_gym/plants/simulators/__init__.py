"""Traffic simulators that we did not write, each playing a whole day of given departures."""

from ota_gym.plants.simulators import sumo, uxsim

SIMULATORS = {"uxsim": uxsim.play, "sumo": sumo.play}

__all__ = ["SIMULATORS"]

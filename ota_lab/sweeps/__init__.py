"""Studies over a grid of scenarios, settings, controllers, seeds and training jobs."""

from ota_lab.sweeps.file import read_sweep
from ota_lab.sweeps.grid import Sweep
from ota_lab.sweeps.running import run_sweep

__all__ = ["Sweep", "read_sweep", "run_sweep"]

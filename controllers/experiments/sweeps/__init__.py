"""Studies over a grid of scenarios, settings, controllers, seeds and training jobs."""

from controllers.experiments.sweeps.file import read_sweep
from controllers.experiments.sweeps.grid import Sweep
from controllers.experiments.sweeps.running import run_sweep

__all__ = ["Sweep", "read_sweep", "run_sweep"]

"""Playing controllers and keeping what happened: episodes, run folders, reports and sweeps."""

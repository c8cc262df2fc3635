"""Training runs and their folders. The learning itself is in `controllers.rl`."""
